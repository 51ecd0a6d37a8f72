"""The tracks table in the shapes that other libraries take."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from rfscell.core.detections import axes_of
from rfscell.core.extras import import_extra
from rfscell.core.types import Floats, Integers

if TYPE_CHECKING:
    import networkx


class NapariTracks(NamedTuple):
    """The arguments of napari's `add_tracks`."""

    data: Floats
    graph: dict[int, list[int]]
    features: pd.DataFrame


def edges_of(tracks: pd.DataFrame) -> tuple[Integers, Integers]:
    """Every link of the forest as two row numbers, the earlier and the later, ordered by the later."""
    ids = tracks["id"].to_numpy()
    order = np.lexsort((tracks["frame"].to_numpy(), ids))
    ids, parents = ids[order], tracks["parent"].to_numpy()[order]
    starts = np.diff(ids, prepend=0) != 0
    before = np.arange(len(ids)) - 1
    before[starts] = np.searchsorted(ids, parents[starts], side="right") - 1  # -1 for parent 0
    previous = np.empty_like(order)
    previous[order] = np.where(before >= 0, order[before], -1)
    later = np.flatnonzero(previous >= 0)
    return previous[later], later


def link_probabilities(tracks: pd.DataFrame) -> Floats:
    """The probability of the link into each row. The links along a gap share that of the whole gap."""
    earlier, later = edges_of(tracks)
    probability = tracks["link_probability"].to_numpy(float, copy=True)
    into_gap = ~tracks["detected"].to_numpy(bool)[earlier]
    earlier, later = earlier[into_gap], later[into_gap]
    # From the last frame back; a missed mother takes the lower of her daughters' probabilities.
    for _, links in sorted(pd.Series(later).groupby(tracks["frame"].to_numpy()[later]).indices.items())[::-1]:
        np.fmin.at(probability, earlier[links], probability[later[links]])
    return probability


def to_napari(tracks: pd.DataFrame) -> NapariTracks:
    """The tracks as napari's rows of `id, t, (z,) y, x`, its `{child: [parent]}` graph, and features."""
    tracks = tracks.sort_values(["id", "frame"], ignore_index=True)
    columns = ["id", "frame", *axes_of(tracks)[::-1]]
    daughters = tracks.loc[tracks["parent"] > 0, ["id", "parent"]].drop_duplicates()
    graph = {daughter: [mother] for daughter, mother in daughters.to_numpy().tolist()}
    return NapariTracks(tracks[columns].to_numpy(float), graph, tracks.drop(columns=columns))


def to_networkx(tracks: pd.DataFrame) -> "networkx.DiGraph":
    """A node for each row, with the columns as attributes, and an edge forward in time for each link."""
    earlier, later = edges_of(tracks)
    probability = link_probabilities(tracks)[later]
    graph = import_extra("networkx", "formats").DiGraph()
    graph.add_nodes_from(enumerate(tracks.to_dict("records")))
    links = zip(earlier.tolist(), later.tolist(), probability.tolist(), strict=True)
    graph.add_weighted_edges_from(links, weight="link_probability")
    return graph
