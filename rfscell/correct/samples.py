"""The whole movie's samples, each with those parts of a sample of the patch that the verdicts reach."""

from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from rfscell.core.sides import connected, differences
from rfscell.core.types import Floats, Integers
from rfscell.correct.deferred import deferred
from rfscell.correct.stored import Stored
from rfscell.result import biology_table, sample_stride

_BEYOND = 16  # frames after a patch in which a sample may continue one of its cells, unless a link says more


class Samples:
    """Predecessors by sample and detection: the largest array of a result, which its corrections share."""

    def __init__(self, shared: Integers, columns: Integers, values: Integers) -> None:
        self._shared, self._columns, self._values, self.shape = shared, columns, values, shared.shape

    @classmethod
    def of(cls, group: xr.Dataset) -> Self:
        """Those of a result."""
        variable = group.variables["predecessor"]
        if "samples" in variable.encoding:
            return variable.encoding["samples"]
        shared = variable.values
        return cls(shared, np.arange(0), shared[:, :0])

    def replaced(self, columns: Integers, values: Integers) -> Self:
        """With other predecessors for some detections."""
        columns, latest = np.unique(np.r_[columns, self._columns], return_index=True)
        return type(self)(self._shared, columns, np.hstack([values, self._values])[:, latest])

    def of_detections(self, columns: Integers) -> Integers:
        """The predecessors of some detections."""
        values, place = self._shared[:, columns], pd.Index(self._columns).get_indexer(pd.Index(columns))
        values[:, place >= 0] = self._values[:, place[place >= 0]]
        return values

    def varying(self, span: slice) -> Integers:
        """The detections of a span whose predecessor may not be the same in all samples."""
        differ = self._shared[:, span].min(axis=0) != self._shared[:, span].max(axis=0)
        return np.union1d(span.start + np.flatnonzero(differ), self._columns)

    def __getitem__(self, samples: int | slice) -> Integers:
        values = self._shared[samples].copy()
        values[..., self._columns] = self._values[samples]
        return values

    def _read(self, key: tuple[Any, ...]) -> Integers:
        return self[key[0]][..., key[1]]

    def group(self, like: xr.Dataset) -> xr.Dataset:
        """As the store holds them."""
        variable = deferred(like.variables["predecessor"], self._read)
        variable.encoding["samples"] = self
        return like.assign(predecessor=variable)


class Biology:
    """The stored intervals over some samples."""

    def __init__(self, samples: Samples, frame: Integers, points: Floats, unit: str) -> None:
        self._samples, self._movie = samples, (frame, points, unit)

    @cached_property
    def _table(self) -> pd.DataFrame:
        return biology_table(self._samples[:: sample_stride(*self._samples.shape)], *self._movie).set_index(
            "quantity"
        )

    def _read(self, quantities: list[str], name: str, key: tuple[Any, ...]) -> np.ndarray:
        return self._table.loc[quantities, name].to_numpy()[key]

    def group(self, like: xr.Dataset) -> xr.Dataset:
        """The table as it was, but for its figures."""
        quantities = like.variables["quantity"].values.tolist()
        names = [name for name in ("estimate", "lower", "upper", "longer_than") if name in like]
        return like.assign(
            {name: deferred(like.variables[name], partial(self._read, quantities, name)) for name in names}
        )


def resampled(
    stored: Stored, samples: Samples, rows: Integers, local: Integers, seeds: Integers
) -> tuple[Integers, Integers]:
    """The detections whose predecessors may change, and their new ones in each sample.

    Those differences from the `local` samples of the `rows` are taken that reach one of the `seeds`, which
    are sides of detections.
    """
    inside = np.zeros(len(stored) + 3, bool)  # the last places stand for the negative codes
    inside[rows] = True
    followers = stored.links_at(rows).target
    stop = max(
        stored.starts[min(int(stored.frames(rows)[-1]) + _BEYOND, len(stored.numbers))],
        followers.max(initial=0) + 1,
    )
    varying = samples.varying(slice(rows[0], stop))
    follows = inside[samples[0]]
    follows[varying] = inside[samples.of_detections(varying)].any(axis=0)
    columns = np.union1d(rows, np.flatnonzero(follows))
    old = samples.of_detections(columns)
    new = np.full_like(old, -1)  # outside the patch, a detection that loses its predecessor starts a track
    local = local[np.arange(len(old)) % len(local)]
    new[:, inside[columns]] = np.where(local >= 0, rows[local.clip(0)], local)
    sample, column = np.nonzero((old != new) & (inside[columns] | inside[old]))
    offset, target = sample * 2 * len(stored), columns[column]
    ties = differences(target, old[sample, column], new[sample, column], offset)
    keys = np.r_[ties.ravel(), offset + 2 * target]
    taken = np.isin(offset + 2 * target, connected(ties, keys[np.isin(keys % (2 * len(stored)), seeds)]))
    old[sample[taken], column[taken]] = new[sample[taken], column[taken]]
    return columns, old
