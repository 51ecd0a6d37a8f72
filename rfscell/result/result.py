"""One movie's result."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import nullcontext
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from rfscell.core import urls
from rfscell.core.errors import InputError
from rfscell.model import Model
from rfscell.result import convert
from rfscell.result.cells import cells_table
from rfscell.result.columns import read_column, read_columns, read_samples, reading_from
from rfscell.result.curves import displacement_curve, survival_curve, trace_names, trace_table
from rfscell.result.images import image_numbers
from rfscell.result.notebook import as_html
from rfscell.result.questions import questions
from rfscell.result.samples import sample_tracks
from rfscell.result.store import movie_groups, open_tree, save_tree
from rfscell.result.summary import Interval, interval, summary_table

if TYPE_CHECKING:
    import networkx

_MOVIES_NAMED = 12


class Result:
    """The tracks, lineages and posterior statistics of one movie.

    Attributes:
        tree: Everything that the store holds, as an `xarray.DataTree`.
    """

    def __init__(self, tree: xr.DataTree) -> None:
        self.tree = tree

    @cached_property
    def tracks(self) -> pd.DataFrame:
        """A row for each cell in each frame, missed frames included."""
        return read_columns(self.tree, "tracks")

    @cached_property
    def detections(self) -> pd.DataFrame:
        """A row for each detection, with its track and its probability of being clutter."""
        return read_columns(self.tree, "detections")

    @cached_property
    def lineage(self) -> pd.DataFrame:
        """A row for each track, with its parent, family and generation."""
        return read_columns(self.tree, "lineage")

    @cached_property
    def cells(self) -> pd.DataFrame:
        """A row for each track, with its fate, cycle time, movement and means. `attrs` has the `units`."""
        return cells_table(self.tree)

    @property
    def notes(self) -> list[str]:
        """What was decided in reading the input, such as the columns taken and any rows left out."""
        return list(self.tree.attrs.get("notes", ()))

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the run, as sentences; empty when it gives none."""
        return list(self.tree.attrs.get("warnings", ()))

    @cached_property
    def links(self) -> pd.DataFrame:
        """A row for each candidate link between two detections, with its probability."""
        return read_columns(self.tree, "links")

    @cached_property
    def review(self) -> pd.DataFrame:
        """The reported links and divisions, the most doubtful first."""
        return read_columns(self.tree, "review")

    @cached_property
    def questions(self) -> pd.DataFrame:
        """A row for each doubtful event, by the `expected_errors` that an answer removes, the most first."""
        return questions(self.tree)

    @property
    def statistics(self) -> xr.Dataset:
        """The posterior statistics over `frame`."""
        return self.tree.to_dataset()

    @cached_property
    def model(self) -> Model:
        """The complete model of the run, with what was learnt."""
        return Model.from_toml(self.tree.attrs["model"])

    @cached_property
    def biology(self) -> pd.DataFrame:
        """The stored 90% credible intervals, in frames. `summary` is the table to read and to quote."""
        self._require_samples()
        return read_columns(self.tree, "biology")

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Cycle time, speed, rates and persistence with 90% intervals, in hours where they are known.

        Where the movie is too short for a mean cycle time, its row has only a `lower` bound.
        """
        return summary_table(self.tree)

    @property
    def measurements(self) -> list[Hashable]:
        """The names that `traces` takes: the numeric columns of the input, and `speed`."""
        return trace_names(self.tree)

    def traces(self, name: Hashable, align: str | None = None) -> pd.DataFrame:
        """A measurement along time: `id`, `frame`, `step`, `time` and `value` for each detected cell.

        Args:
            name: One of `measurements`.
            align: `birth` or `division`, to count `time` and `step` (frames) from that event and leave
                out the cells for which it was not seen. Both lie in the daughters' first frame.
        """
        return trace_table(self.tree, name, align)

    def survival(self) -> pd.DataFrame:
        """The share of cells still `undivided` at each `age` (Kaplan-Meier), with a 90% confidence band."""
        return survival_curve(self.tree)

    def msd(self) -> pd.DataFrame:
        """The `mean_squared_displacement` at each `lag`, and the `pairs` of detections behind it."""
        return displacement_curve(self.tree)

    def samples(self) -> Iterator[pd.DataFrame]:
        """Whole lineage forests drawn from the posterior, each a table of tracks without missed frames."""
        self._require_samples()
        return (sample_tracks(self.detections, predecessor) for predecessor in read_samples(self.tree))

    def credible_interval(self, function: Callable[[pd.DataFrame], float], level: float = 0.9) -> Interval:
        """The posterior median and interval of any function of a forest, called with each of `samples`."""
        return interval(map(function, self.samples()), level)

    def _require_samples(self) -> None:
        if "samples" not in self.tree.children:
            raise InputError("samples of forests come from the smoother; track again without --no-smooth")

    def correct(self, corrections: Any) -> "Result":
        """A new result that obeys some more verdicts. Only their surroundings are solved again.

        Tracks that do not change keep their ids. A verdict replaces any earlier one that it contradicts.

        Args:
            corrections: A table `source,target,action` or its path, as for `rfscell.track`.
        """
        from rfscell.correct import correct  # here, because it loads the tracker

        return correct(self, corrections)

    def undo(self) -> "Result":
        """A new result, solved again under the verdicts that stood before the last `correct`."""
        from rfscell.correct import undo

        return undo(self)

    @cached_property
    def changes(self) -> pd.DataFrame:
        """What the last `correct` or `undo` changed: a row for each link, and for each detection's cells."""
        if "changes" not in self.tree.children:
            raise InputError("this result has no changes: it has not been corrected since it was tracked")
        return read_columns(self.tree, "changes")

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        """Write a Zarr store, whole or not at all. `overwrite` replaces only an earlier store."""
        if overwrite and _may_hold(path, self.tree.encoding.get("source")):
            with reading_from(self.tree):
                for node in self.tree.subtree:
                    node.to_dataset(inherit=False).load()
        with reading_from(self.tree) if "source" in self.tree.encoding else nullcontext():
            save_tree(self.tree, path, overwrite)

    def to_napari(self, first_image: int | None = None) -> convert.NapariTracks:
        """`data`, `graph` and `features`, for `viewer.add_tracks(data, graph=graph, features=features)`.

        Time counts the images from 0. `first_image` is the frame of the first, if that is guessed wrongly.
        """
        images = pd.Series(image_numbers(self.tree, first_image=first_image), self.tree["frame"].to_numpy())
        return convert.to_napari(self.tracks.assign(frame=self.tracks["frame"].map(images)))

    def to_networkx(self) -> "networkx.DiGraph":
        """The forest: a node for each row of `tracks`, and edges that carry `link_probability`."""
        return convert.to_networkx(self.tracks)

    def __repr__(self) -> str:
        counts = ", ".join(f"{name} {count:,}" for name, count in counts_of(self.tree).items())
        return f"<rfscell.Result: {counts}>"

    def _repr_html_(self) -> str:
        return as_html(self.tree, counts_of(self.tree), self.warnings)


def _may_hold(path: str | Path, source: str | None) -> bool:
    """Whether replacing a store could remove the one from which a result is still being read."""
    if source is None or urls.is_url(path) or urls.is_url(source):
        return source is not None
    replaced, read = (urls.locate(one) for one in (path, source))
    return replaced.exists() and (not read.exists() or any(map(replaced.samefile, (read, *read.parents))))


def counts_of(tree: xr.DataTree) -> dict[str, int]:
    """How many frames, detections, tracks and divisions a movie's tree holds."""
    divides = read_column(tree, "lineage", "divides")
    return {
        "frames": tree.sizes["frame"],
        "detections": tree["detections"].sizes["row"],
        "tracks": len(divides),
        "divisions": int(divides.sum()),
    }


def open_result(path: str | Path, movie: str | None = None) -> Result:
    """Open a saved result. Its tables and arrays are read when they are first used.

    Args:
        path: The store.
        movie: The name of a movie, if the store holds several.
    """
    tree = open_tree(path)
    kind = tree.attrs.get("kind")
    if kind == "plate":
        tree = pick_movie(tree, movie, path)
    elif kind != "movie":
        raise InputError(f"{path} holds a {kind}, not a movie's tracks; see it with `rfscell report`")
    elif movie is not None:
        raise InputError(f"{path} holds a single movie; leave out the name '{movie}'")
    tree.encoding["source"] = str(path)
    return Result(tree)


def pick_movie(plate: xr.DataTree, movie: str | None, path: str | Path) -> xr.DataTree:
    """One movie of the plate that was opened from `path`, as a tree of its own."""
    groups = movie_groups(plate.attrs["movies"])
    if movie not in groups:
        names = ", ".join(list(groups)[:_MOVIES_NAMED]) + (", ..." if len(groups) > _MOVIES_NAMED else "")
        problem = f"holds {len(groups)} movies" if movie is None else f"has no movie '{movie}'"
        raise InputError(f"{path} {problem}; name one with --movie (movie= in Python): {names}")
    if f"/{groups[movie]}/tracks" not in plate.groups:
        raise InputError(f"{path}: the movie '{movie}' failed; `rfscell report` shows the cause")
    node = plate[groups[movie]]
    assert isinstance(node, xr.DataTree)
    tree = node.copy(inherit=False)
    tree.encoding["source"] = str(path)
    return tree
