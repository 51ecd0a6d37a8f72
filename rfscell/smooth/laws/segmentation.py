"""The law of a segmenter's errors: clumps of cells that touch, pieces of a cell, and false objects that last.

In random finite set terms these are merged measurements (Beard, Vo and Vo, IEEE TSP 63, 2015) and extended
objects. Richer kinds would soak up whatever the plain model misfits, so each is tied to physics: only cells
that touch merge, matter is conserved, and only small false objects last.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from rfscell._ext.contacts import admitted
from rfscell.core.numerics import expit
from rfscell.core.posterior import sum_by
from rfscell.core.types import Booleans, Floats, Integers
from rfscell.model import Model
from rfscell.model.segmentation import Segmentation as Section
from rfscell.smooth.events import (
    CELLS,
    FALSE,
    HIDDEN,
    KINDS,
    MOST_CELLS,
    ONE,
    PIECE,
    PLAIN_DIVISION,
    PLAIN_LINK,
    Edges,
    Event,
    Type,
)
from rfscell.smooth.laws.arrivals import beside_density
from rfscell.smooth.laws.division import radial_density
from rfscell.smooth.laws.regression import fit_student, thinned
from rfscell.smooth.scene import Scene, squares

if TYPE_CHECKING:
    from rfscell.smooth.beliefs import Beliefs

_SMALL = 0.3  # of the median size
_LEAST_SHARE = 0.6  # of the median size, for each cell in a clump beyond the first
_STEEPNESS = (8.0, 13.0, 20.0)
_LEAST_MERGING = 0.5  # of cells that touch; or contact would spread to every neighbour
_MOST_STAYING = 0.85  # or a clump would cost nothing, and could store a cell for any later use
_FIRST_BREAKS = 0.03
_PUSHED_OUT = 0.8  # of the divisions in a clump whose daughters separate
_FEWEST = 2  # events, for a kind to count as real


class Segmentation:
    """The law under one model.

    Attributes:
        possible: Whether each detection may be of each kind, (kinds, detections).
        lasts: The probability that each, if false, is there in the next frame.
    """

    def __init__(self, scene: Scene, model: Model, step: float) -> None:
        self._step = step
        self._scene, self._model, self.given = scene, model, model.segmentation
        self.merges = min(model.detection.merges + model.detection.lasting_merges, 0.9)
        self.breaks = self.given.breaks
        self.parts = 1 - model.detection.stays_merged
        self.small = scene.size < _SMALL
        self.lasts = self.given.lasting * self.small
        self.possible = np.zeros((KINDS, len(scene)), bool)
        self.possible[[FALSE, ONE]] = True
        for cells in range(2, MOST_CELLS + 1 if self.merges else 0):
            self.possible[cells] = scene.size > _LEAST_SHARE * (cells - 1) * (1 + (cells > 2) / 3)
        if self.breaks:
            self.possible[PIECE] = self.attached > 1e-3

    def types(self) -> Iterator[Type]:
        """The events with edges that only a segmenter's errors bring about."""
        if self.given.lasting:
            yield Type(Event.LINK, FALSE, (FALSE,))
        if self.breaks:
            yield Type(Event.LINK, PIECE, (PIECE,))
            yield from (Type(event, ONE, (ONE, PIECE)) for event in (Event.BREAK, Event.REJOIN))
        for cells in range(2, MOST_CELLS + 1 if self.merges else 0):
            yield Type(Event.LINK, cells, (cells,))
            yield Type(Event.HIDDEN_DIVISION, cells - 1, (cells,))
            for event, one in product((Event.PARTING, Event.MERGER), range(1, cells)):
                yield Type(event, cells, (one, cells - one))

    def admits(self, type_: Type, edges: Edges, arms: Sequence[Integers]) -> Booleans:
        """On which edges, or pairs of edges, an event of some type can happen."""
        if type_ in (PLAIN_LINK, PLAIN_DIVISION):
            return np.ones(len(arms[0]), bool)
        hubs, leaves = edges[:2] if type_.event < Event.MERGER else edges[1::-1]
        as_hub, as_far = self.possible[type_.kind], [self.possible[kind] for kind in type_.far_kinds]
        if type_.kind == FALSE:
            as_hub = as_far[0] = self.lasts > 0
        if has_piece := type_.event in (Event.BREAK, Event.REJOIN):
            as_far[0] = as_far[0] & ~self.small  # a cell that is all specks has died
        # Only cells are followed through misses.
        prompt, slot = type_.event != Event.LINK or not CELLS[type_.kind], self._scene.slot
        allowed = np.ones(len(arms[0]), bool)
        for arm, possible in zip(arms, as_far, strict=True):
            allowed &= admitted(arm, hubs, leaves, slot, as_hub, possible, prompt)
        if has_piece:
            sizes = self._scene.size.take(leaves)
            allowed &= sizes.take(arms[0]) >= sizes.take(arms[1])
        return allowed

    def _reach(self, one: Integers, other: Integers, offset: Floats) -> Floats:
        """The distance at which two detections would touch, along their offset."""
        return self._model.detection.merge_distance * self._scene.mean_radii(one, other, offset)

    def _closeness(self, one: Integers, other: Integers) -> Floats:
        """The log distance of two detections in one frame, over that at which they touch."""
        offset = self._scene.points.take(one, axis=0) - self._scene.points.take(other, axis=0)
        return np.log(np.sqrt(squares(offset)) / self._reach(one, other, offset) + 1e-3)

    def contact(self, one: Integers, other: Integers) -> Floats:
        """From 1 for detections that surely touch to 0 for those far apart."""
        boundary = self._scene.shared_boundary(one, other)
        return expit(
            self.given.boundary * np.sqrt(boundary) - self.given.steepness * self._closeness(one, other)
        )

    def _as_piece(self, one: Integers, other: Integers) -> Floats:
        """From 1 for two detections that lie as near as a cell and its piece to 0 for those far apart."""
        law = self.given.piece
        beyond = self._closeness(one, other) - law.mean["constant"]
        return expit(4 - 2 * beyond / np.exp(law.log_scale["constant"]))

    @cached_property
    def attached(self) -> Floats:
        """How well each detection lies as the piece of a larger neighbour."""
        (one, other), attached = self._scene.close_pairs, np.zeros(len(self._scene))
        larger = self._scene.size[other] > 0.8 * self._scene.size[one]
        np.maximum.at(attached, one[larger], self._as_piece(one[larger], other[larger]))
        return attached

    def joining(self, one: Integers, other: Integers, event: Event) -> Floats:
        """The probability that a piece rejoins a cell next, or the odds that two cells merge."""
        if event == Event.REJOIN:
            return self._as_piece(one, other) * self.given.rejoins
        chance = self.merges * self.contact(one, other)
        return chance / (1 - chance)

    def after_birth(self, cells: Integers, parts: Booleans) -> Floats:
        """The factor on a clump's next event just after one of its cells divided, which pushes them apart."""
        usual = 1 - (1 - self.parts) ** (cells - 1.0)
        prompt = np.maximum(_PUSHED_OUT * (1 - self.given.hidden_divisions), usual)
        return np.where(parts, prompt / usual, (1 - prompt) / (1 - usual + 1e-9))

    def apart(self) -> Floats:
        """For each detection that holds cells, the probability that it merges with no larger neighbour.

        The odds of a merger are relative to this. A piece or a false object stays apart at no cost.
        """
        (one, other), scene = self._scene.close_pairs, self._scene
        share = (1 + np.sign(scene.size[other] - scene.size[one])) / 2 * scene.has_next[one]
        return np.exp(sum_by(one, share * np.log1p(-self.merges * self.contact(one, other)), len(scene)))

    def separation(self, one: Edges, other: Edges, event: Event) -> Floats:
        """The density of the offset between two detections that were one."""
        offset, d = one.move - other.move, self._scene.dimension
        reach, law = self._reach(one.target, other.target, offset), self._law(event)
        length = np.sqrt(squares(offset))
        if self._scene.size_name is None:  # no sharper than a false detection beside a cell, its look-alike
            usual = self._model.detection.merge_distance * np.exp(law.mean["constant"])
            return 2 * beside_density(length, usual, self._step, d)
        return radial_density(law, length / reach, {}, d) / reach**d

    def _law(self, event: Event) -> Any:
        return self.given.parting if event == Event.PARTING else self.given.piece

    def first_guess(self) -> dict[str, dict[str, Any]]:
        """Values that let learning find each error, if the segmenter makes it."""
        one, other = self._scene.close_pairs
        if not len(one):
            return {}
        nearest = np.full(len(self._scene), np.inf)
        plain = (self._scene.size[one] > _SMALL) & (self._scene.size[other] > _SMALL)
        np.minimum.at(nearest, one[plain], self._closeness(one[plain], other[plain]))
        near = np.quantile(nearest[np.isfinite(nearest)], 0.03) if plain.any() else 0.0
        distance = self._model.detection.merge_distance * float(np.exp(near))
        return {
            "detection": {"merges": _LEAST_MERGING, "merge_distance": distance, "stays_merged": 0.75},
            "segmentation": {
                "hidden_divisions": 0.1,
                "breaks": _FIRST_BREAKS,
                "lasting": 0.5,
                "elongation": 5.0 * bool(self._scene.movie.shapes),
            },
        }

    def fit(self, beliefs: "Beliefs") -> dict[str, dict[str, Any]]:
        """The section `segmentation`, and the merging in `detection`."""
        count, kinds = beliefs.count, beliefs.kinds
        exposed = self._scene.has_next
        detection: dict[str, Any] = {}
        fitted: dict[str, Any] = {}
        shift = 0.0
        if self.given.lasting:
            lasted = count(Event.LINK, FALSE)
            small = float(kinds[FALSE] @ (exposed & (self.lasts > 0)))
            fitted["lasting"] = min(lasted / (small + 1), 0.95) * (lasted > _FEWEST)
        if self.breaks:
            pieces, broken = kinds[PIECE] @ exposed, count(Event.BREAK)
            fitted |= {
                "breaks": min(broken / float(beliefs.single @ exposed + 1), 0.3) * (broken > _FEWEST),
                "rejoins": float(np.clip((count(Event.REJOIN) + 1) / (pieces + 2), 1 - _MOST_STAYING, 0.95)),
                "piece_ends": min(
                    (beliefs.total(Event.END, PIECE) @ exposed + 0.2) / (pieces - count(Event.REJOIN) + 2),
                    0.5,
                ),
                "piece": self._fit_separation(beliefs, Event.BREAK, Section().piece),
            }
        if self.merges:
            bonds, hidden = HIDDEN @ kinds, count(Event.HIDDEN_DIVISION, ONE)
            starts = beliefs.total(Event.START, 2).sum()
            shift, steepness, boundary, rate = self._fit_contact(beliefs)
            distance = self._model.detection.merge_distance * float(np.exp(shift))
            detection = {"merges": rate, "merge_distance": distance}
            detection["stays_merged"] = float(
                np.clip(1 - (count(Event.PARTING) + 1) / (bonds @ exposed + 4), 0.2, _MOST_STAYING)
            )
            detection["merges"] *= count(Event.MERGER) > 2 * _FEWEST  # a wrong clump costs many frames
            # Without masks, nothing but mergers shows that this segmenter leaves cells joined.
            shown = hidden if self._scene.movie.shapes else min(hidden, count(Event.MERGER))
            fitted |= {
                "steepness": steepness,
                "boundary": boundary,
                "hidden_divisions": min((shown + 0.1) / (hidden + count(Event.DIVISION) + 2), 0.9),
                "clumps": min((starts + 0.1) / (beliefs.starts.sum() + 5), 0.5),
                "parting": self._fit_separation(beliefs, Event.PARTING, Section().parting),
            }
        if self._scene.movie.shapes and (self.merges or self.breaks):
            one, other, weight, _ = beliefs.pairs_of(Event.PARTING if self.merges else Event.BREAK)
            fitted["elongation"] = beliefs.laws.division.fit_direction(
                one.source, one.move - other.move, weight, [0, self.given.elongation]
            )[1]
        # The laws of distance are relative to the distance of contact, which has just moved.
        for name in {"parting", "piece"} & fitted.keys():
            fitted[name] = fitted[name].model_copy(
                update={"mean": {"constant": fitted[name].mean["constant"] - shift}}
            )
        return {"detection": detection, "segmentation": fitted}

    def _fit_separation(self, beliefs: "Beliefs", event: Event, prior: Any) -> Any:
        one, other, weight, _ = beliefs.pairs_of(event)
        return fit_student(
            prior,
            self._law(event),
            self._closeness(one.target, other.target).clip(-2),
            {},
            weight,
            finest=0.05,
        )

    def _fit_contact(self, beliefs: "Beliefs") -> tuple[float, float, float, float]:
        """The best nearby change of log distance, steepness and boundary's weight, and their rate."""
        scene, real = self._scene, beliefs.real * self._scene.has_next
        first, second, merged, _ = beliefs.pairs_of(Event.MERGER)
        one, other = self._scene.close_pairs
        closeness = self._closeness(one, other)
        emphasis = expit(-3 * closeness)
        rows, trials = thinned(real[one] * real[other] / 2 * emphasis)
        trials = trials / emphasis[rows]
        cases = [(first.source, second.source), (one[rows], other[rows])]
        distances = [self._closeness(*ends) for ends in cases]
        boundaries = [np.sqrt(scene.shared_boundary(*ends)) for ends in cases]

        def fit(shift: float, steepness: float, boundary: float) -> tuple[float, float]:
            at_events, at_all = (
                expit(boundary * b - steepness * (x - shift))
                for x, b in zip(distances, boundaries, strict=True)
            )
            rate = float(np.clip((merged.sum() + 0.3) / (trials @ at_all + 1), _LEAST_MERGING, 0.9))
            return merged @ np.log(rate * at_events + 1e-12) - rate * (trials @ at_all), rate

        now, place = (
            (0.0, self.given.steepness, self.given.boundary),
            int(np.searchsorted(_STEEPNESS, self.given.steepness)),
        )
        options = [
            (shift, steepness, max(now[2] + more, 0))
            for shift in (0, -0.15, -0.05, 0.05, 0.15)
            for steepness in _STEEPNESS[max(place - 1, 0) : place + 2]
            for more in ((0, -1, 1) if scene.movie.shapes else (0,))
        ]
        best = max(options, key=lambda option: fit(*option)[0])
        return *best, fit(*best)[1]
