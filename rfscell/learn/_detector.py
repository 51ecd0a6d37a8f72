"""Fitting what the detector misses and invents, and where newcomers appear."""

from typing import Any

import numpy as np

from rfscell._types import Floats
from rfscell.model import Model
from rfscell.model._detection import Placement
from rfscell.smooth._graph import Graph
from rfscell.smooth._priors import placement_parts, placement_shares
from rfscell.smooth._scene import Scene
from rfscell.smooth._smoother import FLAWLESS

_MERGE_EVIDENCE = 12  # the gain in log likelihood for which merging counts as real
_SHARE_ROUNDS = 12  # the densities overlap, so the shares move slowly
_SMALLEST_SHARE = 0.01  # lets a way of being placed come back


def _unless_flawless(share: float) -> float:
    """Draw a small share of faults toward none: many inputs are corrected masks, and EM nears 0 too slowly."""
    return float(share * min(share / FLAWLESS + 0.1, 1))


def fit_detection(graph: Graph, model: Model) -> dict[str, Any]:
    """The section `detection`."""
    filled = graph.scene.counts > 0
    plain, merged = (part[filled].sum() for part in graph.unseen)
    unseen = plain + merged + 0.5
    fitted = {"probability": max(1 - _unless_flawless(unseen / (unseen + graph.real.sum() + 4.5)), 0.1)}
    merges, distance = _merging(graph)
    if not merges:
        return fitted | {"merges": 0.0, "lasting_merges": 0.0, "merged_share": 0.0}
    lasting = graph.losses[2].sum() / (graph.real @ graph.priors.touching + 1)
    if not model.detection.lasting_merges:
        lasting = model.fate._typical()[0]
    links = graph.links
    hidden = links.probability * graph.ways["aside"][links.option] * ~links.parts
    stays = (hidden @ np.maximum(links.gap - 2, 0) + 3) / (hidden @ (links.gap - 1) + 5)
    return fitted | {
        "merges": merges,
        "lasting_merges": float(np.clip(lasting, 1e-3, 0.5)),
        "merge_distance": distance,
        "stays_merged": float(np.clip(stays, 0.1, 0.9)),
        "merged_share": float(min(merged / unseen, 0.95)),
    }


def _merging(graph: Graph) -> tuple[float, float]:
    """How much likelier a cell is to be missed next when it touches another, and what touching means."""
    scene, links = graph.scene, graph.links
    single = links.probability * ~links.parts
    linked, missed = (
        np.bincount(links.source, weight, len(scene)) for weight in (single, single * (links.gap > 1))
    )
    usable = (linked > 0.05) & np.isfinite(scene.nearest) & (scene.nearest > 0)
    best = (float(_MERGE_EVIDENCE), 0.0, 0.0)
    if missed[usable].sum() < 10:
        return best[1:]
    linked, missed = linked[usable], missed[usable]

    def fit(chance: Floats | float) -> float:
        chance = np.clip(chance, 1e-4, 0.95)
        return float(np.sum(missed * np.log(chance) + (linked - missed) * np.log(1 - chance)))

    mean = missed.sum() / linked.sum()
    for distance in np.quantile(scene.nearest[usable], [0.01, 0.05, 0.15, 0.3, 0.5]):
        near = scene.touching(distance, graph.real)[usable]
        near_mean = np.average(near, weights=linked)
        slope = (near - near_mean) @ missed / ((near - near_mean) ** 2 @ linked + 1e-9)
        plain = max(mean - slope * near_mean, 0.1 * mean)
        if slope > 0:
            gain = fit(plain + slope * near) - fit(mean)
            best = max(best, (gain, float(min(slope / (1 - plain), 0.9)), float(distance)))
    return best[1:]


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


def fit_clutter(graph: Graph, model: Model) -> dict[str, Any]:
    """The section `clutter`."""
    false = 1 - graph.real
    rate = _unless_flawless((false.sum() + 0.1) / len(false)) * graph.scene.mean_count
    return {"rate": rate, **_placement(graph.scene, model.clutter, model, false)}


def fit_birth(graph: Graph, model: Model) -> dict[str, Any]:
    """The section `birth`."""
    scene, field = graph.scene, model.field
    parts = graph.priors.birth_parts * (graph.begins / graph.priors.birth)
    # What merges for good in one place splits off in another; divisions alone have no mirror image in time.
    parts[2] *= max(graph.losses[2].sum() / (parts[2].sum() + 1e-9), 1)
    frames = max(scene.frame[-1] - scene.frame[0], 1)
    rate = (parts[:3].sum() + 0.3) / frames
    # The share of the field that counts as its edge.
    rim = 1 - np.prod(np.maximum(1 - 2 * model.birth.edge_width / np.subtract(field.upper, field.lower), 0))
    return {
        "rate": float(rate),
        "initial_count": float(parts[4].sum() + 0.1),
        "edge_gain": float(1 + (parts[3].sum() + 0.1) / frames / (rate * rim)),
        **_placement(scene, model.birth, model, parts[:3].sum(axis=0)),
    }
