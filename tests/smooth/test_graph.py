"""The graph of detections: its weights against the model's formulas, its posterior against enumeration."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rfscell import Model
from rfscell.core.movie import Movie
from rfscell.io import read_detections
from rfscell.smooth import rules
from rfscell.smooth.choice import Samples
from rfscell.smooth.passes import Passes
from rfscell.smooth.scene import Scene

DEATH, SURVIVAL, DIVISION = 0.05, 0.85, 0.1
DETECTION, CLUTTER, BIRTHS, SIDE = 0.8, 2.0, 0.5, 100.0
STEP_SD, STEP_TAIL = np.array([2.0, 3.0, 4.0]), 7.0
DISTANCE, MIDPOINT_SPREAD, DISTANCE_SPREAD, DIVISION_TAIL = 6.0, 0.8, 0.15, 9.0


def plain_model(dimension, side=SIDE, founders=0):
    fates, sd = (DEATH, SURVIVAL, DIVISION), STEP_SD[:dimension].tolist()
    return Model(
        field={"upper": [side] * dimension},
        motion={"constant_velocity_weight": 0, "diffusion_sd": sd},
        measurement={"sd": 1e-6},
        fate={"normal": fates, "mitotic": fates},
        division={
            "distance": DISTANCE,
            "midpoint_spread": MIDPOINT_SPREAD,
            "distance_spread": DISTANCE_SPREAD,
            "tail": DIVISION_TAIL,
        },
        detection={"probability": DETECTION},
        clutter={"rate": CLUTTER},
        birth={"rate": BIRTHS, "initial_count": founders},
        links={"tail": STEP_TAIL},
    ).completed(dimension)


def graph_of(frames, points, model=None, pins=None):
    """The graph without context, and a function for the weight with which one input row claims others."""
    points = np.array(points, float)
    axes = list("xyz"[: points.shape[1]])
    table, model = pd.DataFrame(points, columns=axes).assign(frame=frames), model or plain_model(len(axes))
    movie = Movie.of(read_detections(table, columns=dict(zip(axes, axes, strict=True))))
    corrections = pins and pd.DataFrame(pins, columns=["source", "target"]).assign(action="pin")
    passes = Passes(Scene(movie, False), model, rules(movie, model, corrections))
    passes.relink(model)
    graph, row = passes.graph, np.append(movie.table.index, -1)
    claims = zip(row[graph.row], row[graph.first], row[graph.second], graph.weight, strict=True)
    weights = {(source, frozenset(targets) - {-1}): weight for source, *targets, weight in claims}
    return graph, lambda source, *targets: weights[source, frozenset(targets)]


def newcomers(frame, dimension):
    """The intensity of cells that have arrived by a frame and were missed until then."""
    return BIRTHS / SIDE**dimension * sum((SURVIVAL * (1 - DETECTION)) ** age for age in range(frame))


def midpoint_density(offset):
    shape = np.diag((MIDPOINT_SPREAD * STEP_SD[: len(offset)]) ** 2)
    return stats.multivariate_t(shape=shape, df=DIVISION_TAIL).pdf(offset)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("gap", [1, 2, 3])
def test_a_link_weighs_survival_misses_and_step_against_a_newcomer(dimension, gap):
    start, step = np.full(dimension, 20.0), np.array([1.5, -2.0, 3.0])[:dimension]
    bystander = [np.full(dimension, 90.0)] * 6
    _, weight = graph_of([1, 1 + gap, *range(6)], [start, start + step, *bystander])
    density = stats.multivariate_t(shape=np.diag(gap * STEP_SD[:dimension] ** 2), df=STEP_TAIL).pdf(step)
    unseen = SURVIVAL**gap * (1 - DETECTION) ** (gap - 1)
    assert weight(0, 1) == pytest.approx(unseen * density / newcomers(1 + gap, dimension), rel=1e-4)


def test_the_weights_of_clutter_and_of_an_end():
    _, weight = graph_of([2, *range(6)], [(20, 20), *[(90, 90)] * 6])
    assert weight(0, 0) == pytest.approx(CLUTTER / SIDE**2 / (DETECTION * newcomers(2, 2)), rel=1e-4)
    missed = SURVIVAL * (1 - DETECTION)
    assert weight(0) == pytest.approx(DEATH * (1 + missed + missed**2) + missed**3, rel=1e-4)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_division_weighs_its_midpoint_and_its_shell(dimension):
    mother = np.full(dimension, 20.0)
    middle, half = np.array([[0.5, -1, 1], [4, 4.5, 2]])[:, :dimension]
    _, weight = graph_of([0, 1, 1], [mother, mother + middle + half, mother + middle - half])
    radius = np.linalg.norm(half)
    # The sphere's area is softened by the shell's thickness, so that the density stays finite at the centre.
    sphere = 2 * (dimension - 1) * np.pi * np.hypot(radius, DISTANCE * DISTANCE_SPREAD) ** (dimension - 1)
    shell = stats.t(DIVISION_TAIL, DISTANCE, DISTANCE * DISTANCE_SPREAD).pdf(radius) / sphere
    pair = 2 * midpoint_density(middle) * shell / 2**dimension
    assert weight(0, 1, 2) == pytest.approx(DIVISION * pair / newcomers(1, dimension) ** 2, rel=1e-3)


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_density_of_two_daughters_integrates_to_one(dimension):
    radii, count = np.linspace(0.1, 3 * DISTANCE, 60), 60
    mothers, halves = (
        np.outer(200 * np.arange(count), np.ones(dimension)),
        np.outer(radii, np.eye(dimension)[0]),
    )
    pins = [(row, row + count * side) for row in range(count) for side in (1, 2)]
    points = np.vstack([mothers, mothers + halves, mothers - halves])
    _, weight = graph_of(np.repeat([0, 1, 1], count), points, pins=pins)
    pairs = np.array([weight(row, row + count, row + 2 * count) for row in range(count)])
    density = pairs * newcomers(1, dimension) ** 2 / DIVISION / midpoint_density(np.zeros(dimension))
    # An unordered pair takes half the volume 2^d that its midpoint and half-separation span.
    volume = 2**dimension / 2 * 2 * (dimension - 1) * np.pi * radii ** (dimension - 1)
    assert np.trapezoid(density * volume, radii) == pytest.approx(1, abs=0.03)


def exact_posterior(graph):
    """The probability of every choice of options that claims no detection twice."""
    partial = {(): (frozenset(), 1.0)}
    for row in range(len(graph.scene)):
        options = [
            (option, {graph.first[option], graph.second[option]} - {-1})
            for option in range(graph.start[row], graph.start[row + 1])
        ]
        partial = {
            (*chosen, option): (taken | claims, weight * graph.weight[option])
            for chosen, (taken, weight) in partial.items()
            for option, claims in options
            if not taken & claims
        }
    total = sum(weight for _, weight in partial.values())
    return {chosen: weight / total for chosen, (_, weight) in partial.items()}


def tiny_graph(seed):
    points = np.random.default_rng(seed).uniform(10, 24, (7, 2))
    return graph_of([0, 0, 1, 1, 2, 2, 2], points, plain_model(2, side=40, founders=2))[0]


@pytest.mark.parametrize("seed", range(6))
def test_samples_match_exact_enumeration(seed):
    graph, draws = tiny_graph(seed), 4000
    exact, samples = exact_posterior(graph), Samples(graph, draws, seed)
    drawn = Counter(tuple(samples[number].tolist()) for number in range(draws))
    assert drawn.keys() <= exact.keys()
    common = [chosen for chosen, probability in exact.items() if probability * draws > 20]
    assert len(common) > 5
    for chosen in common:
        assert abs(drawn[chosen] - draws * exact[chosen]) < 4.5 * np.sqrt(draws * exact[chosen])


@pytest.mark.parametrize("seed", range(6))
def test_marginals_are_close_to_exact_enumeration(seed):
    graph = tiny_graph(seed)
    exact = np.zeros(len(graph.row))
    for chosen, probability in exact_posterior(graph).items():
        exact[list(chosen)] += probability
    assert np.abs(Samples(graph, 100, seed).probability - exact).max() < 0.05
