"""Save a tracked layer so that the dashboard can show its masks and images, which a store knows by path."""

import shlex
from contextlib import suppress
from pathlib import Path

import numpy as np
import tifffile
import xarray as xr

from rfscell.core.atomic import atomic_file
from rfscell.core.errors import InputError
from rfscell.io.images import open_frames
from rfscell.napari.tracking import Tracked


def save_tracked(tracked: Tracked, store: Path, images: str | None = None) -> str:
    """Write the store, and any masks beside it. Returns what to tell the user.

    Args:
        images: The file that the layer of images was read from, if there is one.
    """
    store, masks, origin = store.absolute(), tracked.masks, {}
    beside = store.with_name(f"{store.stem}_masks.tif")
    for path in [store] if masks is None else [store, beside]:
        if path.exists():
            raise InputError(f"{path} exists; choose another name.")
    if masks is not None:
        # The labels may have been painted on, so the file that they came from will not do.
        _write_masks(masks, beside)
        origin["masks"] = str(beside)
        if images and _has_shape(images, masks.shape):
            origin["images"] = str(Path(images).absolute())
    tracked.result.tree.attrs["origin"] = origin
    try:
        tracked.result.save(store)
    except (InputError, OSError):
        if masks is not None:
            beside.unlink()
        raise
    return "\n\n".join(
        [
            "Saved." if masks is None else f"Saved, with the labels in {beside.name}.",
            f"See it with: rfscell report {shlex.quote(str(store))}",
            *([] if "images" in origin else ["To see the movie there too, add --images and its path."]),
        ]
    )


def _write_masks(masks: xr.DataArray, path: Path) -> None:
    planes = (plane for frame in masks for plane in np.reshape(frame.to_numpy(), (-1, *masks.shape[-2:])))
    with atomic_file(path, overwrite=False, is_own=lambda _: False) as staged:
        tifffile.imwrite(
            staged,
            planes,
            shape=masks.shape,
            dtype=masks.dtype,
            compression="zlib",
            photometric="minisblack",
            metadata={"axes": "".join(map(str, masks.dims)).upper()},
        )


def _has_shape(images: str, shape: tuple[int, ...]) -> bool:
    """Another plugin may have read the file, or a part of it, in a way of its own."""
    with suppress(InputError):
        frames = open_frames(images)
        return (len(frames), *frames.shape) == shape
    return False
