"""OSPA between cells (Schuhmacher et al. 2008) and OSPA(2) between tracks (Beard et al. 2020)."""

from numbers import Integral

import numpy as np
import pandas as pd
from scipy.sparse import csc_array, csr_array

from rfscell.core.errors import InputError
from rfscell.core.types import Integers
from rfscell.metrics.comparison import Comparison
from rfscell.metrics.forest import Forest, count_by_frame, frame_range, read_forests
from rfscell.metrics.matching import Pairs, best_matching

_BATCH_ENTRIES = 10_000_000


def ospa(tracks: pd.DataFrame, truth: pd.DataFrame, cutoff: float, *, order: float = 1) -> pd.Series:
    """The error in positions and count in each frame, from 0 to the cut-off. It ignores identities."""
    return ospa_by_frame(Comparison(*read_forests(tracks, truth), cutoff), _checked(order))


def ospa2(tracks: pd.DataFrame, truth: pd.DataFrame, cutoff: float, *, order: float = 1) -> float:
    """The error between whole tracks, from 0 to the cut-off. Broken and swapped tracks raise it."""
    return whole_ospa2(Comparison(*read_forests(tracks, truth), cutoff), _checked(order))


def windowed_ospa2(
    tracks: pd.DataFrame, truth: pd.DataFrame, cutoff: float, *, window: int = 20, order: float = 1
) -> pd.Series:
    """OSPA(2) over the `window` frames that end at each frame."""
    order = _checked(order)
    if not isinstance(window, Integral) or window < 1:
        raise InputError(f"the window must be a whole number of frames, 1 or more, not {window}")
    found, true = read_forests(tracks, truth)
    comparison, frames = Comparison(found, true, cutoff), frame_range(found, true)
    found_when, true_when = _presence(found, frames), _presence(true, frames)
    near_frame = found.frame[comparison.near.found]
    errors = []
    for stop in range(1, len(frames) + 1):
        start = max(stop - window, 0)
        near = comparison.near.take(slice(*np.searchsorted(near_frame, frames.start + np.r_[start, stop])))
        errors.append(_ospa2(comparison, near, found_when[:, start:stop], true_when[:, start:stop], order))
    return pd.Series(errors, frames, dtype=float, name="ospa2")


def ospa_by_frame(comparison: Comparison, order: float = 1) -> pd.Series:
    found, true = comparison.found, comparison.true
    frames = frame_range(found, true)
    matches = comparison.matches if order == 1 else comparison.match(comparison.near, order)
    matched_frame = found.frame[matches.found]
    sizes = np.maximum(count_by_frame(found.frame, frames), count_by_frame(true.frame, frames))
    costs = count_by_frame(matched_frame, frames, (matches.distance / comparison.radius) ** order)
    unmatched = sizes - count_by_frame(matched_frame, frames)
    errors = comparison.radius * ((costs + unmatched) / np.maximum(sizes, 1)) ** (1 / order)
    return pd.Series(errors, frames, name="ospa")


def whole_ospa2(comparison: Comparison, order: float = 1) -> float:
    found, true = comparison.found, comparison.true
    frames = frame_range(found, true)
    return _ospa2(comparison, comparison.near, _presence(found, frames), _presence(true, frames), order)


def _presence(forest: Forest, frames: pd.RangeIndex) -> csc_array:
    """1 where a track (row) exists in a frame (column)."""
    places = forest.track, forest.frame - frames.start
    return csc_array((np.ones(len(forest), dtype=np.int8), places), shape=(forest.track_count, len(frames)))


def _ospa2(comparison: Comparison, near: Pairs, found: csc_array, true: csc_array, order: float) -> float:
    """Two tracks are as far apart as their mean cut-off distance over the frames in which either exists."""
    size = max(np.count_nonzero(presence.sum(axis=1)) for presence in (found, true))
    if not len(near.distance):
        return float(comparison.radius) if size else 0.0
    tracks = comparison.found.track[near.found], comparison.true.track[near.true]
    closeness = csr_array((1 - near.distance / comparison.radius, tracks)).tocoo()  # sums over frames
    rows, columns = closeness.coords
    costs = (1 - closeness.data / _frames_with_either(found.tocsr(), rows, true.tocsr(), columns)) ** order
    matched = costs[best_matching(rows, columns, 1 - costs)]
    return float(comparison.radius * ((matched.sum() + (size - len(matched))) / size) ** (1 / order))


def _frames_with_either(found: csr_array, rows: Integers, true: csr_array, columns: Integers) -> Integers:
    """For each pair of tracks, a batch at a time because long tracks meet many others."""
    batch = max(_BATCH_ENTRIES // found.shape[1], 1)
    batches = (slice(start, start + batch) for start in range(0, len(rows), batch))
    return np.concatenate([np.diff((found[rows[pairs]] + true[columns[pairs]]).indptr) for pairs in batches])


def _checked(order: float) -> float:
    if not 1 <= order < np.inf:
        raise InputError(f"the order must be a finite number, 1 or more, not {order}")
    return order
