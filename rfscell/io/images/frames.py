"""A movie as a lazy sequence of frames."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from rfscell.core.types import Floats


@dataclass(frozen=True)
class Frames:
    """A movie that reads a frame when asked: `frames[t]` is an array over (z,) y, x, with t from 0.

    Attributes:
        shape: The shape of one frame.
        scale: The physical length of a pixel along x, y and z. Empty where the source does not say.
        unit: The name of that physical unit, where known.
        source: The source's name.
        notes: What the reader decided, in plain words.
        times: Each frame's hours since the first, where the source says.
    """

    _read: Callable[[int], np.ndarray] = field(repr=False)
    _length: int
    shape: tuple[int, ...]
    scale: tuple[float, ...] = ()
    unit: str = ""
    source: str = ""
    notes: tuple[str, ...] = ()
    times: Floats | None = field(default=None, repr=False, compare=False)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, frame: int) -> np.ndarray:
        return self._read(range(self._length)[operator.index(frame)])

    def __iter__(self) -> Iterator[np.ndarray]:
        return map(self._read, range(self._length))
