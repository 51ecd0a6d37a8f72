"""Which image of a movie shows which frame of a result."""

import numpy as np
import xarray as xr

from rfscell.core.errors import InputError
from rfscell.core.types import Integers


def image_numbers(
    tree: xr.DataTree, count: int | None = None, source: str = "", first_image: int | None = None
) -> Integers:
    """For each frame, the place of its image in a movie, from 0.

    Args:
        count, source: The movie's number of images and its name, if there is one.
        first_image: The frame that the first image shows. By default, as many images as frames are paired
            in order; otherwise the format that the detections came in tells, or else their frames do.
    """
    frames = tree["frame"].to_numpy()
    if count == len(frames) and first_image in (None, frames[0]):
        return np.arange(len(frames))
    if first_image is None:
        counts_from_one = frames[0] == 1 if count is None else frames[0] > 0 and frames[-1] == count
        first_image = tree.attrs.get("first_image", 1 if counts_from_one else min(frames[0], 0))
    if count is not None and not first_image <= frames[0] <= frames[-1] < first_image + count:
        raise InputError(
            f"{source} has {count} images, from frame {first_image}, but the tracks run from frame "
            f"{frames[0]} to {frames[-1]}; give the movie that was tracked"
        )
    if frames[0] < first_image:
        raise InputError(f"the tracks start in frame {frames[0]}, before the first image; give another movie")
    return frames - first_image
