"""Movies of label masks or raw images, read a frame at a time."""

from rfscell.io.images.channels import open_channels, open_frames
from rfscell.io.images.frames import Frames
from rfscell.io.images.labels import open_masks
from rfscell.io.images.names import places_in_names
from rfscell.io.images.read import read_images
from rfscell.io.images.sources import (
    are_single_frames,
    find_movies,
    is_image_source,
    match_images,
    source_exists,
)

__all__ = [
    "Frames",
    "are_single_frames",
    "find_movies",
    "is_image_source",
    "match_images",
    "open_channels",
    "open_frames",
    "open_masks",
    "places_in_names",
    "read_images",
    "source_exists",
]
