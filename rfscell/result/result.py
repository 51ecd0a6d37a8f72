"""One movie's result."""

from collections.abc import Callable, Iterator
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from rfscell.core.errors import InputError
from rfscell.model import Model
from rfscell.result import convert
from rfscell.result.biology import Interval, interval
from rfscell.result.cells import cells_table
from rfscell.result.samples import sample_tracks
from rfscell.result.store import movie_groups, open_tree, reading, save_tree
from rfscell.result.tables import dataset_to_table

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
        return self._table("tracks")

    @cached_property
    def detections(self) -> pd.DataFrame:
        """A row for each detection, with its track and its probability of being clutter."""
        return self._table("detections")

    @cached_property
    def lineage(self) -> pd.DataFrame:
        """A row for each track, with its parent, family and generation."""
        return self._table("lineage")

    @cached_property
    def cells(self) -> pd.DataFrame:
        """A row for each track, with its fate, cycle time, movement and means. `attrs` has the `units`."""
        with reading(self._store_name):
            return cells_table(self.tree)

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the run, as sentences; empty when it gives none."""
        return list(self.tree.attrs.get("warnings", ()))

    @cached_property
    def links(self) -> pd.DataFrame:
        """A row for each candidate link between two detections, with its probability."""
        return self._table("links")

    @cached_property
    def review(self) -> pd.DataFrame:
        """The reported links and divisions, the most doubtful first."""
        return self._table("review")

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
        """Mean cycle time, speed, growth rate and family size, each with its 90% credible interval."""
        self._require_samples()
        return self._table("biology")

    def samples(self) -> Iterator[pd.DataFrame]:
        """Whole lineage forests drawn from the posterior, each a table of tracks without missed frames."""
        self._require_samples()
        with reading(self._store_name):
            predecessors = self.tree.children["samples"].variables["predecessor"].values
        return (sample_tracks(self.detections, predecessor) for predecessor in predecessors)

    def credible_interval(self, function: Callable[[pd.DataFrame], float], level: float = 0.9) -> Interval:
        """The posterior median and interval of any function of a forest, called with each of `samples`."""
        return interval(map(function, self.samples()), level)

    def _require_samples(self) -> None:
        if "samples" not in self.tree.children:
            raise InputError("samples of forests come from the smoother; track again without --no-smooth")

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        """Write a Zarr store, whole or not at all. `overwrite` replaces only an earlier store."""
        with reading(self._store_name):
            for node in self.tree.subtree:  # `path` may be the store that the tree is read from.
                node.to_dataset(inherit=False).load()
        save_tree(self.tree, path, overwrite)

    def to_napari(self) -> convert.NapariTracks:
        """`data`, `graph` and `features`, for `viewer.add_tracks(data, graph=graph, features=features)`."""
        return convert.to_napari(self.tracks)

    def to_networkx(self) -> "networkx.DiGraph":
        """The forest: a node for each row of `tracks`, and edges that carry `link_probability`."""
        return convert.to_networkx(self.tracks)

    def __repr__(self) -> str:
        return f"<rfscell.Result: {', '.join(f'{name} {count:,}' for name, count in self._counts().items())}>"

    def _repr_html_(self) -> str:
        counts = [(name.capitalize(), f"{count:,}") for name, count in self._counts().items()]
        rows = "".join(
            f'<tr><th style="text-align:left">{escape(topic)}</th>'
            f'<td style="text-align:left">{escape(text)}</td></tr>'
            for topic, text in [*counts, *self.tree.attrs.get("model_summary", [])]
        )
        source = escape(self.tree.attrs.get("source", ""))
        return f"<div><strong>rfscell result</strong> <code>{source}</code><table>{rows}</table></div>"

    def _counts(self) -> dict[str, int]:
        return {
            "frames": self.tree.sizes["frame"],
            "detections": self.tree["detections"].sizes["row"],
            "tracks": len(self.lineage),
            "divisions": int(self.lineage["divides"].sum()),
        }

    @property
    def _store_name(self) -> str:
        return self.tree.encoding.get("source", "the result")

    def _table(self, group: str) -> pd.DataFrame:
        with reading(self._store_name):
            return dataset_to_table(self.tree.children[group])


def open_result(path: str | Path, movie: str | None = None) -> Result:
    """Open a saved result. Its tables and arrays are read when they are first used.

    Args:
        path: The store.
        movie: The name of a movie, if the store holds several.
    """
    tree = open_tree(path)
    kind = tree.attrs.get("kind")
    if kind == "plate":
        tree = _pick_movie(tree, movie, path)
    elif kind != "movie":
        raise InputError(f"{path} holds a {kind}, not a movie's tracks; see it with `rfscell report`")
    elif movie is not None:
        raise InputError(f"{path} holds a single movie; leave out the name '{movie}'")
    tree.encoding["source"] = str(path)
    return Result(tree)


def _pick_movie(plate: xr.DataTree, movie: str | None, path: str | Path) -> xr.DataTree:
    groups = movie_groups(plate.attrs["movies"])
    if movie not in groups:
        names = ", ".join(list(groups)[:_MOVIES_NAMED]) + (", ..." if len(groups) > _MOVIES_NAMED else "")
        problem = f"holds {len(groups)} movies" if movie is None else f"has no movie '{movie}'"
        raise InputError(f"{path} {problem}; name one with --movie (movie= in Python): {names}")
    if f"/{groups[movie]}/tracks" not in plate.groups:
        raise InputError(f"{path}: the movie '{movie}' failed; `rfscell report` shows the cause")
    node = plate[groups[movie]]
    assert isinstance(node, xr.DataTree)
    return node.copy(inherit=False)
