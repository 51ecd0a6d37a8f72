"""Peak memory while reading label masks, in frames, for a short and a long movie in each format.

Each movie is read in a fresh process, and the figure is how far reading raises its peak resident memory.

Run, on Linux: python bench/masks.py
"""

import multiprocessing
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
import zarr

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


def peak_bytes() -> int:
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) * 1024


def measure(path: Path) -> tuple[int, float]:
    read_images(np.eye(8, dtype=int)[None])  # loads the libraries
    before, start = peak_bytes(), time.process_time()
    read_images(path)
    return peak_bytes() - before, time.process_time() - start


def main() -> None:
    mask = draw_mask()
    print(f"{SIDE} x {SIDE} pixels, 16 bits, {len(np.unique(mask)) - 1} cells a frame")
    print(f"{'source':10} {'frames':>7} {'peak, in frames':>16} {'CPU ms a frame':>15}")
    for length in LENGTHS:
        with tempfile.TemporaryDirectory() as folder:
            for path in write_movies(Path(folder), mask, length):
                with multiprocessing.get_context("spawn").Pool(1) as pool:
                    peak, seconds = pool.apply(measure, (path,))
                print(f"{path.name:10} {length:7} {peak / mask.nbytes:16.1f} {1000 * seconds / length:15.1f}")


if __name__ == "__main__":
    main()
