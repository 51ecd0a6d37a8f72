"""The two entry points: choose a source's reader and validate what it gives."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from rfscell._detections import Detections, axes_of
from rfscell._errors import InputError


def read_detections(
    source: Any,
    *,
    columns: Mapping[str, str] | None = None,
    features: Sequence[str] | None = None,
    scale: Sequence[float] | None = None,
    unit: str | None = None,
    images: Any = None,
) -> Detections:
    """Read a movie's detections."""
    if isinstance(source, Detections):
        return source
    table = _load(source).rename(columns={name: role for role, name in (columns or {}).items()})
    first = ["frame", *axes_of(table)]
    clashes = {
        name: f"input_{name}" for name in ("id", "parent", "detected", "detection", "link_probability")
    }
    table = table[first + [name for name in table if name not in first]].rename(columns=clashes)
    if features is None:
        features = [name for name in ("area", "volume", "intensity") if name in table]
    return Detections(
        table.astype({"frame": "int64"} | dict.fromkeys(first[1:], "float64")),
        features=tuple(features),
        scale=tuple(scale or ()),
        unit=unit or "",
        source="" if isinstance(source, pd.DataFrame | list) else Path(source).name,
    )


def read_truth(source: Any) -> pd.DataFrame:
    """Read true lineages as `frame,id,parent,x,y[,z]`."""
    table = _load(source)
    return table[["frame", "id", "parent", *axes_of(table)]]


def _load(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source.reset_index(drop=True)
    if isinstance(source, list):
        frames = [
            pd.DataFrame(p, columns=list("xyz")[: p.shape[1]]).assign(frame=k) for k, p in enumerate(source)
        ]
        return pd.concat(frames, ignore_index=True)
    if not Path(source).exists():
        raise InputError(f"{source}: no such file. Check the path.")
    return pd.read_csv(source)
