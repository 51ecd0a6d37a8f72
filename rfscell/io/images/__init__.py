"""Movies of label masks or raw images, read a frame at a time."""

from rfscell.io.images._frames import Frames
from rfscell.io.images._read import open_frames, open_masks, read_images
from rfscell.io.images._sources import is_image_source

__all__ = ["Frames", "is_image_source", "open_frames", "open_masks", "read_images"]
