"""The whole movie's samples, each with those parts of a sample of the patch that the verdicts reach."""

import numpy as np

from rfscell.core.sides import connected, differences
from rfscell.core.types import Integers
from rfscell.correct.stored import Stored

_BEYOND = 16  # frames after a patch in which a sample may continue one of its cells, unless a link says more


def resampled(
    stored: Stored, samples: Integers, rows: Integers, local: Integers, seeds: Integers
) -> tuple[Integers, Integers]:
    """The detections whose predecessors may change, and their new ones in each sample.

    Those differences from the `local` samples of the `rows` are taken that reach one of the `seeds`, which
    are sides of detections.
    """
    inside = np.zeros(len(stored) + 3, bool)  # the last places stand for the negative codes
    inside[rows] = True
    followers = stored.links_at(rows).target
    stop = max(
        stored.starts[min(stored.frames(rows[-1]) + _BEYOND, len(stored.numbers))],
        followers.max(initial=0) + 1,
    )
    later = samples[:, rows[0] : stop]
    doubtful = np.flatnonzero(later.min(axis=0) != later.max(axis=0))
    follows = inside[later[0]]
    follows[doubtful] = inside[later[:, doubtful]].any(axis=0)
    columns = np.union1d(rows, rows[0] + np.flatnonzero(follows))
    old = samples[:, columns]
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
