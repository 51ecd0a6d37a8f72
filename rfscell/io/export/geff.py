"""GEFF, the graph exchange file format."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rfscell.core.atomic import atomic_folder, entries
from rfscell.core.extras import import_extra
from rfscell.core.types import Integers
from rfscell.core.version import __version__
from rfscell.io.export.alignment import even_step
from rfscell.io.export.rows import Rows, links_of, scale_of
from rfscell.io.units import unit_name
from rfscell.result import Result, storable_names, table_to_dataset

_UNITS = {"Å": "angstrom", "nm": "nanometer", "µm": "micrometer", "mm": "millimeter", "cm": "centimeter"}
_UNITS |= {"m": "meter", "pixel": "pixel"}

_Property = dict[str, np.ndarray | None]


def write_geff(result: Result, path: str | Path, overwrite: bool) -> list[str]:
    """A node for each row of the tracks, numbered as the rows are, and an edge for each link."""
    metadata = import_extra("geff", "formats").GeffMetadata(
        directed=True,
        axes=[_time_axis(result), *_space_axes(result)[::-1]],
        node_props_metadata={},
        edge_props_metadata={},
        track_node_props={"tracklet": "tracklet_id", "lineage": "lineage_id"},
        extra={"rfscell_version": __version__},
    )
    links = links_of(result)
    with atomic_folder(path, overwrite, _is_own) as folder:
        import_extra("geff.core_io", "formats").write_arrays(
            folder,
            node_ids=np.arange(len(links.family), dtype=np.uint64),
            node_props=_NodeProperties(Rows(result, "tracks"), links.family),
            edge_ids=np.stack([links.earlier, links.later], axis=1, dtype=np.uint64, casting="unsafe"),
            edge_props={"link_probability": _property(pd.Series(links.probability))},
            metadata=metadata,
            overwrite=True,  # geff takes an empty folder for an earlier graph.
        )
    return []


class _NodeProperties(Mapping[str, _Property]):
    """The tracks' columns under GEFF's names. Each is read when geff comes to write it."""

    def __init__(self, tracks: Rows, family: Integers) -> None:
        self._tracks, self._family = tracks, family
        others = [name for name in tracks.columns if name not in ("frame", "id", "link_probability")]
        names = storable_names(["t", "tracklet_id", "lineage_id", *others])
        self._columns = dict(zip(names, ["frame", "id", None, *others], strict=True))

    def __len__(self) -> int:
        return len(self._columns)

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __getitem__(self, name: str) -> _Property:
        column = self._columns[name]
        return _property(pd.Series(self._family) if column is None else self._tracks.read([column])[column])


def _time_axis(result: Result) -> dict[str, Any]:
    """Uneven times have no scale; the property `time_h` holds them."""
    tree, axis = result.tree, {"name": "t", "type": "time", "unit": "frame"}
    minutes = "time_h" in tree.variables and even_step(
        60 * tree["time_h"].to_numpy(), tree["frame"].to_numpy()
    )
    return axis | {"scale": minutes, "scaled_unit": "minute"} if minutes else axis


def _space_axes(result: Result) -> list[dict[str, Any]]:
    """Positions stay the user's; the scale and its unit go beside them."""
    unit, scale = _UNITS.get(unit_name(result.tree.attrs["unit"])), scale_of(result)
    return [
        {"name": axis, "type": "space"}
        | ({"unit": unit} if (scale == 1).all() else {"scale": step, "scaled_unit": unit})
        for axis, step in zip(result.tree.attrs["axes"], scale.tolist(), strict=True)
    ]


def _property(column: pd.Series) -> _Property:
    values, missing = table_to_dataset(column.to_frame("values"))["values"].values, column.isna().to_numpy()
    if values.dtype.kind == "f":
        values = values.astype(np.promote_types(values.dtype, np.float32), copy=False)
    elif values.dtype.kind not in "biu":
        values = values.astype(object).astype(str)
    return {"values": values, "missing": missing if missing.any() else None}


def _is_own(path: Path) -> bool:
    attributes = path / ".zattrs"
    return (
        attributes.is_file()
        and re.search(rb'"extra":\s*{\s*"rfscell_version"', attributes.read_bytes()) is not None
        and {entry.name for entry in entries(path)} <= {".zattrs", ".zgroup", "nodes", "edges"}
    )
