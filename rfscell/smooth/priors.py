"""What the model expects of each detection before any link is weighed."""

from functools import cached_property

import numpy as np

from rfscell.core.types import Floats, Integers
from rfscell.model import Model
from rfscell.model.detection import Detection
from rfscell.smooth.context import Context
from rfscell.smooth.placement import placement_parts, placement_shares
from rfscell.smooth.scene import Scene

_TINY = 1e-9
_MOST_LIKELY = 0.95


def seen_mothers(detection: Detection, missed_mothers: float) -> float:
    """The rate of division among all cells, over that among the detected ones."""
    plain = detection.plain_miss()
    return 1 - plain + plain * missed_mothers


class Priors:
    """Fates and intensities for each detection, and the chances of going unseen in each frame.

    Attributes:
        missed: The probability that a cell which touches no other is missed, in each frame.
        mitotic: The probability that a detection's cell is mitotic, from its looks alone.
        hazard: The probability that it divides next, from its looks alone.
        loss_parts: The probabilities that it dies, leaves the field, and is lost in a neighbour.
        mortality, fertility: Its chances to die and to divide, whatever the frame.
        clutter: The intensity of false detections there, in which its looks count.
        birth: That of newcomers.
    """

    def __init__(self, scene: Scene, model: Model, context: Context) -> None:
        self._scene, self._model, self.missed = scene, model, context.missed
        self._weigh_looks()
        self._locate(context)
        self._decide_fates(context)

    def _weigh_looks(self) -> None:
        scene, model, fate, clutter = self._scene, self._model, self._model.fate, self._model.clutter
        self.likelihoods = scene.likelihoods(model.appearance)
        # Where mothers are rarely missed, more of the detected cells are mothers.
        self._enriched = 1 / seen_mothers(model.detection, fate.missed_mothers)
        share = min(self._enriched * fate.becomes_mitotic, 1)
        normal, mitotic = self.likelihoods[:, :2].T * [[1 - share], [share]]
        self.mitotic = mitotic / (normal + mitotic)
        rate = clutter.rate if clutter.known else clutter.candidates * clutter.birth
        density = placement_shares(clutter) @ placement_parts(scene, model, clutter)
        self.clutter = max(rate, _TINY) * density * self.likelihoods[:, 2] / (normal + mitotic)

    def _locate(self, context: Context) -> None:
        """The edge is nearer for a cell that the flow is carrying out, or has just carried in."""
        scene, model, detection = self._scene, self._model, self._model.detection
        field, points = context.drift + scene.stage, scene.movie.points
        moved = np.diff(field, axis=0, prepend=field[:1], append=field[-1:])
        leaving = points + moved[scene.frame + 1] + context.flow(model)
        entering = points - moved[scene.frame] - context.inflow
        self.at_edge = model.field.nearness_to_edge(leaving, model.birth.edge_width)
        self._from_edge = model.field.nearness_to_edge(entering, model.birth.edge_width)
        self.touching: Floats = np.zeros(len(scene))
        if detection.merges or detection.lasting_merges:
            self.touching = scene.touching(detection.merge_distance, context.real)
        self.hides = detection.merges * self.touching

    def _decide_fates(self, context: Context) -> None:
        fate, (dying, dividing) = self._model.fate, context.tempo[:, self._scene.frame]
        change = np.subtract(fate.mitotic, fate.normal)
        death = np.maximum(fate.normal[0] + self.mitotic * change[0], _TINY)
        self.mortality = _scaled(death, self.likelihoods[:, 3])
        absorbed = self._model.detection.lasting_merges * self.touching
        self.loss_parts = np.stack([_scaled(self.mortality, dying), fate.exits * self.at_edge, absorbed])
        self.dies = 1 - np.prod(1 - self.loss_parts, axis=0)
        self.hazard = self._enriched * fate.normal[2] + self.mitotic * change[2]
        self.fertility = _scaled(self.hazard, context.age_factor)
        fertile = _scaled(self.fertility, dividing) / np.maximum(1 - death, _TINY)  # given that it lives
        self.divides = (1 - self.dies) * np.minimum(fertile, 1)
        self.survives = np.maximum(1 - self.dies - self.divides, _TINY)
        # A missed cell has no looks to go by.
        self.death, _, hazard = np.maximum(fate.typical(), [_TINY, 0, 0])
        hazard *= self._enriched * fate.missed_mothers
        self.divides_later = _scaled(np.full(len(dying), hazard), context.age_factor)
        self.lasts = max(1 - self.death - hazard, _TINY)

    @cached_property
    def _first_frame(self) -> int:
        return int(self._scene.frame[0])

    @cached_property
    def _unseen_since(self) -> tuple[Floats, Floats]:
        """Cells never yet detected in each frame: frames' worth of newcomers, and the share of the first."""
        newcomers, founders = np.zeros((2, len(self.missed)))
        founders[self._first_frame] = 1
        for frame in range(self._first_frame + 1, len(self.missed)):
            kept = self.lasts * self._missed_somehow[frame - 1]
            newcomers[frame], founders[frame] = 1 + kept * newcomers[frame - 1], kept * founders[frame - 1]
        return newcomers, founders

    @cached_property
    def _missed_somehow(self) -> Floats:
        detection = self._model.detection
        return np.minimum(self.missed + detection.merged_share * (1 - detection.probability), 1)

    @cached_property
    def _arrivals(self) -> Floats:
        """A frame's newcomers at each detection, by placement and then at the edge; and the first cells."""
        scene, model, birth = self._scene, self._model, self._model.birth
        parts, volume = placement_parts(scene, model, birth), model.field.volume
        rate, founders = birth.rate, birth.initial_count
        if birth.kind != "uniform":
            at_sites = sum(site.probability for site in birth.sites)
            rate = at_sites or min(rate, birth.probability * scene.mean_count)
            founders = scene.counts[self._first_frame] / 2
        rate = max(rate, _TINY)
        among = np.maximum(parts[1] * scene.mean_count / scene.counts[scene.frame], parts[0])
        edge = rate * (birth.edge_gain - 1) * self._from_edge / volume
        return np.vstack(
            [rate * placement_shares(birth)[:, None] * parts, edge, max(founders, _TINY) * among]
        )

    @cached_property
    def birth_parts(self) -> Floats:
        """The intensity of first detections, by the rows of `_arrivals`."""
        newcomers, founders = (share[self._scene.frame] for share in self._unseen_since)
        return np.vstack([self._arrivals[:-1] * newcomers, self._arrivals[-1] * founders])

    @cached_property
    def birth(self) -> Floats:
        """Cells at each detection that were never detected before."""
        return self.birth_parts.sum(axis=0)

    @cached_property
    def _never_seen_again(self) -> tuple[Floats, Floats]:
        """For a cell that is missed, or merged, in each frame; with one frame more, past the movie's end."""
        stays = self._model.detection.stays_merged
        last = int(self._scene.frame[-1])
        missed, merged = np.ones((2, len(self.missed) + 1))
        for frame in range(last - 1, -1, -1):
            missed[frame] = self.death + self.lasts * self.missed[frame + 1] * missed[frame + 1]
            merged[frame] = self.death + self.lasts * stays * merged[frame + 1]
        return missed, merged

    @cached_property
    def ends(self) -> Floats:
        """The probability that a detection's cell is never detected again."""
        frame = self._scene.frame
        unseen = self._lingering(np.arange(len(frame)), 1)[:, 0]
        return np.where(frame == frame[-1], 1, self.dies + unseen)

    def _lingering(self, rows: Integers, frames: int) -> Floats:
        missed, merged = self._never_seen_again
        later = self._scene.frame[rows, None] + np.arange(1, frames + 1)
        inside, later = later <= self._scene.frame[-1], np.minimum(later, len(self.missed) - 1)
        hides, stays = self.hides[rows, None], self._model.detection.stays_merged
        leaves = self.loss_parts[1, rows, None]  # as it may yet do while it is missed
        apart = (1 - hides) * np.cumprod(self.missed[later], axis=1) * (1 - leaves) ** np.arange(frames)
        apart *= leaves + (1 - leaves) * missed[later]
        within = hides * stays ** np.arange(frames) * merged[later]
        return inside * self.survives[rows, None] * self.lasts ** np.arange(frames) * (apart + within)

    def lingering(self, rows: Integers, frames: int) -> Floats:
        """The probability that a cell exists 1, 2, ... frames after its last detection."""
        return self._lingering(rows, frames) / self.ends[rows, None]

    def waiting(self, rows: Integers, frames: int) -> Floats:
        """The probability that a cell exists 1, 2, ... frames before its first detection."""
        earlier = self._scene.frame[rows, None] - np.arange(1, frames + 1)
        inside, earlier = earlier >= self._first_frame, np.maximum(earlier, 0)
        newcomers, founders = (share[earlier] for share in self._unseen_since)
        arrivals = self._arrivals[:, rows, None]
        there = arrivals[:-1].sum(axis=0) * newcomers + arrivals[-1] * founders
        unseen = np.cumprod(self.lasts * self._missed_somehow[earlier], axis=1)
        return inside * unseen * there / self.birth[rows, None]

    def never_detected(self, cells: Floats, division_rate: float) -> Floats:
        """The expected daughters, newcomers and first cells in each frame that no detection ever shows."""
        arriving = 2 * division_rate * np.r_[0, cells[:-1]] + self._model.birth.rate
        arriving[self._first_frame] = cells[self._first_frame]
        so_far = np.zeros(len(cells) + 1)  # the last place stands for the frame before the first
        for frame in range(self._first_frame, self._scene.frame[-1] + 1):
            so_far[frame] = self.missed[frame] * (arriving[frame] + self.lasts * so_far[frame - 1])
        return (so_far * self._never_seen_again[0])[:-1]


def _scaled(hazard: Floats, factor: Floats | float) -> Floats:
    return np.minimum(hazard * factor / (1 + hazard * np.maximum(np.subtract(factor, 1), 0)), _MOST_LIKELY)
