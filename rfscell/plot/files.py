"""Figures and videos as files, which appear whole and replace only rfscell's own."""

import mmap
from collections.abc import Hashable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.pyplot import close
from PIL import Image

from rfscell.core import atomic
from rfscell.core.errors import InputError
from rfscell.core.extras import import_extra
from rfscell.plot.field import FieldView
from rfscell.result import Result

_MARK = "Drawn by rfscell"  # in each file's metadata
_EDITABLE_TEXT: dict[Any, Any] = {"svg.fonttype": "none", "pdf.fonttype": 42}
_VIDEO_DPI = 120


def save(ax: Axes, path: str | Path, *, overwrite: bool = False, dpi: float = 300) -> None:
    """Write the axes' figure as SVG, PDF or PNG, by the file's name. Its text stays editable."""
    format, figure = _format(path, ("svg", "pdf", "png")), ax.figure.figure
    with atomic.atomic_file(path, overwrite, _is_drawing) as staged, rc_context(_EDITABLE_TEXT):
        figure.savefig(staged, format=format, dpi=dpi, bbox_inches="tight", metadata={"Creator": _MARK})


def video(
    result: Result,
    path: str | Path,
    colour: Hashable = "family",
    *,
    tail: int | None = 15,
    fps: float = 10,
    overwrite: bool = False,
    **backdrop: Any,
) -> None:
    """Write every frame as `tracks` draws it, as MP4 or GIF, at `fps` frames a second.

    `images`, `channel`, `first_image` and `pixel_size` are as for `tracks`.
    """
    write = {"mp4": _write_mp4, "gif": _write_gif}[_format(path, ("mp4", "gif"))]
    if not 0.1 <= fps <= 100:
        raise InputError(f"a video shows from 0.1 to 100 frames a second, not {fps}")
    with atomic.atomic_file(path, overwrite, _is_drawing) as staged:
        write(_pictures(FieldView(result, colour, tail, None, **backdrop)), staged, fps)


def _pictures(view: FieldView) -> Iterator[np.ndarray]:
    figure = view.ax.figure
    assert isinstance(figure, Figure)
    close(figure)  # so that no window or notebook shows it
    figure.set_dpi(_VIDEO_DPI)
    canvas = FigureCanvasAgg(figure)
    for place in range(len(view.units.frames)):
        view.show(place)
        canvas.draw()
        figure.set_layout_engine("none")  # One layout for all frames keeps the picture still.
        pixels = np.asarray(canvas.buffer_rgba())
        height, width = np.array(pixels.shape[:2]) // 2 * 2  # H.264 needs even sides.
        yield pixels[:height, :width, :3].copy()


def _write_mp4(pictures: Iterator[np.ndarray], path: Path, fps: float) -> None:
    ffmpeg, first = import_extra("imageio_ffmpeg", "plot"), next(pictures)
    options = {"fps": fps, "quality": 6, "macro_block_size": 2}
    container = ["-metadata", f"comment={_MARK}", "-f", "mp4"]
    with closing(
        ffmpeg.write_frames(str(path), first.shape[1::-1], output_params=container, **options)
    ) as film:
        film.send(None)
        film.send(first)
        for picture in pictures:
            film.send(picture)
    if not _is_drawing(path):  # The encoder writes the metadata last, and its failure raises nothing.
        raise OSError("the video encoder stopped early")


def _write_gif(pictures: Iterator[np.ndarray], path: Path, fps: float) -> None:
    images = map(Image.fromarray, pictures)
    next(images).save(
        path, "GIF", save_all=True, append_images=images, duration=1000 / fps, loop=0, comment=_MARK
    )


def _format(path: str | Path, formats: tuple[str, ...]) -> str:
    format = Path(path).suffix.lower().removeprefix(".")
    if format not in formats:
        raise InputError(f"{path}: end the name in one of {', '.join(f'.{name}' for name in formats)}")
    return format


def _is_drawing(path: Path) -> bool:
    if not path.is_file() or not path.stat().st_size:
        return False
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return content.find(_MARK.encode()) >= 0
