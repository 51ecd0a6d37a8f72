"""GEFF, the graph exchange file format: a Zarr group of nodes, their properties and edges."""

import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rfscell.io.columns import distinct_names
from rfscell.io.limits import check_table_size
from rfscell.io.lineage import rows_of_links
from rfscell.io.table import Table, damage_reported, listed
from rfscell.io.units import hours_in

_MOST_COMPONENTS = 16


def is_geff(path: Path) -> bool:
    """Whether a folder is a GEFF store, by its name or its metadata."""
    if path.suffix.lower() == ".geff":
        return True
    for file in filter(Path.is_file, (path / ".zattrs", path / "zarr.json")):
        with damage_reported(path.name, "Zarr"):
            metadata = json.loads(file.read_bytes())
            return "geff" in metadata.get("attributes", metadata)
    return False


def read_geff(path: Path, *, with_links: bool) -> Table:
    """Read the nodes with their properties, and on request the edges."""
    import zarr

    with damage_reported(path.name, "GEFF"):
        group: Any = zarr.open_group(path, mode="r")
        ids = _load(group["nodes/ids"], path.name)
        columns, skipped = _properties(group["nodes/props"], len(ids), path.name)
        data = pd.DataFrame(columns)
        data.insert(len(columns), "node_id", ids, allow_duplicates=True)
        data.columns = pd.Index(distinct_names(list(data.columns)))
        table = Table(data, path.name, ids, "node")
        if skipped:
            table.notes.append(f"Left out the properties {listed(skipped)}, which are arrays.")
        _describe_axes(table, group.attrs["geff"].get("axes") or [])
        if with_links:
            table.links = rows_of_links(table, ids, _load(group["edges/ids"], path.name).reshape(-1, 2))
    return table


def _load(array: Any, source: str) -> np.ndarray:
    for shape in (array.shape, array.chunks):
        check_table_size(source, shape[0], math.prod(shape[1:]) * math.ceil(array.dtype.itemsize / 16))
    return np.asarray(array[...])


def _properties(group: Any, count: int, source: str) -> tuple[dict[str, pd.Series], list[str]]:
    """A column for each property, or for each component of a short vector, and the names of the others."""
    columns: dict[str, pd.Series] = {}
    skipped = []
    for name, members in sorted(group.groups()):
        stored = members["values"]
        if "data" in members or stored.ndim > 2 or math.prod(stored.shape[1:]) > _MOST_COMPONENTS:
            skipped.append(name)
            continue
        check_table_size(source, count, len(columns) + 1)
        values = _load(stored, source)
        missing = _load(members["missing"], source).astype(bool) if "missing" in members else None
        parts = {name: values} if values.ndim == 1 else {f"{name}_{k}": v for k, v in enumerate(values.T)}
        for part, cells in parts.items():
            column = pd.Series(cells.tolist() if cells.dtype.kind == "T" else cells, index=range(count))
            columns[part] = column if missing is None else column.mask(missing)
    return columns, skipped


def _describe_axes(table: Table, axes: list[dict[str, Any]]) -> None:
    """Take roles, units, scale and time from the store's axes."""
    axes = [axis for axis in axes if axis["name"] in table.data]
    for axis in [axis for axis in axes if axis.get("type") == "time"][:1]:
        table.time_column = name = axis["name"]
        if not any(other.casefold() == "frame" for other in table.data):
            table.roles["frame"] = name
        scale, unit = axis.get("scale"), str(axis.get("unit") or "")
        if scale and (hours := hours_in(str(axis.get("scaled_unit") or unit))):
            table.hours_per_step[name] = float(scale) * hours
        else:
            table.units[name] = unit
    space = [axis for axis in axes if axis.get("type") == "space"]
    by_letter = {
        "".join(re.findall("(?<![a-z])[xyz](?![a-z])", axis["name"].lower())): axis for axis in space
    }
    if sorted(by_letter) != list("xyz"[: len(space)]):
        # Axes that do not say which they are come in an image's order.
        by_letter = dict(zip("xyz", reversed(space), strict=False))
    for letter, axis in by_letter.items():
        table.roles[letter] = axis["name"]
        table.units[axis["name"]] = str(axis.get("scaled_unit" if axis.get("scale") else "unit") or "")
    if any(axis.get("scale") for axis in space):
        table.scale = tuple(float(by_letter[letter].get("scale") or 1) for letter in sorted(by_letter))
