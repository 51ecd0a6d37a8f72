"""The whole movie's posterior under a model."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from rfscell.core.blas import one_blas_thread
from rfscell.core.movie import Movie
from rfscell.core.posterior import (
    Intensity,
    Links,
    Posterior,
    Segments,
    Steps,
    child_counts,
    sum_by,
    sum_vectors,
)
from rfscell.core.types import Booleans, Floats, Integers
from rfscell.model import Model
from rfscell.smooth.beliefs import Beliefs
from rfscell.smooth.context import Context, observe
from rfscell.smooth.decoding import best_choice
from rfscell.smooth.events import CELLS, FALSE, ONE, Event
from rfscell.smooth.forest import Forest, grow, owners_of_pieces, prompt_links
from rfscell.smooth.identities import Follower
from rfscell.smooth.laws.visibility import FLAWLESS
from rfscell.smooth.paths import smooth_states
from rfscell.smooth.rules import Verdicts, clash
from rfscell.smooth.sampling import SAMPLES, Samples, draw
from rfscell.smooth.scene import Scene, squares
from rfscell.smooth.weights import Laws

_MOST_PASSES = 10
# The share of predecessors that may change in a pass, without new candidates and without a further pass.
_UNSETTLED, _SETTLED = 0.02, 0.004
_SETTLED_DIVISIONS = 0.01
_RARE_MERGES = 1e-3  # where the model has none, but the user has seen one
_EFFECTIVE = SAMPLES / 3  # independent ones
_SIGNIFICANT = 3.0  # standard errors


@one_blas_thread()
def smooth(
    movie: Movie,
    model: Model,
    corrections: pd.DataFrame | None,
    seed: int,
    progress: Callable[[int, int], None],
) -> tuple[Posterior, Integers]:
    """The posterior, and samples of each detection's predecessor: -1 for a start, less if not one cell."""
    verdicts = Verdicts.of(movie, model, corrections)
    scene, model = Scene(movie, model.motion.jolts), admitting(model, verdicts)
    led = _led_through_clumps(scene, model, verdicts)
    for rules in [led, verdicts] if len(led.through.source) else [verdicts]:
        posterior, samples = conclude(settle(scene, model, rules, progress), rules, seed)
        if not (broken := verdicts.disobeyed(posterior.steps)):
            progress(_MOST_PASSES, _MOST_PASSES)
            return posterior, samples
    raise clash(*np.append(movie.table.index, -1)[list(broken[0])])


def admitting(model: Model, verdicts: Verdicts) -> Model:
    """The model, with room for the clumps that the verdicts name."""
    if (len(verdicts.two) or len(verdicts.clumps)) and not model.detection.merges:
        return model.replace(detection={"merges": _RARE_MERGES})
    return model


def _led_through_clumps(scene: Scene, model: Model, verdicts: Verdicts) -> Verdicts:
    """A pinned link that skips frames passes through clumps, if a solution without it has such a route."""
    pins = verdicts.pinned
    skips = (scene.slot[pins.target] - scene.slot[pins.source] > 1) & ~np.isin(pins[:2], verdicts.two).any(
        axis=0
    )
    if not (model.detection.merges and skips.any()):
        return verdicts
    long, short = (Links._make(part[rows] for part in pins) for rows in (skips, ~skips))
    trial = verdicts._replace(pinned=short, through=long, one=np.r_[long.source, long.target])
    beliefs = settle(scene, model, trial, lambda *_: None)
    graph, chosen = best_choice(beliefs.graph, beliefs.of_ways)
    return verdicts.along(Follower(beliefs.laws, graph, trial).pinned_routes(chosen))


def conclude(beliefs: Beliefs, verdicts: Verdicts, seed: int) -> tuple[Posterior, Integers]:
    """What `smooth` returns, from settled beliefs."""
    laws, movie, samples = beliefs.laws, beliefs.laws.scene.movie, draw(beliefs, verdicts, seed)
    of_ways = _marginals(beliefs, samples)
    graph, chosen = best_choice(beliefs.graph, of_ways)
    entering = of_ways * ~beliefs.graph.outgoing
    clutter = sum_by(beliefs.graph.node, entering * (CELLS[beliefs.graph.kind] == 0), len(chosen)).clip(max=1)
    lone = _trusted(beliefs) & (graph.kind[chosen[:, 0]] == FALSE)
    lone[verdicts.false] = False
    forest = grow(laws, graph, chosen, lone, prompt_links(laws, beliefs.graph, of_ways), verdicts)
    steps, intensity = _steps(beliefs, forest)
    died, left = laws.fates.losses(beliefs)
    posterior = Posterior(
        steps=steps,
        links=_links(beliefs, of_ways, samples, 1 - clutter),
        clutter=clutter,
        division=_divides(beliefs, samples),
        cardinality=_distributions(samples.cells),
        divisions=_distributions(samples.divisions),
        cumulative_divisions_std=np.cumsum(samples.divisions, axis=1).std(axis=0),
        clutter_count=sum_by(movie.frame, clutter, movie.frames),
        intensity=intensity._replace(weight=intensity.weight * samples.cells.mean(axis=0)[steps.frame]),
        segments=Segments(
            owners_of_pieces(graph, chosen), np.minimum(beliefs.ends, 1), died, left, forest.spans
        ),
        sampled_divisions=samples.divisions,
    )
    return posterior, samples.predecessors


def settle(scene: Scene, model: Model, verdicts: Verdicts, progress: Callable[[int, int], None]) -> Beliefs:
    """Estimate the context and the beliefs in turn, until the links stay as they are."""
    beliefs, changed = Beliefs.of(Laws(scene, model, Context.blank(scene)), verdicts, rough=True), 1.0
    is_searched = False
    for done in range(_MOST_PASSES):
        progress(done, _MOST_PASSES)
        laws = Laws(scene, model, observe(beliefs))
        before, divided = beliefs.predecessors, beliefs.count(Event.DIVISION)
        # Candidates serve twice at least, and are sought anew only while the context moves the links.
        if is_searched := changed > _UNSETTLED and not is_searched:
            messages = beliefs.graph.messages
            del beliefs
            beliefs = Beliefs.of(laws, verdicts, messages)
            continue
        beliefs = beliefs.renewed(laws, verdicts)
        changed = float(np.mean(before != beliefs.predecessors))
        # The pace of division settles slowly, and few links show it.
        if (
            changed < _SETTLED
            and abs(beliefs.count(Event.DIVISION) - divided) < _SETTLED_DIVISIONS * divided + 1
        ):
            break
    return (beliefs.renewed(beliefs.laws, verdicts) if is_searched else beliefs).refined()


def _marginals(beliefs: Beliefs, samples: Samples) -> Floats:
    """Those of belief propagation; but the samples', which are exact in the limit, where they differ."""
    propagated, sampled, graph = beliefs.of_ways, samples.of_ways.mean(axis=0), beliefs.graph
    chance = _SIGNIFICANT**2 * (propagated * (1 - propagated) + 0.003) / _EFFECTIVE
    chance += 3 * samples.of_ways.var(axis=0)  # where the chains disagree, they have not mixed
    excess = (sampled - propagated) ** 2 / chance
    blended = propagated + (sampled - propagated) * np.clip(2 * excess - 1, 0, 1)
    blended = np.maximum(blended, samples.rare)
    side = 2 * graph.node + graph.outgoing
    return blended / (sum_by(side, blended)[side] + 1e-300)


def _links(beliefs: Beliefs, of_ways: Floats, samples: Samples, real: Floats) -> Links:
    """Between detections of single cells. Those that pass through a clump are counted in the samples."""
    graph, count = beliefs.graph, len(beliefs.real)
    ways = np.flatnonzero(~graph.outgoing & (graph.kind == ONE) & (graph.edge >= 0) & (of_ways > 1e-6))
    direct = np.isin(graph.event[ways], (Event.LINK, Event.DIVISION, Event.BREAK, Event.REJOIN))
    edges, probability = graph.edges.take(graph.edge[ways[direct]]), of_ways[ways[direct]]
    links = Links.summed(edges.source, edges.target, probability)
    parted = sum_by(graph.node[ways[~direct]], of_ways[ways[~direct]], count)
    rows = np.flatnonzero(parted > 1e-3)
    source, target = samples.predecessors[:, rows].ravel().astype(np.int64), np.tile(rows, SAMPLES)
    sampled = Links.summed(
        source[source >= 0], target[source >= 0], np.full((source >= 0).sum(), 1 / SAMPLES)
    )
    through = np.maximum(sampled.probability - links.probability_of(sampled.source, sampled.target), 0)
    through *= np.minimum(parted / (sum_by(sampled.target, through, count) + 1e-300), 1)[sampled.target]
    links = Links.summed(
        np.r_[links.source, sampled.source],
        np.r_[links.target, sampled.target],
        np.r_[links.probability, through],
    )
    arriving = sum_by(links.target, links.probability, count) + 1e-300
    return links._replace(probability=links.probability * np.minimum(real / arriving, 1)[links.target])


def _divides(beliefs: Beliefs, samples: Samples) -> Floats:
    """Before each cell is next detected alone. Divisions within a clump are counted in the samples."""
    divides, arms = np.minimum(beliefs.divides, 1), beliefs.arms
    if (rows := np.unique(arms.source[arms.event == Event.MERGER])).size:
        mothers = (child_counts(predecessors.clip(-1))[rows] > 1 for predecessors in samples.predecessors)
        divides[rows] = np.maximum(divides[rows], sum(mothers) / SAMPLES)
    return divides


def _steps(beliefs: Beliefs, forest: Forest) -> tuple[Steps, Intensity]:
    """A forest with its estimates, and its cells as Gaussians whose weights add up to 1 in each frame."""
    laws, scene, (frame, previous, holder, offset, _) = beliefs.laws, beliefs.laws.scene, forest
    points, d = scene.movie.points, scene.dimension
    cells = np.bincount(holder[holder >= 0], minlength=len(scene))
    shared = np.where((holder >= 0) & (cells[holder] > 1), holder, -1)
    detection = np.where(shared < 0, holder, -1)
    measured = np.where(detection[:, None] >= 0, points[detection], np.nan)
    slot = np.maximum(np.searchsorted(scene.times, np.arange(scene.movie.frames), "right") - 1, 0)
    field = scene.stage + laws.steps.shift[slot]
    state, variance = smooth_states(frame, previous, measured, field, laws.model)
    if (rows := np.flatnonzero(shared >= 0)).size:
        clump = shared[rows]
        if (
            scene.movie.shapes is None
        ):  # between the offsets before and after, and no farther than a cell reaches
            offset = (
                state[rows, :d]
                - (
                    sum_vectors(clump, state[rows, :d] - points[clump], len(scene))
                    / np.maximum(cells, 1)[:, None]
                    + points
                )[clump]
            )
            reach = 0.4 * laws.model.detection.merge_distance * np.sqrt(cells[clump] - 1)
            offset *= np.minimum(reach / np.sqrt(squares(offset) + 1e-300), 1)[:, None]
        else:
            offset = offset[rows]
        measured[rows] = points[clump] + offset
        state, variance = smooth_states(frame, previous, measured, field, laws.model)
        state[rows, :d] = measured[rows]
    detectable = np.where(np.isin(frame, scene.times), 1 - laws.visibility.missed[slot[frame]], 0)
    mitotic = _mitotic(beliefs, np.where(child_counts(previous) > 1, 1.0, 0.0), detection)
    intensity = Intensity(frame, 1 / np.bincount(frame)[frame], state, variance, detectable)
    return Steps(frame, previous, detection, state, mitotic, detectable, shared), intensity


def _trusted(beliefs: Beliefs) -> Booleans:
    """Which lone detections are cells all the same: as in corrected masks, unless they look false."""
    laws = beliefs.laws
    flawless = 1 - laws.model.detection.probability < 2 * FLAWLESS and 1 - beliefs.real.mean() < FLAWLESS
    return flawless & (laws.fates.false_ratio < 10)


def _mitotic(beliefs: Beliefs, divides: Floats, detection: Integers) -> Floats:
    """Each step's probability of the mitotic mode, given its looks and whether it `divides` next."""
    fate, seen = beliefs.laws.model.fate, detection >= 0
    divides[seen] = beliefs.divides_next[detection[seen]].clip(max=1)
    prior = np.where(seen, beliefs.laws.fates.mitotic[detection], fate.becomes_mitotic)
    announced = prior * fate.mitotic[2]
    hazard = announced + (1 - prior) * fate.normal[2]
    if_dividing = announced / np.maximum(hazard, 1e-300)
    return divides * if_dividing + (1 - divides) * (prior - announced) / np.maximum(1 - hazard, 1e-300)


def _distributions(counts: Integers) -> Floats:
    """For each frame, the share of the samples with each count."""
    width, frames = counts.max() + 1, counts.shape[1]
    tally = np.bincount((np.arange(frames) * width + counts).ravel(), minlength=frames * width)
    return tally.reshape(frames, width) / len(counts)
