"""The statistics of each frame, moved by what a correction changes in the samples."""

import numpy as np
import xarray as xr

from rfscell.core.posterior import moments, sum_by
from rfscell.core.types import Floats, Integers
from rfscell.correct.stored import Stored
from rfscell.correct.table import with_values


def recounted(stored: Stored, columns: Integers, before: Integers, after: Integers) -> xr.Dataset:
    """The root of the store, when some detections' sampled predecessors change.

    The counts of single samples are not stored. So the changed detections are taken as independent of the
    rest: the mean and the variance of each count move by as much as theirs do.
    """
    changed = (before != after).any(axis=0)
    parents = np.r_[before[:, changed].ravel(), after[:, changed].ravel()]
    changed |= np.isin(before, parents[parents >= 0]).any(axis=0)  # sisters
    old, new = (_counts(stored, columns[changed], samples[:, changed]) for samples in (before, after))
    root = stored.tree.to_dataset(inherit=False)
    for name, dimension, one, other in zip(
        ("cardinality", "divisions"), ("count", "division_count"), old, new, strict=True
    ):
        shifted = _shifted(root[f"{name}_distribution"].to_numpy(), one, other)
        root = _widened(root, dimension, shifted.shape[1])
        mean, sd = moments(shifted.astype(float))
        root = with_values(root, {f"{name}_distribution": shifted, f"{name}_mean": mean, f"{name}_std": sd})
    daughters = np.zeros((len(shifted), 2 * shifted.shape[1] - 1))
    daughters[:, ::2] = shifted
    gained = np.cumsum(new[1], axis=1).var(axis=0) - np.cumsum(old[1], axis=1).var(axis=0)
    return with_values(
        _widened(root, "daughter_count", daughters.shape[1]),
        {
            "daughters_distribution": daughters,
            "cumulative_divisions_mean": np.cumsum(mean),
            "cumulative_divisions_std": np.sqrt(
                (root["cumulative_divisions_std"].to_numpy() ** 2 + gained).clip(0)
            ),
        },
    )


def _counts(stored: Stored, rows: Integers, predecessors: Integers) -> tuple[Floats, Floats]:
    """In each sample and frame, the cells that lead up to some detections, and the divisions among them."""
    shape = len(predecessors), len(stored.numbers) + 1
    sample, column = np.nonzero(predecessors >= -1)
    source, frame = predecessors[sample, column], stored.frames(rows[column])
    since = sample * shape[1] + np.where(source >= 0, stored.frames(source) + 1, frame)
    steps = sum_by(
        np.r_[since, sample * shape[1] + frame + 1], np.repeat([1, -1], len(frame)), shape[0] * shape[1]
    )
    second = source >= 0
    second[np.unique(sample * (len(stored) + 1) + source, return_index=True)[1]] = False
    divisions = sum_by(since, second, shape[0] * shape[1])
    return np.cumsum(steps.reshape(shape), axis=1)[:, :-1], divisions.reshape(shape)[:, :-1]


def _shifted(distributions: Floats, old: Floats, new: Floats) -> Floats:
    """The same shapes, moved and stretched. A row is as many equally likely counts as there are samples."""
    frames, samples = np.flatnonzero((old != new).any(axis=0)), len(old)
    levels = (np.arange(samples) + 0.5) / samples
    counts = np.array([np.searchsorted(np.cumsum(row), levels) for row in distributions[frames]], float)
    counts, old, new = counts.reshape(-1, samples).T, old[:, frames], new[:, frames]
    variance = (counts.var(axis=0) + new.var(axis=0) - old.var(axis=0)).clip(0)
    spread = np.where(counts.var(axis=0) > 0, counts, np.sort(new, axis=0))
    spread = (spread - spread.mean(axis=0)) * np.sqrt(variance / (spread.var(axis=0) + 1e-12))
    counts = (counts.mean(axis=0) + new.mean(axis=0) - old.mean(axis=0) + spread).clip(0)
    whole = np.floor(counts + 1e-9).astype(int)
    # The largest remainders are rounded up, which keeps the mean.
    rank = np.argsort(np.argsort(whole - counts, axis=0, kind="stable"), axis=0)
    whole += rank < np.round((counts - whole).sum(axis=0))
    width = max(distributions.shape[1], whole.max(initial=0) + 1)
    shifted = np.pad(distributions, [(0, 0), (0, width - distributions.shape[1])])
    for frame, values in zip(frames, whole.T, strict=True):
        shifted[frame] = np.bincount(values, minlength=width) / samples
    return shifted


def _widened(root: xr.Dataset, dimension: str, size: int) -> xr.Dataset:
    return root if root.sizes[dimension] == size else root.reindex({dimension: np.arange(size)}, fill_value=0)
