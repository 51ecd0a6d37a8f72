"""`rfscell simulate`: write a movie whose truth is known."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rfscell._commands._console import console

_SIGNATURE = "# The model behind a movie simulated by rfscell.\n"


def simulate(
    scenario: Annotated[str, Argument(help="simulation, migration, steady, or a model's TOML file.")],
    output: Annotated[Path, Option("--output", "-o", help="The folder to write into.")],
    seed: Annotated[int, Option(help="The same seed gives the same movie.")] = 0,
    frames: Annotated[int, Option(help="The movie's length.")] = 100,
    cells: Annotated[int | None, Option(help="Cells in the first frame; the field grows to fit.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an earlier simulation.")] = False,
) -> None:
    """Simulate a movie: write detections.csv, truth.csv and model.toml."""
    from rfscell._atomic import atomic_file, check
    from rfscell.simulate import simulate as draw_movie

    for name in ("model.toml", "truth.csv", "detections.csv"):
        check(output / name, overwrite, _is_simulated)
    movie = draw_movie(scenario, seed=seed, frames=frames, cells=cells)
    with atomic_file(output / "model.toml", overwrite, _is_simulated) as staged:
        staged.write_text(_SIGNATURE + movie.model.to_toml(), encoding="utf-8", newline="\n")
    for name, table in (("truth.csv", movie.truth), ("detections.csv", movie.detections)):
        with atomic_file(output / name, overwrite, _is_simulated) as staged:
            table.to_csv(staged, index=False, lineterminator="\n")
    console.print(
        f"Simulated {movie.truth['id'].nunique():,} tracks in {frames:,} frames, with "
        f"{len(movie.detections):,} detections ({(movie.origin == 0).sum():,} false).\n"
        f"Wrote detections.csv, truth.csv and model.toml in {output}"
    )


def _is_simulated(path: Path) -> bool:
    """Simulated tables look like real ones, so the model file beside them vouches for them."""
    from rfscell._atomic import head

    return path.is_file() and head(path.with_name("model.toml")).startswith(_SIGNATURE.encode())
