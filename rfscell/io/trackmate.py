"""TrackMate's XML: the spots with their features, and the edges between them."""

from array import array
from collections import defaultdict
from math import nan
from pathlib import Path

import numpy as np
import pandas as pd

from rfscell.core.errors import InputError
from rfscell.io.limits import check_table_size
from rfscell.io.lineage import rows_of_links
from rfscell.io.numbers import MISSING
from rfscell.io.table import Table, damage_reported, quoted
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
        table.data = table.data[~hidden]
        table.notes.append(f"Left out {hidden.sum():,} spots that TrackMate's filters hide.")
    return table


class _Document:
    """Gathers a file's spots, a compact column for each feature."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.unit = ""
        self.lines = array("q")
        self.names: list[str] = []
        self.features: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self.edges = array("d")

    def visit(self, path: list[str], attributes: dict[str, str], line: int) -> None:
        match path:
            case [root] if root != "TrackMate":
                raise InputError(
                    f"{self.source}: XML with the root {quoted(root)} is no TrackMate session. "
                    "Use the file that TrackMate's Save button writes, or its table of spots."
                )
            case [_, "Model"]:
                self.unit = attributes.get("spatialunits", "")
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

    def spots(self) -> Table:
        data = pd.DataFrame(
            {"name": self.names} | {name: np.array(self.column(name)) for name in self.features}
        )
        whole = [name for name in _WHOLE if name in data and data[name].abs().lt(2**53).all()]
        data = data.astype({name: np.int64 for name in whole if data[name].mod(1).eq(0).all()})
        roles = {role: name for role, name in _ROLES.items() if name in data}
        units = dict.fromkeys(roles.values(), self.unit)
        return Table(data, self.source, np.array(self.lines), "line", roles=roles, units=units)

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
