"""TrackMate's XML: the spots with their features, and the edges between them."""

from array import array
from collections import defaultdict
from contextlib import suppress
from math import inf, nan
from pathlib import Path

import numpy as np
import pandas as pd

from rfscell.core.errors import InputError
from rfscell.core.types import Booleans
from rfscell.io.limits import check_table_size
from rfscell.io.lineage import rows_of_links
from rfscell.io.numbers import MISSING
from rfscell.io.table import Table, damage_reported, quoted
from rfscell.io.units import hours_in
from rfscell.io.xml import scan_xml

_ROLES = {"frame": "FRAME", "x": "POSITION_X", "y": "POSITION_Y", "z": "POSITION_Z"}
_WHOLE = ("ID", "FRAME", "VISIBILITY", "ROI_N_POINTS")


def read_trackmate(path: Path, *, with_links: bool) -> Table:
    """Read the spots that TrackMate shows, and on request its edges between them."""
    document = _Document(path.name)
    with damage_reported(path.name, "TrackMate XML"), path.open("rb") as file:
        scan_xml(file, path.name, document.visit)
    table = document.spots()
    if with_links and len(table.data):
        table.links = rows_of_links(
            table, np.array(document.column("ID")), np.reshape(document.edges, (-1, 2))
        )
    if "VISIBILITY" in table.data and (hidden := table.data["VISIBILITY"] == 0).any():
        table.leave_out(hidden.to_numpy(), "spots that TrackMate's filters hide")
    if table.links is not None:
        shown = table.links[document.shown_edges()]
        table.leave_out(
            ~table.data.index.isin(shown.ravel()), "spots in no track, or in one that TrackMate hides"
        )
    return table


class _Document:
    """Gathers a file's spots, a compact column for each feature."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.unit = self.time_unit = ""
        self.image: dict[str, str] = {}
        self.lines = array("q")
        self.names: list[str] = []
        self.features: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self.edges = array("d")
        self.track_starts: list[tuple[str, int]] = []
        self.shown_tracks: set[str] | None = None

    def visit(self, path: list[str], attributes: dict[str, str], line: int) -> None:
        match path:
            case [root] if root != "TrackMate":
                raise InputError(
                    f"{self.source}: XML with the root {quoted(root)} is no TrackMate session. "
                    "Use the file that TrackMate's Save button writes, or its table of spots."
                )
            case [_, "Model"]:
                self.unit, self.time_unit = (
                    attributes.get("spatialunits", ""),
                    attributes.get("timeunits", ""),
                )
            case [_, "Settings", "ImageData"]:
                self.image = attributes
            case [_, "Model", "AllTracks", "Track"]:
                self.track_starts.append((attributes.get("TRACK_ID", ""), len(self.edges) // 2))
            case [_, "Model", "FilteredTracks"]:
                self.shown_tracks = set()
            case [_, "Model", "FilteredTracks", "TrackID"] if self.shown_tracks is not None:
                self.shown_tracks.add(attributes.get("TRACK_ID", ""))
            case [_, "Model", "AllSpots", *_, "Spot"]:
                self._add_spot(attributes, line)
            case [_, "Model", "AllTracks", "Track", "Edge"]:
                for name in ("SPOT_SOURCE_ID", "SPOT_TARGET_ID"):
                    self.edges.append(self._number(name, attributes.get(name, ""), line))

    def column(self, name: str) -> "array[float]":
        """A feature of the spots so far, NaN for those that lack it."""
        values = self.features[name]
        if lacking := len(self.lines) - len(values):
            values.extend([nan] * lacking)
        return values

    def shown_edges(self) -> Booleans:
        """Whether each edge is in a track that passes TrackMate's filters."""
        shown = [self.shown_tracks is None or track in self.shown_tracks for track, _ in self.track_starts]
        starts = [start for _, start in self.track_starts]
        return np.repeat(np.array(shown, bool), np.diff([*starts, len(self.edges) // 2]))

    def spots(self) -> Table:
        data = pd.DataFrame(
            {"name": self.names} | {name: np.array(self.column(name)) for name in self.features}
        )
        whole = [name for name in _WHOLE if name in data and data[name].abs().lt(2**53).all()]
        data = data.astype({name: np.int64 for name in whole if data[name].mod(1).eq(0).all()})
        roles = {role: name for role, name in _ROLES.items() if name in data}
        units = dict.fromkeys(roles.values(), self.unit) | {"POSITION_T": self.time_unit}
        table = Table(data, self.source, np.array(self.lines), "line", roles=roles, units=units)
        table.trackmate_image = self.image
        with suppress(KeyError, ValueError):
            if 0 < (hours := float(self.image["timeinterval"]) * (hours_in(self.time_unit) or 0)) < inf:
                table.hours_per_step["FRAME"] = hours
        return table

    def _add_spot(self, attributes: dict[str, str], line: int) -> None:
        check_table_size(self.source, len(self.lines) + 1, max(len(self.features), len(attributes)))
        self.names.append(attributes.pop("name", ""))
        for name, text in attributes.items():
            self.column(name).append(self._number(name, text, line))
        self.lines.append(line)

    def _number(self, name: str, text: str, line: int) -> float:
        try:
            return float(text)
        except ValueError:
            if text.strip() in MISSING:
                return nan
            raise InputError(
                f"{self.source}, line {line}: {quoted(name)} is {quoted(text)}, not a number. "
                "Correct the value."
            ) from None
