"""GEFF, the graph exchange file format."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rfscell.core.atomic import atomic_folder, entries
from rfscell.core.detections import axes_of
from rfscell.core.extras import import_extra
from rfscell.core.version import __version__
from rfscell.io.export.cells import families_of, scale_of
from rfscell.result import Result, edges_of, link_probabilities, table_to_dataset

_UNITS = {"µm": "micrometer", "um": "micrometer", "nm": "nanometer", "mm": "millimeter", "px": "pixel"}


def write_geff(result: Result, path: str | Path, overwrite: bool) -> None:
    """A node for each row of the tracks, numbered as the rows are, and an edge for each link."""
    geff = import_extra("geff", "formats")
    tracks = result.tracks
    identity = {"t": tracks["frame"], "tracklet_id": tracks["id"], "lineage_id": families_of(result)}
    nodes = pd.concat(
        [pd.DataFrame(identity), tracks.drop(columns=["frame", "id", "link_probability"])], axis="columns"
    )
    earlier, later = edges_of(tracks)
    edges = pd.DataFrame({"link_probability": link_probabilities(tracks)[later]})
    metadata = geff.GeffMetadata(
        directed=True,
        axes=[{"name": "t", "type": "time", "unit": "frame"}, *_space_axes(result)[::-1]],
        node_props_metadata={},
        edge_props_metadata={},
        track_node_props={"tracklet": "tracklet_id", "lineage": "lineage_id"},
        extra={"rfscell_version": __version__},
    )
    with atomic_folder(path, overwrite, _is_own) as folder:
        import_extra("geff.core_io", "formats").write_arrays(
            folder,
            node_ids=np.arange(len(nodes), dtype=np.uint64),
            node_props=_properties(nodes),
            edge_ids=np.column_stack([earlier, later]).astype(np.uint64),
            edge_props=_properties(edges),
            metadata=metadata,
            overwrite=True,  # geff takes an empty folder for an earlier graph.
        )


def _space_axes(result: Result) -> list[dict[str, Any]]:
    """Positions stay the user's; the scale and its unit go beside them."""
    unit, scale = result.tree.attrs["unit"], scale_of(result)
    unit = unit if unit in _UNITS.values() else _UNITS.get(unit)
    return [
        {"name": axis, "type": "space"}
        | ({"unit": unit} if (scale == 1).all() else {"scale": step, "scaled_unit": unit})
        for axis, step in zip(axes_of(result.tracks), scale.tolist(), strict=True)
    ]


def _properties(table: pd.DataFrame) -> dict[str, dict[str, np.ndarray | None]]:
    dataset = table_to_dataset(table)
    properties = {}
    for name, (_, column) in zip(dataset.attrs["columns"], table.items(), strict=True):
        values, missing = dataset[name].values, column.isna().to_numpy()
        if values.dtype.kind == "f":
            values = values.astype(np.promote_types(values.dtype, np.float32))
        elif values.dtype.kind not in "biu":
            values = values.astype(object).astype(str)
        properties[name] = {"values": values, "missing": missing if missing.any() else None}
    return properties


def _is_own(path: Path) -> bool:
    attributes = path / ".zattrs"
    return (
        attributes.is_file()
        and re.search(rb'"extra":\s*{\s*"rfscell_version"', attributes.read_bytes()) is not None
        and {entry.name for entry in entries(path)} <= {".zattrs", ".zgroup", "nodes", "edges"}
    )
