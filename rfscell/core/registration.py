"""Moves of the whole field that are too large for the links to find: it may shift, turn and stretch."""

from itertools import pairwise

import numpy as np

from rfscell._ext.kdtree import PointTree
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


def _nearest_first(points: Floats, centres: Floats) -> Integers:
    return np.argsort(np.linalg.norm(points - centres[..., None, :], axis=-1), kind="stable")


class _Search:
    """Lay a small patch on the next frame in every way, and grow the best fits by closest points.

    An affine map is a matrix that takes offsets from an anchor, with a 1 appended, into the next frame.
    """

    def __init__(self, before: Floats, after: Floats) -> None:
        self._before, self._after, self.stride = before, after, 1 + len(before) // _VOTERS
        self._tree, self.voters = PointTree(after), before[:: self.stride]
        self._tolerance = _TOLERANCE * np.median(self._tree.spacings(after[:: 1 + len(after) // 50])) + 1e-300

    def _fit(self, points: Floats) -> Floats:
        """How well each set of points, along the last two axes, lies on the next frame."""
        distance = self._tree.nearest(points, radius=3 * self._tolerance)[0][..., 0]
        return np.exp(-0.5 * (distance / self._tolerance) ** 2).sum(axis=-1)

    def matched(self, voters: Floats) -> float:
        """The share of the emptier frame's detections that have a partner, roughly."""
        near = np.isfinite(self._tree.nearest(voters, radius=self._tolerance)[0])
        return float(near.mean() * min(max(len(self._before) / len(self._after), 1), 2))

    def best(self) -> Floats:
        """The move of each detection under the best affine map found."""
        before = self._before
        middle = _nearest_first(before, np.median(before, axis=0))
        anchors = before[middle[[0, min(len(before) // 4, 2 * _PATCH)]]]
        offsets = np.concatenate([before - anchors[:, None], np.ones((len(anchors), len(before), 1))], axis=2)
        outwards = np.take_along_axis(offsets, _nearest_first(before, anchors)[..., None], axis=1)
        maps = self._grown(outwards[:, None], np.array(list(map(self._laid, anchors, outwards))))
        fits = self._fit(offsets[:, None, :: self.stride] @ maps)
        anchor, tried = np.unravel_index(fits.argmax(), fits.shape)
        return offsets[anchor] @ maps[anchor, tried] - before

    def _laid(self, anchor: Floats, outwards: Floats) -> Floats:
        """The best few maps that turn the patch around an anchor, and lay the anchor on a detection."""
        d = len(anchor)
        landings = self._after[_nearest_first(self._after, anchor)[:_REACH]]
        turns, cos, sin = np.tile(np.eye(d), (len(_TURNS), 1, 1)), np.cos(_TURNS), np.sin(_TURNS)
        turns[:, :2, :2] = np.array([[cos, sin], [-sin, cos]]).transpose(2, 0, 1)
        fits = self._fit(landings[:, None, None] + outwards[1:_PATCH, :d] @ turns)
        landing, turn = np.unravel_index(np.argsort(-fits, None, "stable")[:_TRIED], fits.shape)
        return np.concatenate([turns[turn], landings[landing, None]], axis=1)

    def _grown(self, outwards: Floats, maps: Floats) -> Floats:
        """Refit maps to ever more of the offsets, which are sorted by length."""
        count, detections = _PATCH, len(self._before)
        ridge = np.diag([*[20 * self._tolerance**2] * maps.shape[-1], 0.1])
        for _ in range(int(np.log2(detections / _PATCH)) + 4):
            design = outwards[..., : count : 1 + count // _VOTERS, :]
            moved = design @ maps
            distance, nearest = self._tree.nearest(moved)
            weighted = (design * np.exp(-0.5 * (distance / (1.5 * self._tolerance)) ** 2)).swapaxes(-1, -2)
            errors = self._after[nearest[..., 0]] - moved
            maps = maps + np.linalg.solve(weighted @ design + ridge, weighted @ errors)
            count = min(2 * count, detections)
        return maps
