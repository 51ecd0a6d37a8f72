"""Fitting what the detector misses and invents, and where newcomers appear."""

from typing import Any, NamedTuple

import numpy as np

from rfscell.core.posterior import sum_by
from rfscell.core.types import Floats
from rfscell.model import Model
from rfscell.model.detection import Placement
from rfscell.smooth.graph import Graph
from rfscell.smooth.placement import placement_parts, placement_shares
from rfscell.smooth.scene import Scene
from rfscell.smooth.smoother import FLAWLESS

_FEWEST_EVENTS = 3
_TOUCH_ODDS = 1.5
# In a tissue, dying cells shrink and touch too, so with no other sign of merging the effect must be large.
_TOUCH_ODDS_ALONE = 4
_MERGE_EVIDENCE = 8  # the gain in log likelihood for which merging counts as real
_SHARE_ROUNDS = 12  # the densities overlap, so the shares move slowly
_SMALLEST_SHARE = 0.01  # lets a way of being placed come back


def _unless_flawless(share: float) -> float:
    """Draw a small share of faults toward none: many inputs are corrected masks, and EM nears 0 slowly."""
    return float(share * min(share / FLAWLESS + 0.1, 1))


def fit_detection(graph: Graph, model: Model) -> dict[str, Any]:
    """The section `detection`."""
    filled = graph.scene.counts > 0
    plain, merged = (part[filled].sum() for part in graph.unseen)
    unseen = plain + merged + 0.5
    fitted = {"probability": max(1 - _unless_flawless(unseen / (unseen + graph.real.sum() + 4.5)), 0.1)}
    links, detection = graph.links, model.detection
    if detection.lasting_merges:
        lasting = _lost_for_good(graph, 2).sum() / (graph.real @ graph.priors.touching + 1)
        fitted["lasting_merges"] = float(np.clip(lasting, 1e-3, 0.5))
    single = links.probability * ~links.parts
    missed = sum_by(links.source, single * (links.gap > 1), len(graph.scene))
    if not (hiding := _touch_effect(graph, missed, _linked(graph), _TOUCH_ODDS)):
        return fitted | {"merges": 0.0, "merged_share": 0.0}
    hidden = single * graph.ways["aside"][links.option]
    stays = (hidden @ np.maximum(links.gap - 2, 0) + 3) / (hidden @ (links.gap - 1) + 5)
    return fitted | {
        "merges": hiding.rise,
        "merge_distance": hiding.distance,
        "stays_merged": float(np.clip(stays, 0.1, 0.9)),
        "merged_share": float(min(merged / unseen, 0.95)),
    }


def find_fragments(graph: Graph, model: Model) -> dict[str, dict[str, Any]]:
    """Switch on splits and lasting merges if tracks tend to end on touching another; else nothing.

    Ask only once the rest has settled: until then, deaths are too few and those beside a cell come first.
    """
    lost = _lost_for_good(graph, 0)
    least_odds = _TOUCH_ODDS if model.detection.merges else _TOUCH_ODDS_ALONE
    found = _touch_effect(graph, lost, _linked(graph) + lost, least_odds)
    if model.detection.lasting_merges or not found:
        return {}
    distance = model.detection.merge_distance if model.detection.merges else found.distance
    return {
        "detection": {"lasting_merges": min(found.rise, 0.5), "merge_distance": distance},
        "birth": {
            "rate": model.birth.rate + float(lost.sum()) / len(graph.scene.counts),
            "among_cells": 0.1,
            "beside_cells": 0.8,
            "beside_distance": float(np.average(np.minimum(graph.scene.nearest, 2 * distance), weights=lost)),
        },
    }


def _linked(graph: Graph) -> Floats:
    """The probability that each detection's cell is detected again, undivided."""
    return sum_by(graph.links.source, graph.links.probability * ~graph.links.parts, len(graph.scene))


def _lost_for_good(graph: Graph, cause: int) -> Floats:
    """Losses of tracks. What ends where it begins is as good as clutter, and says nothing of cells."""
    return graph.losses[cause] * (1 - graph.begins)


class _TouchEffect(NamedTuple):
    """How much likelier something is for a cell that touches another, and within what distance."""

    evidence: float
    rise: float
    distance: float


def _touch_effect(graph: Graph, events: Floats, trials: Floats, least_odds: float) -> _TouchEffect | None:
    """The effect of touching on some event, if it is clear and multiplies its odds by enough."""
    scene, found = graph.scene, []
    usable = (trials > 0.05) & np.isfinite(scene.nearest) & (scene.nearest > 0)
    events, trials = events[usable], trials[usable]
    if events.sum() < _FEWEST_EVENTS:
        return None

    def fit(chance: Floats | float) -> float:
        chance = np.clip(chance, 1e-4, 0.95)
        return float(np.sum(events * np.log(chance) + (trials - events) * np.log(1 - chance)))

    mean = events.sum() / trials.sum()
    for distance in np.quantile(scene.nearest[usable], [0.01, 0.05, 0.15, 0.3, 0.5]):
        near = scene.touching(distance, graph.real)[usable]
        centred = near - np.average(near, weights=trials)
        slope = centred @ events / (centred**2 @ trials + 1e-9)
        plain = max(mean + slope * (centred[0] - near[0]), 0.1 * mean)
        exposed, touched = near[0] - centred[0], near @ events / events.sum()
        if slope > 0 and touched * (1 - exposed) > least_odds * exposed * (1 - touched):
            found.append(
                _TouchEffect(
                    fit(plain + slope * near) - fit(mean),
                    float(min(slope / (1 - plain), 0.9)),
                    float(distance),
                )
            )
    return max((effect for effect in found if effect.evidence > _MERGE_EVIDENCE), default=None)


def _placement(scene: Scene, placement: Placement, model: Model, weight: Floats) -> dict[str, float]:
    """The shares of a placement, from each detection's probability of having appeared that way."""
    rows = np.flatnonzero(weight > 1e-3)
    weight, densities, shares = (
        weight[rows],
        placement_parts(scene, model, placement)[:, rows],
        placement_shares(placement),
    )
    for _ in range(_SHARE_ROUNDS):
        parts = shares[:, None] * densities * (weight / (shares @ densities))
        shares = np.maximum((parts.sum(axis=1) + 0.1) / (weight.sum() + 0.3), _SMALLEST_SHARE)
        shares /= shares.sum()
    offsets = np.log(np.clip(scene.nearest[rows] / placement.beside_distance, 0.1, 10))
    return {
        "among_cells": float(shares[1]),
        "beside_cells": float(shares[2]),
        "beside_distance": float(
            placement.beside_distance * np.exp(parts[2] @ offsets / (parts[2].sum() + 1))
        ),
    }


def _beside_distance(scene: Scene, model: Model, weight: Floats) -> float:
    """The current distance, or a far better one: EM cannot reach what its density does not cover."""
    rows = np.flatnonzero((weight > 0.05) & np.isfinite(scene.nearest))
    if not len(rows):
        return model.clutter.beside_distance
    step, among = float(model.step_sd(scene.dimension).mean()), scene.among_cells(model.field.volume)[rows]
    usual = np.quantile(scene.nearest[rows], [0.1, 0.5], weights=weight[rows], method="inverted_cdf")
    distances = [model.clutter.beside_distance, *np.maximum(usual, step)]
    fits = [weight[rows] @ np.log(among + scene.beside_cells(one, step)[rows]) for one in distances]
    return float(distances[np.argmax(np.subtract(fits, [0, 5, 5]))])


def fit_clutter(graph: Graph, model: Model) -> dict[str, Any]:
    """The section `clutter`."""
    false = 1 - graph.real
    model = model.replace(clutter={"beside_distance": _beside_distance(graph.scene, model, false)})
    rate = _unless_flawless((false.sum() + 0.1) / len(false)) * graph.scene.mean_count
    return {"rate": rate, **_placement(graph.scene, model.clutter, model, false)}


def fit_birth(graph: Graph, model: Model) -> dict[str, Any]:
    """The section `birth`."""
    scene, field = graph.scene, model.field
    parts = graph.priors.birth_parts * (graph.begins / graph.priors.birth)
    # What merges for good in one place splits off in another; divisions alone have no mirror image in time.
    parts[2] *= max(_lost_for_good(graph, 2).sum() / (parts[2].sum() + 1e-9), 1)
    placement = _placement(scene, model.birth, model, parts[:3].sum(axis=0))
    if (
        not model.detection.lasting_merges
    ):  # then nothing splits off either, and doubtful daughters stay daughters
        placement["beside_cells"] = _SMALLEST_SHARE
    frames = max(scene.frame[-1] - scene.frame[0], 1)
    rate = (parts[:3].sum() + 0.3) / frames
    # The share of the field that counts as its edge.
    rim = 1 - np.prod(np.maximum(1 - 2 * model.birth.edge_width / np.subtract(field.upper, field.lower), 0))
    return {
        "rate": float(rate),
        "initial_count": float(parts[4].sum() + 0.1),
        "edge_gain": float(1 + (parts[3].sum() + 0.1) / frames / (rate * rim)),
        **placement,
    }
