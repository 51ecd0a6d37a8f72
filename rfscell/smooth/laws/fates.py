"""The law of fates: a cell dies, leaves, divides or lives on (Nguyen et al. 2021, section III-C)."""

from typing import TYPE_CHECKING, Any

import numpy as np

from rfscell._ext.ages import age_factors
from rfscell.core.numerics import rising_fit
from rfscell.core.types import Floats, Integers
from rfscell.model import Model
from rfscell.smooth.context import Context
from rfscell.smooth.events import CELLS, Event
from rfscell.smooth.laws.regression import rounded
from rfscell.smooth.laws.steps import Steps
from rfscell.smooth.laws.visibility import Visibility
from rfscell.smooth.scene import Scene

if TYPE_CHECKING:
    from rfscell.smooth.beliefs import Beliefs

_TINY = 1e-9
_MOST_LIKELY = 0.95
_MOST_AGES = 96
_YOUNG = 5  # frames
_MITOTIC_DIVIDES = 0.9
_UNANNOUNCED = 0.1  # the share of divisions that no mitotic look announces


def newborn_prior(frames: int) -> Floats:
    """The hazard by age before any evidence: a cell rarely divides again within a few frames."""
    return 1 - 0.9 * np.exp(-np.arange(max(min(frames, _MOST_AGES), 2)) / 3)


def _scaled(hazard: Floats, factor: Floats | float) -> Floats:
    return np.minimum(hazard * factor / (1 + hazard * np.maximum(np.subtract(factor, 1), 0)), _MOST_LIKELY)


class Fates:
    """The probabilities for the single cell in each detection.

    Attributes:
        likelihoods: Of its looks as a cell of either mode, and as a false detection.
        mitotic: That it is mitotic, from its looks alone.
        hazard: That it divides next, from its looks alone.
        ends: That it is never detected again.
    """

    def __init__(
        self, scene: Scene, model: Model, context: Context, steps: Steps, visibility: Visibility
    ) -> None:
        self._scene, self._model, self._visibility, fate = scene, model, visibility, model.fate
        normal, mitotic, false = scene.likelihoods(model.appearance).T
        # Where mothers are rarely missed, more of the detected cells are mothers.
        enriched = 1 / self._seen_mothers(fate.missed_mothers)
        share = min(enriched * fate.becomes_mitotic, 1)
        cell = (1 - share) * normal + share * mitotic
        self.mitotic, self.false_ratio = share * mitotic / cell, false / cell
        change, (dying, dividing) = np.subtract(fate.mitotic, fate.normal), context.tempo[:, scene.slot]
        death = np.maximum(fate.normal[0] + self.mitotic * change[0], _TINY)
        self._mortality = _scaled(death, model.appearance.ratio("dying", scene.feature))
        self.dies = _scaled(self._mortality, dying)
        # The edge is nearer for a cell that the flow is carrying out.
        moved = np.diff(steps.shift + scene.stage[scene.times], axis=0, append=np.nan)
        leaving = scene.movie.points + np.nan_to_num(moved)[scene.slot] + steps.flow
        self._at_edge = model.field.nearness_to_edge(leaving, model.birth.edge_width)
        self.leaves = (1 - self.dies) * min(fate.exits, _MOST_LIKELY) * self._at_edge
        self.lives = 1 - self.dies - self.leaves
        self.hazard = enriched * fate.normal[2] + self.mitotic * change[2]
        self._fertility = _scaled(self.hazard, context.as_mother)
        self.divides = self.lives * np.minimum(_scaled(self._fertility, dividing) / (1 - death + _TINY), 1)
        self.survives = np.maximum(self.lives - self.divides, _TINY)
        self.unseen_mother = self.survives * context.as_mother * dividing
        self.clump_divides = _scaled(np.full(len(scene), fate.typical()[2]), context.as_mother * dividing)
        self.ends = self.dies + self.leaves + self.lives * visibility.never[scene.slot] * visibility.prone

    def _seen_mothers(self, missed_mothers: float) -> float:
        """The rate of division among all cells, over that among the detected ones."""
        return 1 + self._model.detection.plain_miss() * (missed_mothers - 1)

    def lingering(self, rows: Integers) -> Floats:
        """The probability that a cell is there 1, 2, ... frames after its last detection."""
        stays = (1 - self.leaves[rows, None]) ** self._visibility.runs  # it may yet leave while it is missed
        return self._visibility.lingering(rows) * stays * (self.lives / self.ends)[rows, None]

    def losses(self, beliefs: "Beliefs") -> tuple[Floats, Floats]:
        """The probabilities that each detection's cell dies, and leaves the field, before the next frame."""
        share = beliefs.ends / self.ends
        return share * self.dies, share * self.leaves

    def _exposed(self, beliefs: "Beliefs") -> Floats:
        return beliefs.single * self._scene.has_next

    def tempo(self, beliefs: "Beliefs") -> Floats:
        """Each frame's deaths and divisions over those expected, shrunk toward 1 by what chance explains."""
        scene, exposed, factors = self._scene, self._exposed(beliefs), []
        for events, chance in (
            (self.losses(beliefs)[0], self._mortality),
            (beliefs.divides_next, self._fertility),
        ):
            observed, expected = scene.by_slot(events), scene.by_slot(exposed * chance)
            # An excerpt's pace may differ from the whole movie's; but broad laws misjudge it.
            if not scene.movie.excerpt or beliefs.laws.context.breadth > 1:
                expected *= (observed.sum() + 1) / (expected.sum() + 1)
            # Soft counts scatter less than whole ones; hence the half.
            excess = np.sum((observed - expected) ** 2 - observed / 2) / (np.sum(expected**2) + 10)
            strength = 1 / np.clip(excess * self._model.fate.by_frame, 1e-9, 1)
            factors.append((observed + strength) / (expected + strength))
        return np.array(factors)

    def age_factors(self, beliefs: "Beliefs") -> tuple[Floats, Floats]:
        """Each detection's factor on a division as the mother and, looking backward, as a daughter."""
        ratio = np.array(self._model.fate.age_hazard or [1.0])
        backward = np.minimum(np.maximum.accumulate(ratio), 1)
        backward = backward[: 1 + np.count_nonzero(backward < backward[-1] - 0.01)]
        return self._ages(beliefs, ratio, True)[0], self._ages(beliefs, backward, False)[0]

    def _ages(
        self, beliefs: "Beliefs", ratio: Floats, forward: bool, *tallied: Floats
    ) -> tuple[Floats, Floats]:
        if len(ratio) < 2:
            return np.ones(len(self._scene)), np.zeros((2, len(ratio)))
        arms = beliefs.arms
        near, far, meeting = arms.source, arms.target, arms.event == Event.MERGER
        if not forward:
            near, far, meeting = far, near, (arms.event == Event.DIVISION) | (arms.event == Event.PARTING)
        # Where two arms meet, each brings half of the ages.
        weight = arms.probability * (CELLS > 0).take(arms.kind) * (1 - meeting / 2)
        resets = ((arms.event == Event.DIVISION) | (arms.event == Event.HIDDEN_DIVISION)).view(np.uint8)
        links = near, far, arms.gap, weight, resets
        return age_factors(self._scene.starts, *links, ratio.astype(np.float32), forward, *tallied)

    def fit(self, beliefs: "Beliefs") -> dict[str, Any]:
        """The section `fate`."""
        exposed, prompt = self._exposed(beliefs), beliefs.divides_next.sum()
        seen_rate = (prompt + 0.3) / (exposed.sum() + 30)
        late, missed = beliefs.divides.sum() - prompt, exposed.sum() * self._model.detection.plain_miss()
        missed_mothers = float(np.clip((late + 3) / (missed * seen_rate + 3), 0.02, 1.5))
        died, left = (losses @ (exposed > 0) for losses in self.losses(beliefs))
        death = min((died + 0.3) / (exposed.sum() + 30), 0.3)
        rate = min(seen_rate * self._seen_mothers(missed_mothers), 0.3)
        mitotic = rate * (1 - _UNANNOUNCED) / _MITOTIC_DIVIDES
        unannounced = rate * _UNANNOUNCED / (1 - mitotic)
        return {
            "normal": (death, 1 - death - unannounced, unannounced),
            "mitotic": (
                death * (1 - _MITOTIC_DIVIDES),
                (1 - death) * (1 - _MITOTIC_DIVIDES),
                _MITOTIC_DIVIDES,
            ),
            **dict.fromkeys(["becomes_mitotic", "stays_mitotic", "born_mitotic"], mitotic),
            "exits": float(np.clip((left + 0.1) / (exposed @ self._at_edge + 1), 1e-3, 0.9)),
            "missed_mothers": missed_mothers,
            "age_hazard": self._fit_ages(beliefs),
        }

    def _fit_ages(self, beliefs: "Beliefs") -> list[float]:
        """Divisions at each age over those that looks alone would give, smoothed more at greater ages."""
        if len(self._model.fate.age_hazard) < 2:
            return []
        tallied = self._exposed(beliefs) * self.hazard, beliefs.divides_next
        exposure, divided = self._ages(beliefs, np.array(self._model.fate.age_hazard), True, *tallied)[1]
        root = np.sqrt(np.arange(len(exposure)) + 1.0)
        kernel = np.exp(-0.5 * ((root[:, None] - root) / 0.25) ** 2)
        ratio = (kernel @ divided + newborn_prior(len(root))) / (kernel @ exposure + 1)
        # Newborns that seem to divide more than older cells are one cell that the detector keeps splitting.
        rising = slice(_YOUNG + int(np.argmax(np.append(ratio[_YOUNG:], 0))) + 1)
        weights = (kernel @ exposure / kernel.sum(axis=1) + 1)[rising]
        ratio[rising] = rising_fit(ratio[rising], weights)
        return rounded(np.clip(ratio, 0.01, np.minimum(1 + (np.arange(len(root)) / _YOUNG) ** 4, 10)))
