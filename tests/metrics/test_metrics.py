"""The scores against traccuracy, Stone Soup, brute force and cases worked by hand."""

from datetime import datetime
from itertools import permutations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from rfscell import InputError, metrics
from rfscell.metrics import graph_errors, matching
from rfscell.simulate import simulate

COLUMNS = ["frame", "id", "parent", "x", "y"]
quick = settings(derandomize=True, deadline=None, max_examples=30)
seeds = st.integers(0, 2**32)


def table(*tracks):
    """Each track is (id, parent, first frame, x in each frame)."""
    rows = [
        (first + age, cell, parent, x, 0) for cell, parent, first, xs in tracks for age, x in enumerate(xs)
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


FAMILY = table((1, 0, 0, [0, 0, 0]), (2, 1, 3, [-5, -10, -15]), (3, 1, 3, [5, 10, 15]))


def spoiled(truth, seed):
    """Jittered, with gaps, orphans, lone daughters and false tracks, in no order."""
    rng = np.random.default_rng(seed)
    false = truth[truth["id"] % 7 == 0].assign(id=lambda cells: cells["id"] + 10_000, parent=0)
    tracks = pd.concat([truth, false]).sample(frac=0.9, random_state=rng, ignore_index=True)
    axes = [axis for axis in "xyz" if axis in tracks]
    tracks[axes] += rng.normal(0, 7, (len(tracks), len(axes)))
    return tracks.assign(
        parent=tracks["parent"].where(tracks["parent"].isin(tracks["id"]) & (tracks["id"] % 5 > 0), 0)
    )


def scattered(rng):
    """Up to four tracks with gaps, close enough to be confused."""
    rows = [(frame, cell, 0, *rng.uniform(0, 12, 2)) for frame in range(3, 9) for cell in range(1, 5)]
    return pd.DataFrame(rows, columns=COLUMNS).sample(frac=rng.uniform(0, 1), random_state=rng)


def traccuracy_graph(tracks):
    from traccuracy import TrackingGraph

    graph, last = nx.DiGraph(), {}
    for node, cell in enumerate(tracks.sort_values("frame").itertuples(), start=1):
        graph.add_node(node, t=cell.frame, x=cell.x, y=cell.y)
        if before := last.get(cell.id, last.get(cell.parent)):
            graph.add_edge(before, node)
        last[cell.id] = node
    return TrackingGraph(graph, location_keys=("x", "y"), label_key=None)


@pytest.mark.parametrize("seed", range(3))
def test_errors_and_tra_agree_with_traccuracy(seed):
    from traccuracy.matchers import PointMatcher
    from traccuracy.metrics import CTCMetrics

    truth = simulate("steady", seed=seed, frames=15).truth
    tracks = spoiled(truth, seed)
    matched = PointMatcher(20).compute_mapping(traccuracy_graph(truth), traccuracy_graph(tracks))
    theirs, ours = CTCMetrics().compute(matched).results, metrics.evaluate(tracks, truth, 20)
    errors = [theirs[name] for name in ("fn_nodes", "fp_nodes", "fn_edges", "fp_edges", "ws_edges")]
    assert min(errors) > 0
    assert [ours[name] for name in graph_errors.Errors._fields] == errors
    assert ours["tra_ctc"] == metrics.tra(tracks, truth, 20, kind="ctc") == pytest.approx(theirs["TRA"])
    size = len(matched.gt_graph.nodes) + len(matched.gt_graph.edges)
    assert ours["tra"] == metrics.tra(tracks, truth, 20) == pytest.approx(1 - sum(errors) / size)


def test_ospa_agrees_with_stone_soup():
    from stonesoup.metricgenerator.ospametric import OSPAMetric
    from stonesoup.types.state import State

    def states(cells, frame):
        points = cells.loc[cells["frame"] == frame, ["x", "y", "z"]].to_numpy()
        return [State(point, timestamp=datetime(2020, 1, 1)) for point in points]

    truth = simulate("steady", cells=20, frames=6).truth.assign(z=lambda cells: cells["x"] / 3)
    tracks, oracle = spoiled(truth, 0), OSPAMetric(c=20, p=1)
    theirs = [oracle.compute_OSPA_distance(states(tracks, t), states(truth, t)).value for t in range(6)]
    assert metrics.ospa(tracks, truth, 20).tolist() == pytest.approx(theirs)


def brute_force_ospa2(tracks, truth, frames, cutoff, order):
    def paths(cells):
        inside = [cell for cell in cells.itertuples() if cell.frame in frames]
        return [
            {c.frame: complex(c.x, c.y) for c in inside if c.id == name} for name in {c.id for c in inside}
        ]

    def distance(a, b):
        return np.mean([min(abs(a[t] - b[t]), cutoff) if t in a and t in b else cutoff for t in a | b])

    few, many = sorted([paths(tracks), paths(truth)], key=len)
    costs = (
        sum(distance(a, b) ** order for a, b in zip(few, way, strict=False)) for way in permutations(many)
    )
    return ((min(costs) + cutoff**order * (len(many) - len(few))) / max(len(many), 1)) ** (1 / order)


@quick
@given(seed=seeds, window=st.integers(1, 7), order=st.sampled_from([1, 2]))
def test_ospa_and_ospa2_agree_with_brute_force(seed, window, order):
    rng = np.random.default_rng(seed)
    tracks, truth = scattered(rng), scattered(rng)

    def expected(last, length):
        return pytest.approx(brute_force_ospa2(tracks, truth, range(last - length + 1, last + 1), 8, order))

    assert metrics.ospa2(tracks, truth, 8, order=order) == expected(8, 6)
    for frame, error in metrics.windowed_ospa2(tracks, truth, 8, window=window, order=order).items():
        assert error == expected(frame, window)
    for frame, error in metrics.ospa(tracks, truth, 8, order=order).items():
        assert error == expected(frame, 1)


@pytest.mark.parametrize("dense_limit", [0, 10_000], ids=["sparse", "dense"])
@quick
@given(seed=seeds, density=st.floats(0, 0.3), ties=st.booleans())
def test_the_matching_is_the_best_one(dense_limit, seed, density, ties):
    rng = np.random.default_rng(seed)
    gains = rng.random((25, 20)) * (rng.random((25, 20)) < density)
    gains = np.ceil(3 * gains) if ties else gains
    rows, columns = np.nonzero(gains)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(matching, "_MOST_DENSE_ENTRIES", dense_limit)
        kept = matching.best_matching(rows, columns, gains[rows, columns])
    assert len(set(rows[kept])) == len(set(columns[kept])) == len(kept)
    assert gains[rows[kept], columns[kept]].sum() == pytest.approx(gains[linear_sum_assignment(-gains)].sum())


def test_the_papers_tra_assigns_before_it_applies_the_radius():
    # The least total distance is 0-(-9) and 10-1, which gives up the near pair 0-1.
    truth, tracks = table((1, 0, 0, [0]), (2, 0, 0, [10])), table((1, 0, 0, [-9]), (2, 0, 0, [1]))
    steady = table(*[(cell, 0, 0, [100 * cell]) for cell in range(3, 11)])
    truth, tracks = pd.concat([truth, steady]), pd.concat([tracks, steady])
    assert metrics.tra(tracks, truth, 5) == pytest.approx(1 - 2 / 10)
    assert metrics.tra(tracks, truth, 5, kind="paper") == pytest.approx(1 - 4 / 10)


def test_the_papers_tra_counts_a_wrong_kind_of_link_twice():
    tracks = table((1, 0, 0, [0, 0, 0, -5, -10, -15]), (2, 0, 3, [5, 10, 15]))
    scores = metrics.evaluate(tracks, FAMILY, 3)
    assert (scores["missed_links"], scores["wrong_kind"]) == (1, 1)
    assert (scores["tra"], scores["tra_paper"]) == pytest.approx((1 - 2 / 17, 1 - 3 / 17))
    assert scores["link_f1"] == pytest.approx(2 * 7 / (7 + 8))


def test_the_papers_tra_is_left_out_of_large_movies(monkeypatch):
    monkeypatch.setattr(graph_errors, "_MOST_UNGATED_PAIRS", 5)
    assert "tra_paper" not in metrics.evaluate(FAMILY, FAMILY)
    with pytest.raises(InputError, match="too many"):
        metrics.tra(FAMILY, FAMILY, 3, kind="paper")


@pytest.mark.parametrize(
    ("mother", "left", "right", "expected"),
    [
        pytest.param([0, 0, 0], [-5], [5], 1, id="on time"),
        pytest.param([0, 0, 0, 0], [-10], [10], 1, id="a frame late"),
        pytest.param([0, 0], [0, -5], [0, 5], 1, id="a frame early"),
        pytest.param([0, 0, 0, 0, 0], [-15], [15], 0, id="two frames late"),
        pytest.param([0, 0, 4], [-5], [5], 0, id="wrong mother"),
        pytest.param([0, 0, 0], [4], [5], 0, id="one daughter twice"),
    ],
)
def test_when_a_division_is_right(mother, left, right, expected):
    tracks = table((7, 0, 0, mother), (8, 7, len(mother), left), (9, 7, len(mother), right))
    assert metrics.division_f1(tracks, FAMILY, 3) == expected


def test_a_true_division_is_found_only_once():
    twin = FAMILY.assign(id=FAMILY["id"] + 3, parent=FAMILY["parent"] * 4)
    assert metrics.division_f1(pd.concat([FAMILY, twin]), FAMILY, 3) == pytest.approx(2 / 3)


def test_mitotic_count_error_is_signed_and_its_mean_is_not():
    late = FAMILY.assign(frame=FAMILY["frame"] + 1)
    assert metrics.mitotic_count_error(late, FAMILY).tolist() == [0, 0, 0, -1, 1, 0, 0]
    assert metrics.evaluate(late, FAMILY)["mitotic_count_error"] == pytest.approx(2 / 7)


def test_calibration_of_links_between_detections():
    truth = table(*[(cell, 0, 0, [10 * cell] * 3) for cell in range(1, 201)])
    tracks = truth.assign(detected=truth["frame"] < 2, link_probability=np.nan)
    second, doubtful = tracks["frame"] == 1, tracks["id"] <= 100
    tracks.loc[second, "link_probability"] = np.where(doubtful[second], 0.3, 1.0)
    tracks.loc[second & (tracks["id"] <= 60), "x"] += 10 * (-1) ** np.arange(60)  # sixty trade places
    scores = metrics.evaluate(tracks.sample(frac=1, random_state=0), truth, 3)
    assert scores["link_ece"] == pytest.approx(0.1 / 2)
    assert scores["link_skill"] == pytest.approx(1 - (60 * 0.3**2 + 40 * 0.7**2) / 200 / (0.3 * 0.7))
    assert "link_skill" not in metrics.evaluate(tracks[~doubtful], truth, 3)
    with pytest.raises(InputError, match="data row 1 links two detections"):
        metrics.evaluate(tracks.assign(link_probability=np.nan), truth, 3)


def test_perfect_and_empty_results():
    perfect, empty = metrics.evaluate(FAMILY, FAMILY, 3), metrics.evaluate(FAMILY[:0], FAMILY, 3)
    for name in ("tra", "tra_ctc", "tra_paper", "link_f1", "division_f1"):
        assert (perfect[name], empty[name]) == (1, 0)
    assert (perfect["ospa"], perfect["ospa2"], perfect["tracks"]) == (0, 0, 3)
    assert (empty["ospa"], empty["ospa2"], empty["tracks"]) == (3, 3, 0)
    assert metrics.evaluate(FAMILY[:0], FAMILY[:0])["tra"] == 1


def test_the_default_radius_comes_from_the_truth():
    assert metrics.evaluate(FAMILY, FAMILY)["radius"] == 10
    alone = table((1, 0, 0, [0, 0.02, 0.04]))
    assert metrics.evaluate(alone, alone)["radius"] == 0.02


@pytest.mark.parametrize(
    ("tracks", "message"),
    [
        (pd.concat([FAMILY, FAMILY[:1]]), "track 1 has two rows in frame 0"),
        (FAMILY[3:], "track 2 has the parent 1, which has no rows"),
        (table((1, 0, 0, [0, 0]), (2, 1, 1, [0])), "before its parent 1 has ended"),
        (table((1, 1, 0, [0])), "before its parent 1 has ended"),
        (table((1, 0, 0, [0]), (2, 0, 1, [0]), (2, 1, 2, [0])), "track 2 changes its parent in frame 2"),
        (FAMILY.drop(columns="y"), "no column 'y'"),
        (table((1, 0, 0, [0, "left"])), "data row 1 has 'left' for x"),
        (table((1, 0, 0.5, [0])), "whole number"),
    ],
)
def test_invalid_forests_are_explained(tracks, message):
    with pytest.raises(InputError, match=f"in the tracks, .*{message}"):
        metrics.evaluate(tracks, FAMILY)


def test_bad_settings_are_explained(monkeypatch):
    for options in ({"cutoff": 0}, {"cutoff": np.nan}, {"order": 0.5}, {"window": 0}):
        with pytest.raises(InputError, match="must be"):
            metrics.windowed_ospa2(FAMILY, FAMILY, **{"cutoff": 3} | options)
    with pytest.raises(InputError, match="not times"):
        metrics.ospa(FAMILY.assign(frame=FAMILY["frame"] * 10**9), FAMILY, 3)
    monkeypatch.setattr(matching, "_MOST_PAIRS", 10)
    with pytest.raises(InputError, match="smaller radius"):
        metrics.evaluate(FAMILY, FAMILY, 100)
