"""The brightness around detections that have no mask."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from rfscell.core.detections import axes_of
from rfscell.io.images.frames import Frames

_MOST_PIXELS_AT_ONCE = 2**21


def measure_spots(
    table: pd.DataFrame, channels: Mapping[str, Frames], diameter: float, scale: tuple[float, ...]
) -> pd.DataFrame:
    """Each channel's mean and total in a disc or ball, `diameter` pixels wide along x, at each detection."""
    axes = axes_of(table)[::-1]
    radii = diameter / 2 * (scale[0] / np.array(scale[::-1]) if scale else np.ones(len(axes)))
    reach = radii.astype(int)
    offsets = np.argwhere(np.ones(2 * reach + 1)) - reach
    offsets = offsets[((offsets / radii) ** 2).sum(axis=1) <= 1]
    centres = np.rint(table[axes].to_numpy()).astype(int)
    columns = {name + suffix: np.zeros(len(table)) for name in channels for suffix in ("", "_total")}
    for frame, all_rows in table.groupby("frame").indices.items():
        for name, frames in channels.items():
            image, last = frames[frame], np.array(frames.shape) - 1
            for rows in np.array_split(all_rows, 1 + len(all_rows) * len(offsets) // _MOST_PIXELS_AT_ONCE):
                pixels = centres[rows, None].clip(0, last) + offsets
                inside = ((pixels >= 0) & (pixels <= last)).all(axis=2)
                total = image[*np.moveaxis(pixels.clip(0, last), 2, 0)].sum(axis=1, where=inside, dtype=float)
                columns[name][rows], columns[f"{name}_total"][rows] = total / inside.sum(axis=1), total
    return pd.DataFrame(columns, index=table.index)
