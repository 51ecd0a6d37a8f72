"""Moves of the whole field that are too large for the links to find: it may shift, turn and stretch."""

from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from rfscell.core.types import Floats, Integers

_FEWEST = 20  # detections in a frame
_VOTERS = 300
_PATCH = 14
_REACH = 200  # how many neighbours away a detection's own successor may be
_TOLERANCE = 0.35  # of the spacing between detections
_TURNS = np.radians([0, -12, 12, -25, 25])
_TRIED = 4
_PATIENCE = 3  # failed searches, for each that succeeds


def register(points: Floats, starts: Integers, jolts: Floats) -> tuple[Floats, Floats]:
    """The field's shift before each frame, and what its turning adds to each detection's next step."""
    shifts, strain, credit = jolts.copy(), np.zeros(points.shape), _PATIENCE + 1
    for now, later in pairwise(np.flatnonzero(np.diff(starts))):
        before, after = points[starts[now] : starts[now + 1]], points[starts[later] : starts[later + 1]]
        if min(len(before), len(after)) < _FEWEST or credit <= 0:
            continue
        search = _Search(before, after)
        plain = search.matched(search.voters + shifts[later])
        if plain > 0.6:
            continue
        moves = search.best()
        if search.matched((before + moves)[:: search.stride]) < max(0.45, plain + 0.15):
            credit -= plain < 0.45
            continue
        credit += _PATIENCE
        shifts[later] = moves.mean(axis=0)
        strain[starts[now] : starts[now + 1]] = moves - shifts[later]
    return shifts, strain


class _Search:
    """Lay a small patch on the next frame in every way, and grow the best fits by closest points."""

    def __init__(self, before: Floats, after: Floats) -> None:
        self._before, self._after, self.stride = before, after, 1 + len(before) // _VOTERS
        self._tree, self.voters = (
            KDTree(after, balanced_tree=False, compact_nodes=False),
            before[:: self.stride],
        )
        self._tolerance = (
            _TOLERANCE * np.median(self._tree.query(after[:: 1 + len(after) // 50], 2)[0][:, 1]) + 1e-300
        )

    def _fit(self, points: Floats) -> Floats:
        return np.exp(
            -0.5
            * (self._tree.query(points, distance_upper_bound=3 * self._tolerance)[0] / self._tolerance) ** 2
        )

    def matched(self, voters: Floats) -> float:
        """The share of the emptier frame's detections that have a partner, roughly."""
        near = np.isfinite(self._tree.query(voters, distance_upper_bound=self._tolerance)[0])
        return float(near.mean() * np.clip(len(self._before) / len(self._after), 1, 2))

    def best(self) -> Floats:
        """The move of each detection under the best affine map found."""
        before, d = self._before, self._before.shape[1]
        middle = np.argsort(np.linalg.norm(before - np.median(before, axis=0), axis=1), kind="stable")
        maps = []
        for anchor in before[middle[[0, min(len(before) // 4, 2 * _PATCH)]]]:
            offsets = before[np.argsort(np.linalg.norm(before - anchor, axis=1), kind="stable")] - anchor
            landings = self._after[self._tree.query(anchor, min(_REACH, len(self._after)))[1]]
            turns, cos, sin = np.tile(np.eye(d), (len(_TURNS), 1, 1)), np.cos(_TURNS), np.sin(_TURNS)
            turns[:, :2, :2] = np.array([[cos, sin], [-sin, cos]]).transpose(2, 0, 1)
            fits = self._fit(landings[:, None, None] + offsets[:_PATCH] @ turns).sum(axis=2)
            for landing, turn in zip(
                *np.unravel_index(np.argsort(-fits, None, "stable")[:_TRIED], fits.shape), strict=True
            ):
                affine = self._grown(offsets, np.vstack([turns[turn], landings[landing]]))
                maps.append((before - anchor) @ affine[:d] + affine[d])
        return max(maps, key=lambda moved: self._fit(moved[:: self.stride]).sum()) - before

    def _grown(self, offsets: Floats, affine: Floats) -> Floats:
        """`offsets` are sorted by length; the map takes them, with a 1 appended, into the next frame."""
        count = _PATCH
        for _ in range(int(np.log2(len(offsets) / _PATCH)) + 4):
            design = np.c_[
                offsets[: count : 1 + count // _VOTERS], np.ones(len(offsets[: count : 1 + count // _VOTERS]))
            ]
            distance, nearest = self._tree.query(design @ affine)
            weighted = design.T * np.exp(-0.5 * (distance / (1.5 * self._tolerance)) ** 2)
            ridge = np.diag([*(20 * self._tolerance**2 for _ in affine[1:]), 0.1])
            affine = affine + np.linalg.solve(
                weighted @ design + ridge, weighted @ (self._after[nearest] - design @ affine)
            )
            count = min(2 * count, len(offsets))
        return affine
