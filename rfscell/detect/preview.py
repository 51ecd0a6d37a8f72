"""A picture of detections over their images, to check them by eye."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import spatial

from rfscell.core.atomic import atomic_file, head
from rfscell.core.errors import InputError
from rfscell.core.extras import import_extra
from rfscell.detect.pixels import finite_pixels, sample_frames

if TYPE_CHECKING:
    from PIL.Image import Image

_SOFTWARE = "rfscell preview"
_PANEL = 1000  # pixels along the longer side
_CAPTION, _GAP = 36, 12
_MARKER = (255, 110, 0)


def save_preview(images: Any, table: pd.DataFrame, path: str | Path, *, overwrite: bool = False) -> None:
    """Save a PNG of a movie's first and last frames, with a ring around each detection.

    Args:
        images: A sequence of frames over (z,) y, x. A volume is shown by its brightest planes.
        table: `frame`, `x` and `y` in pixels, all from 0.
        path: The PNG file to write.
        overwrite: Whether to replace an earlier preview. No other file is ever replaced.
    """
    if Path(path).suffix.lower() != ".png":
        raise InputError(f"{path}: a preview is a PNG file; give a name that ends in .png")
    pillow = import_extra("PIL.Image", "images")
    panels = [_panel(images[at], table[table["frame"] == at], at) for at in sample_frames(images, 2)]
    width, height = panels[0].size
    step = (0, height + _GAP) if width > 1.5 * height else (width + _GAP, 0)
    last = len(panels) - 1
    sheet = pillow.new("RGB", (width + last * step[0], height + last * step[1]), "white")
    for place, panel in enumerate(panels):
        sheet.paste(panel, (place * step[0], place * step[1]))
    about = import_extra("PIL.PngImagePlugin", "images").PngInfo()
    about.add_text("Software", _SOFTWARE)
    with atomic_file(path, overwrite, lambda file: _SOFTWARE.encode() in head(file)) as staged:
        sheet.save(staged, "PNG", pnginfo=about)


def _panel(frame: np.ndarray, detections: pd.DataFrame, number: int) -> "Image":
    from PIL import Image, ImageDraw

    pixels = finite_pixels(frame if np.ndim(frame) == 2 else np.fmax.reduce(frame))
    black, white = np.quantile(pixels, [0.001, 0.9995])
    grey = np.interp(pixels, [black, max(white, np.nextafter(black, np.inf))], [0, 255]).astype(np.uint8)
    zoom = _PANEL / max(grey.shape)
    height, width = (math.ceil(length * zoom) for length in grey.shape)
    panel = Image.new("RGB", (max(width, _PANEL // 3), height + _CAPTION), "white")
    panel.paste(Image.fromarray(grey).resize((width, height)), (0, _CAPTION))
    pen = ImageDraw.Draw(panel)
    points = (detections[["x", "y"]].to_numpy(float) + 0.5) * zoom + [0, _CAPTION]
    radius = _ring_radius(points)
    for x, y in points:
        pen.ellipse((x - radius, y - radius, x + radius, y + radius), outline=_MARKER, width=2)
    pen.rectangle((0, 0, panel.width, _CAPTION - 1), "white")
    plural = "" if len(points) == 1 else "s"
    pen.text((4, 6), f"Frame {number}: {len(points):,} detection{plural}", "black", font_size=20)
    return panel


def _ring_radius(points: np.ndarray) -> float:
    """Large enough to see, and small enough for neighbours' rings to stay apart."""
    spacing = np.median(spatial.KDTree(points).query(points, 2)[0][:, 1]) if len(points) else np.inf
    return float(np.clip(spacing / 3, 2, 8))
