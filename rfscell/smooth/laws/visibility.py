"""The law of misses: how long a cell goes unseen before, between and after its detections."""

from typing import TYPE_CHECKING, Any

import numpy as np

from rfscell._ext.misses import birth_weights
from rfscell.core.posterior import sum_by
from rfscell.core.types import Floats, Integers
from rfscell.model import Model
from rfscell.smooth.context import Context
from rfscell.smooth.events import CELLS, Edges, Event
from rfscell.smooth.scene import Scene

if TYPE_CHECKING:
    from rfscell.smooth.beliefs import Beliefs

LONGEST_GAP = 14  # frames that have detections
#: A detector that misses and invents less than this is trusted: each of its detections is reported as a cell.
FLAWLESS = 0.01
_PRIOR_CELLS = 30  # a frame's rate of misses is drawn toward the movie's, as if from this many cells
_STAYS_DARK = 0.7
_RUN_LENGTHS = 4  # after which a miss is as likely as after the one before


def unless_flawless(share: float) -> float:
    """Draw a small share of faults toward none: many inputs are corrected masks, and EM nears 0 slowly."""
    return float(share * min(share / FLAWLESS + 0.1, 1))


class Visibility:
    """Tables with a row for each frame in which a cell was last seen, and a column for each run of misses.

    Attributes:
        reappears: The probability that a cell which lives on is missed so often, and then seen undivided.
        never: The probability that it is not seen again.
        newcomers, founders: For each frame, the frames' worth of newcomers and the share of the first cells
            that are first seen in it.
        prone: For each detection, the factor that its looks and place put on a miss in the next frame.
    """

    def __init__(self, scene: Scene, model: Model, context: Context) -> None:
        self._scene, self._model, frames = scene, model, len(scene.times)
        longest = LONGEST_GAP if model.limits.longest_gap is None else model.limits.longest_gap
        self.runs = np.arange(min(max(longest, LONGEST_GAP), frames) + 1)
        self.missed = (
            np.full(frames, max(model.detection.plain_miss(), 1e-9))
            if context.missed is None
            else context.missed
        )
        death, _, hazard = np.maximum(model.fate.typical(), [1e-9, 0, 0])
        self.hazard = hazard * model.fate.missed_mothers
        # The first row stands for the time before the movie.
        later = np.minimum(np.arange(frames + 1)[:, None] + self.runs, frames)
        missed = 1 - (1 - np.append(self.missed, 1)[later]) * (
            1 - model.detection.persistence(len(self.runs))
        )
        times = np.r_[scene.times[0] - 1, scene.times, scene.times[-1] + 1]
        waited = np.maximum(times[later + 1] - times[:-1, None] - 1, 0)
        unseen = np.cumprod(np.c_[np.ones(frames + 1), missed[:, :-1]], axis=1) * (later < frames)
        returns = unseen * (1 - missed) * (1 - min(death, 0.5)) ** waited
        undivided = (1 - min(self.hazard, 0.5)) ** waited
        self.unseen, self.reappears = (
            (unseen * (1 - death) ** waited * undivided)[1:],
            (returns * undivided)[1:],
        )
        self.never = np.maximum(1 - returns.sum(axis=1), 0)[1:]
        still_there = unseen * (1 - min(death, 0.5)) ** np.maximum(times[later] - times[:-1, None], 0)
        self._lingers = (still_there * missed - np.cumsum(returns[:, ::-1], axis=1)[:, ::-1] + returns)[
            1:
        ].clip(0)
        born = np.arange(frames)[:, None] - self.runs
        first_seen = (returns * undivided)[np.maximum(born, 0), self.runs]
        self._arrivals = np.stack(
            [first_seen * (born > 0) * np.diff(times)[np.maximum(born, 0)], first_seen * (born == 0)]
        )
        self.newcomers, self.founders = self._arrivals.sum(axis=2)
        odds, usual = (
            model.appearance.ratio("missed", scene.feature),
            np.append(self.missed[1:], 1)[scene.slot],
        )
        if_seen = 1 / (1 - usual + usual * odds)
        self.prone = odds * if_seen
        self._first_factors = np.column_stack([if_seen, self.prone])

    def skipped(self, edges: Edges) -> Integers:
        """The frames with detections that each edge passes over."""
        return self._scene.slot.take(edges.target) - self._scene.slot.take(edges.source) - 1

    def across(self, edges: Edges) -> Floats:
        """The probability of each edge's misses, and of the detection that ends them."""
        slot = self._scene.slot.take(edges.source)
        skipped = np.minimum(self._scene.slot.take(edges.target) - slot - 1, self.runs[-1])
        factor = self._first_factors.take(2 * edges.source + (skipped > 0))
        return self.reappears.take(slot * len(self.runs) + skipped) * factor

    def births(self, one: Edges, other: Edges, prompt: Floats, late: Floats, waits: int) -> Floats:
        """For two daughters, the weight of their mother's dividing after 0, 1, 2, ... misses of her own.

        `prompt` and `late` are her chances to divide at once and, relative to a typical cell, when missed.
        The last of the `waits` stands for all longer ones.
        """
        slot, runs = self._scene.slot.take(one.source), np.array([self.skipped(one), self.skipped(other)])
        late, empty = late * self.hazard, np.diff(self._scene.times, append=0).take(slot) - 1
        return birth_weights(
            slot,
            np.minimum(runs, self.runs[-1]),
            prompt * (1 - (self._model.detection.dark_divisions or 0)) + late * empty,
            late * self.prone.take(one.source),
            prompt * self._dark(slot, *runs),
            self.unseen,
            self.reappears,
            waits,
        )

    def _dark(self, slot: Integers, run: Integers, other_run: Integers) -> Floats:
        """The probability that a division lies in a dark spell, which ends for both daughters at once."""
        seen = 1 - self.missed.take(slot + run + 1)
        return self.dark_spell(np.arange(len(self.missed))).take(run) * seen**2 * (run == other_run)

    def dark_spell(self, run: Integers) -> Floats:
        """The share of divisions that lie in a dark spell of so many frames."""
        share = self._model.detection.dark_divisions or 0
        return share * (1 - _STAYS_DARK) * _STAYS_DARK ** (run - 1.0) * (run > 0)

    def _dark_divisions(self, beliefs: "Beliefs") -> tuple[Edges, Floats]:
        """An edge of each division, and the probability of that division in a dark spell."""
        one, other, weight, _ = beliefs.pairs_of(Event.DIVISION)
        dark = beliefs.laws.fates.divides[one.source] * self._dark(
            self._scene.slot[one.source], self.skipped(one), self.skipped(other)
        )
        return one, weight * np.minimum(dark / (beliefs.laws.division_times(one, other, 1)[:, 0] + 1e-300), 1)

    def lingering(self, rows: Integers) -> Floats:
        """The probability that a living cell is there 1, 2, ... frames later, and is never seen again."""
        return self._lingers[self._scene.slot[rows]] * self.prone[rows, None]

    def waiting(self, rows: Integers, newcomers: Floats, founders: Floats) -> Floats:
        """The probability that a cell was there 1, 2, ... frames before it was first seen."""
        arrivals = self._arrivals[:, self._scene.slot[rows]]
        runs = arrivals[0] * newcomers[:, None] + arrivals[1] * founders[:, None] + 1e-300
        at_least = np.cumsum(runs[:, ::-1], axis=1)[:, ::-1]
        return at_least[:, 1:] / at_least[:, :1]

    def _tally(self, beliefs: "Beliefs") -> Floats:
        """The expected runs of misses that end in a detection, dark spells aside, shaped like the tables."""
        arms = beliefs.arms
        arms = arms.take((CELLS[arms.kind] > 0) & (arms.event <= Event.DIVISION))
        slot, shape, (edges, dark) = self._scene.slot, self.reappears.shape, self._dark_divisions(beliefs)
        source, target = np.r_[arms.source, edges.source], np.r_[arms.target, edges.target]
        run = np.minimum(slot[target] - slot[source] - 1, self.runs[-1])
        runs = sum_by(slot[source] * shape[1] + run, np.r_[arms.probability, -2 * dark], np.prod(shape))
        return runs.clip(0).reshape(shape)

    def by_frame(self, beliefs: "Beliefs") -> Floats | None:
        """The probability in each frame that a cell which was just seen is missed."""
        if self._model.detection.known and not self._model.detection.by_frame:
            return None
        runs, usual = self._tally(beliefs), max(self._model.detection.plain_miss(), 1e-9)
        missed, tried = np.r_[0, runs[:-1, 1:].sum(axis=1)], np.r_[0, runs[:-1].sum(axis=1)]
        # Toward the movie's end, a miss is ever less likely to be seen to end.
        shown = np.r_[1, (self.reappears[:-1, 1:].sum(axis=1) + 1e-12) / self.missed[1:]].clip(1e-3, 1)
        tried = (tried - missed) * shown + missed
        if not (detection := self._model.detection).known:  # the movie's own rate, under the model's prior
            usual = (missed.sum() + detection.prior_strength * usual) / (
                tried.sum() + detection.prior_strength
            )
        return ((missed + _PRIOR_CELLS * usual) / (tried + _PRIOR_CELLS)).clip(1e-9, 0.99)

    def fit(self, beliefs: "Beliefs", hidden: float) -> dict[str, Any]:
        """The misses in the section `detection`. `hidden` counts the cells in another's detection."""
        runs, fates = self._tally(beliefs).sum(axis=0), beliefs.laws.fates
        reaching = np.cumsum(runs[::-1])[::-1]
        # Runs that end in a death, or with the movie, are not seen as such.
        ended = np.flatnonzero(beliefs.ends > 0.02)
        cut = beliefs.ends[ended] @ fates.lingering(ended)
        missed = np.append(reaching[1:], 0) + cut
        tried = missed + runs
        plain = min(unless_flawless((missed[0] + 0.5) / (tried[0] + 5)), 0.9)
        stays, chance = [], plain + 0.1 * (1 - plain)
        for length in range(1, _RUN_LENGTHS + 1):
            longer = slice(length, length + 1 if length < _RUN_LENGTHS else -1)
            chance = (missed[longer].sum() + 5 * chance) / (tried[longer].sum() + 5)
            stays.append(float(np.clip((chance - plain) / (1 - plain), 0, 0.9)))
        dark = self._dark_divisions(beliefs)[1].sum()
        merged = min(hidden / (hidden + tried[0] + 1), 0.9) * (1 - plain)
        return {
            "probability": 1 - plain - merged,
            "merged_share": min(merged / (plain + merged), 1 - 1e-9),
            "stays_missed": stays,
            "dark_divisions": float(min((dark + 0.05) / (beliefs.count(Event.DIVISION) + 3), 0.9)),
        }
