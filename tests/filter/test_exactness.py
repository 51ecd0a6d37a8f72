"""With nothing pruned, the filters equal the brute-force recursion."""

from collections import defaultdict
from functools import cache

import numpy as np
import pytest
from bayes import MISSED, Bayes
from filter_scenes import METHODS, complete, exhaustive, label_names, run, summary
from numpy.testing import assert_allclose

BASE = {
    "field": {"upper": (100, 80)},
    "fate": {
        "normal": (0.05, 0.8, 0.15),
        "mitotic": (0.02, 0.18, 0.8),
        "becomes_mitotic": 0.2,
        "stays_mitotic": 0.4,
        "born_mitotic": 0.1,
    },
    "division": {"distance": 5, "position_sd": 2, "velocity_sd": 1.5, "directions": 2},
    "detection": {"probability": 0.8},
    "clutter": {"rate": 2},
    "birth": {"rate": 0, "initial_count": 3, "position_sd": 4, "velocity_sd": 2},
}
SOLID = {"field": {"upper": (100, 80, 30)}, "measurement": {"sd": (1, 1.5, 3)}}
BARREN_DAUGHTERS = {"normal": (0.1, 0.9, 0), "born_mitotic": 0}
FAMILY = [[(50, 40)], [(45, 41), (56, 39)], [(44, 46), (45, 35), (58, 40)]]
SITES = [{"position": (48, 40), "probability": 0.3}, {"position": (55, 42), "probability": 0.1}]
SCENES = {
    "two generations": ({}, FAMILY),
    "3D": (
        SOLID | {"division": {"distance": (5, 5, 2), "directions": 3}, "motion": {"diffusion_sd": (3, 2, 1)}},
        [[(50, 40, 10)], [(46, 41, 9), (55, 39, 12)], [(57, 40, 13)]],
    ),
    "across the bearing": (
        {"division": {"across_bearing": True, "directions": 1}},
        [[(50, 40)], [(53, 43)], [(50, 48), (57, 40)]],
    ),
    "across the bearing in 3D": (
        SOLID | {"division": {"across_bearing": True}, "fate": BARREN_DAUGHTERS},
        [[(50, 40, 10)], [(53, 42, 13)], [(50, 47, 12), (56, 38, 15)]],
    ),
    "Beta P_D, jumps and an empty frame": (
        {
            "detection": {"known": False, "prior_strength": 4, "forgetting": 0.2},
            "motion": {"jump_weight": 0.1},
            "fate": {"normal": (0.1, 0.9, 0), "stays_mitotic": 0, "born_mitotic": 0, "becomes_mitotic": 0.3},
            "division": {"directions": 1},
        },
        [[(50, 40)], [], [(46, 41), (55, 40)]],
    ),
    "rivals and uniform births": (
        {"birth": {"rate": 1, "edge_gain": 3}},
        [[(10, 40), (16, 42)], [(8, 38), (13, 41), (19, 44)]],
    ),
    "adaptive births": (
        {"birth": {"kind": "adaptive", "rate": 0.3, "probability": 0.2, "edge_gain": 2}},
        [[(10, 40)], [(9, 41), (16, 38), (30, 50)]],
    ),
    "static births": ({"birth": {"kind": "static", "sites": SITES}}, [[(50, 40)], [(47, 41), (54, 41)]]),
    "generators": (
        {"clutter": {"known": False, "candidates": 4, "birth": 0.4, "survival": 0.7, "detection": 0.6}},
        [[(50, 40)], [(45, 41), (56, 39)], [(44, 42), (57, 41)]],
    ),
}


@cache
def scene(name):
    changes, frames = SCENES[name]
    sections = {section: BASE.get(section, {}) | changes.get(section, {}) for section in BASE | changes}
    random = np.random.default_rng(0)
    looks = [random.uniform(0.2, 1, (len(points), 3)) for points in frames]
    return complete(len(frames[0][0]), **sections), frames, looks


@cache
def oracle(name, method):
    model, frames, looks = scene(name)
    bayes = Bayes(model, method)
    for points, likelihoods in zip(frames, looks, strict=True):
        bayes.update(np.array(points, float).reshape(-1, bayes.d), likelihoods)
    return bayes, *bayes.summary()


@cache
def filtered(name, method, factored):
    model, frames, looks = scene(name)
    return run(model, exhaustive(method, factored=factored), frames, looks)


# Generators couple all factors, so only the whole field is exact with them.
every_case = pytest.mark.parametrize(
    ("name", "method", "factored"),
    [
        (name, method, factored)
        for name in SCENES
        for method in METHODS
        for factored in (False, True)
        if not (factored and name == "generators")
    ],
)


def totals(weights, outcomes):
    """The probability of each outcome that `outcomes(events, live)` lists for a hypothesis."""
    sums = defaultdict(float)
    for key, weight in weights.items():
        for outcome in outcomes(*key):
            sums[outcome] += weight
    return sums


def assert_distribution(found, expected):
    assert_allclose(found, [expected[count] for count in range(len(found))], atol=1e-12)
    assert found.sum() == pytest.approx(1)


@every_case
def test_every_hypothesis_has_the_exact_weight_and_moments(name, method, factored):
    _, weights, cells = oracle(name, method)
    found_weights, found_cells = summary(filtered(name, method, factored))
    assert found_weights.keys() == weights.keys()
    assert_allclose([found_weights[key] for key in weights], list(weights.values()), rtol=1e-9)
    pairs = np.array([(found_cells[key][label], cells[key][label]) for key in cells for label in key[1]])
    assert_allclose(pairs[:, 0], pairs[:, 1], rtol=1e-8, atol=1e-8)


@every_case
def test_counts_and_existence(name, method, factored):
    (bayes, weights, cells), online = oracle(name, method), filtered(name, method, factored)
    posterior, last, size = online.posterior(), online.frames - 1, 2 * online.dimension
    assert_distribution(posterior.cardinality[-1], totals(weights, lambda _, live: [len(live)]))
    divisions = totals(weights, lambda _, live: [sum(label[1:] == (last, 1) for label in live)])
    assert_distribution(posterior.divisions[-1], divisions)
    assert posterior.clutter_count[-1] == pytest.approx(bayes.false_mean)

    names, records = label_names(online), online.log["existence"]
    found = {names[record["label"]]: record for record in records[records["frame"] == last]}
    existence = totals(weights, lambda _, live: live)
    assert {label: record["probability"] for label, record in found.items()} == pytest.approx(existence)
    for label, record in found.items():
        share = np.array([weights[key] for key in weights if label in key[1]]) / existence[label]
        numbers = np.array([cells[key][label] for key in weights if label in key[1]])
        means, variances = numbers[:, 2 : 2 + size], numbers[:, 2 + size :: size + 1]
        expected = np.r_[share @ numbers[:, : 2 + size], share @ (variances + (means - share @ means) ** 2)]
        reported = record["mitotic"], record["detection_probability"], record["state"][:size]
        assert_allclose(np.r_[*reported, record["variance"][:size]], expected, rtol=1e-3, atol=1e-3)


def links_in(events):
    """The pairs of (frame, detection) that follow each other on a branch."""
    seen = sorted(((frame, j, label) for label, frame, j in events if j != MISSED), key=lambda e: -e[0])
    for frame, j, label in seen:
        branch = [label]
        while len(branch[-1]) == 3:
            branch.append(branch[-1][0])
        if earlier := [(f, i) for f, i, other in seen if f < frame and other in branch]:
            yield earlier[0], (frame, j)


@every_case
def test_link_and_clutter_probabilities(name, method, factored):
    weights, posterior = oracle(name, method)[1], filtered(name, method, factored).posterior()
    places = [(frame, j) for frame, points in enumerate(scene(name)[1]) for j in range(len(points))]
    found = {(places[source], places[target]): p for source, target, p in zip(*posterior.links, strict=True)}
    assert found == pytest.approx(totals(weights, lambda events, _: links_in(events)), abs=1e-6)
    used = totals(weights, lambda events, _: [event[1:] for event in events])
    assert_allclose(posterior.clutter, [1 - used[place] for place in places], atol=1e-6)


@every_case
def test_the_estimate_is_the_best_hypothesis_with_the_likeliest_count(name, method, factored):
    weights, online = oracle(name, method)[1], filtered(name, method, factored)
    counts = totals(weights, lambda _, live: [len(live)])
    count = max(counts, key=counts.get)
    names, steps = label_names(online), online._density.estimate()["steps"]
    first = np.r_[0, np.cumsum(online.log["frames"]["detections"])]
    events = frozenset(
        (names[label], frame, detection - first[frame] if detection >= 0 else MISSED)
        for frame, kind, label, detection in steps[["frame", "kind", "label", "detection"]].tolist()
        if kind or detection >= 0
    )
    live = frozenset(names[label] for label in online.latest()["label"])
    assert len(live) == count
    assert weights[events, live] == pytest.approx(
        max(w for key, w in weights.items() if len(key[1]) == count)
    )


def test_the_methods_part_where_the_paper_says():
    model, frames, looks = scene("two generations")

    def distances(length):
        pa, ua, ef = (
            summary(run(model, exhaustive(method), frames[:length], looks))[0] for method in METHODS
        )
        return [sum(abs(one[key] - ef[key]) for key in ef) for one in (pa, ua)]

    assert distances(1) == pytest.approx([0, 0], abs=1e-12)
    pa, ua = distances(2)  # UA is exact at a first division, and forgets the sisters' dependence after it
    assert pa > 0.01
    assert ua < 1e-12
    pa, ua = distances(3)
    assert pa > ua > 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_separate_groups_become_factors_that_multiply_to_the_whole_field(method):
    model = complete(**BASE | {"field": {"upper": (900, 80)}, "fate": BASE["fate"] | BARREN_DAUGHTERS})
    frames = [[(50, 40), (800, 40)], [(45, 41), (56, 39), (802, 41)]]
    factored, whole = (
        run(model, exhaustive(method, factored=split, gate=0.999999), frames) for split in (True, False)
    )
    assert len(factored.state()["factor_start"]) - 1 == 2
    assert summary(factored)[0] == pytest.approx(summary(whole)[0], rel=1e-9)
