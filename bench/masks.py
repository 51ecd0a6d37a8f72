"""Peak memory while reading label masks, in frames, for a short and a long movie in each format.

Each movie is read in a fresh process, and the figure is how far reading raises its peak resident memory.

Run, on Linux: python bench/masks.py
"""

import tempfile
from pathlib import Path

import numpy as np
import tifffile
import zarr
from _common import Cost, in_fresh_process, measured

from rfscell.io.images import read_images

SIDE, CELL_SPACING = 1024, 100
LENGTHS = (10, 300)


def draw_mask() -> np.ndarray:
    (rows, columns), (down, across) = np.divmod(np.indices((SIDE, SIDE)), CELL_SPACING)
    inside = np.hypot(down - 20, across - 20) < 15
    return np.where(inside, 1 + rows * SIDE + columns, 0).astype(np.uint16)


def write_movies(folder: Path, mask: np.ndarray, length: int) -> list[Path]:
    movie = np.broadcast_to(mask, (length, *mask.shape))
    paths = stack, files, store, array = [
        folder / name for name in ("stack.tif", "folder", "a.zarr", "a.npy")
    ]
    tifffile.imwrite(stack, iter(movie), shape=movie.shape, dtype=movie.dtype, compression="zlib")
    files.mkdir()
    for frame in range(length):
        tifffile.imwrite(files / f"t{frame}.tif", mask, compression="zlib")
    zarr.create_array(store, data=movie, chunks=(1, *mask.shape))
    np.save(array, movie)
    return paths


def measure(path: Path) -> Cost:
    read_images(np.eye(8, dtype=int)[None])  # loads the libraries
    return measured(read_images, path)[1]


def main() -> None:
    mask = draw_mask()
    print(f"{SIDE} x {SIDE} pixels, 16 bits, {len(np.unique(mask)) - 1} cells a frame")
    print(f"{'source':10} {'frames':>7} {'peak, in frames':>16} {'CPU ms a frame':>15}")
    for length in LENGTHS:
        with tempfile.TemporaryDirectory() as folder:
            for path in write_movies(Path(folder), mask, length):
                cost = in_fresh_process(measure, path)
                frames, milliseconds = 1e6 * cost.added / mask.nbytes, 1000 * cost.cpu / length
                print(f"{path.name:10} {length:7} {frames:16.1f} {milliseconds:15.1f}")


if __name__ == "__main__":
    main()
