"""`rfscell simulate`: write a movie whose truth is known."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rfscell.cli.console import console

if TYPE_CHECKING:
    from rfscell.simulate import Simulation

_SIGNATURE = "# The model behind a movie simulated by rfscell.\n"
_IMAGE_SOFTWARE = "rfscell simulate"


def simulate(
    scenario: Annotated[
        str, Argument(help="simulation, migration, steady, experiment, or a model's TOML file.")
    ],
    output: Annotated[Path, Option("--output", "-o", help="The folder to write into.")],
    seed: Annotated[int, Option(help="The same seed gives the same movie.")] = 0,
    frames: Annotated[int, Option(help="The movie's length.")] = 100,
    cells: Annotated[int | None, Option(help="Cells in the first frame; the field grows to fit.")] = None,
    images: Annotated[bool, Option("--images", help="Also write fluorescence images, images.tif.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an earlier simulation.")] = False,
) -> None:
    """Simulate a movie: write detections.csv, truth.csv and model.toml.

    `experiment` writes the images of six wells instead, with their layout.csv.
    """
    from rfscell.core.atomic import atomic_file, check
    from rfscell.simulate import simulate as draw_movie

    if scenario == "experiment":
        _write_experiment(
            output, overwrite, frames=frames, seed=seed, **({} if cells is None else {"cells": cells})
        )
        return
    for name in ("model.toml", "truth.csv", "detections.csv"):
        check(output / name, overwrite, _is_simulated)
    movie = draw_movie(scenario, seed=seed, frames=frames, cells=cells)
    if images:
        _write_images(movie, frames, seed, output / "images.tif", overwrite)
    elif overwrite and _is_rendered(output / "images.tif"):
        (output / "images.tif").unlink()  # It shows the truth that is about to be replaced.
    with atomic_file(output / "model.toml", overwrite, _is_simulated) as staged:
        staged.write_text(_SIGNATURE + movie.model.to_toml(), encoding="utf-8", newline="\n")
    for name, table in (("truth.csv", movie.truth), ("detections.csv", movie.detections)):
        with atomic_file(output / name, overwrite, _is_simulated) as staged:
            table.to_csv(staged, index=False, lineterminator="\n")
    console.print(
        f"Simulated {movie.truth['id'].nunique():,} tracks in {frames:,} frames, with "
        f"{len(movie.detections):,} detections ({(movie.origin == 0).sum():,} false).\n"
        f"Wrote detections.csv, truth.csv{', images.tif' if images else ''} and model.toml in {output}"
    )
    if empty := frames - movie.truth["frame"].nunique():
        console.print(f"No cell lives in {empty:,} of the frames. Another --seed draws another truth.")


def _write_images(movie: "Simulation", frames: int, seed: int, path: Path, overwrite: bool) -> None:
    from rfscell.core.atomic import atomic_file
    from rfscell.core.errors import InputError
    from rfscell.core.extras import import_extra
    from rfscell.simulate import render_images

    tifffile = import_extra("tifffile", "images")
    field = movie.model.field
    if min(field.lower) < 0:
        raise InputError("images start at 0 on every axis; give a model whose field.lower is not negative")
    shape = tuple(max(round(length), 2) for length in reversed(field.upper))
    rendered = render_images(movie.truth, shape=shape, frames=range(frames), seed=seed)
    with atomic_file(path, overwrite, _is_rendered) as staged:
        tifffile.imwrite(
            staged,
            (plane for frame in rendered for plane in frame.reshape(-1, *shape[-2:])),
            shape=(frames, *shape),
            dtype="uint16",
            bigtiff=True,
            photometric="minisblack",
            metadata={"axes": "T" + "ZYX"[-len(shape) :]},
            software=_IMAGE_SOFTWARE,
        )


def _write_experiment(folder: Path, overwrite: bool, **options: int) -> None:
    from rfscell.core.atomic import atomic_file, check, head
    from rfscell.core.extras import import_extra
    from rfscell.simulate.experiment import CHANNELS, LAYOUT, PIXEL_SIZE, film_wells

    tifffile = import_extra("tifffile", "images")
    layout = "".join(f"{well},{condition}\n" for well, condition in [("movie", "condition"), *LAYOUT.items()])

    def is_layout(path: Path) -> bool:
        return head(path) == layout.encode()

    check(folder / "layout.csv", overwrite, is_layout)
    for well in LAYOUT:
        check(folder / f"{well}.tif", overwrite, _is_rendered)
    metadata: dict[str, object] = {"axes": "TCYX", "Channel": {"Name": CHANNELS}}
    metadata |= {"PhysicalSizeX": PIXEL_SIZE, "PhysicalSizeY": PIXEL_SIZE}
    for well, movie in film_wells(**options):
        with atomic_file(folder / f"{well}.tif", overwrite, _is_rendered) as staged:
            tifffile.imwrite(staged, movie, ome=True, metadata=metadata, software=_IMAGE_SOFTWARE)
    with atomic_file(folder / "layout.csv", overwrite, is_layout) as staged:
        staged.write_bytes(layout.encode())
    console.print(f"Wrote {', '.join(f'{well}.tif' for well in LAYOUT)} and layout.csv in {folder}")


def _is_rendered(path: Path) -> bool:
    from rfscell.core.atomic import head

    return _IMAGE_SOFTWARE.encode() in head(path)


def _is_simulated(path: Path) -> bool:
    """Simulated tables look like real ones, so the model file beside them vouches for them."""
    from rfscell.core.atomic import head

    return path.is_file() and head(path.with_name("model.toml")).startswith(_SIGNATURE.encode())
