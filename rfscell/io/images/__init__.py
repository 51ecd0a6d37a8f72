"""Movies of label masks or raw images, read a frame at a time."""

from rfscell.io.images.frames import Frames
from rfscell.io.images.read import open_frames, open_masks, read_images
from rfscell.io.images.sources import is_image_source

__all__ = ["Frames", "is_image_source", "open_frames", "open_masks", "read_images"]
