"""The laws are probabilities, and their product is the likelihood that the textbook gives."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rfscell import Model, track
from rfscell.core.movie import Movie
from rfscell.io import read_detections
from rfscell.smooth import Verdicts
from rfscell.smooth.beliefs import Beliefs
from rfscell.smooth.context import Context
from rfscell.smooth.events import PIECE, PLAIN_DIVISION, Event, Type
from rfscell.smooth.scene import Scene
from rfscell.smooth.weights import Laws

SEEN, DEATH, DIVISION, STEP, TAIL = 0.8, 0.1, 0.2, 2.0, 8
FIRST_CELLS, BIRTHS, CLUTTER, SIDE = 2.0, 0.7, 1.5, 40


def model(divides=0.0, **sections):
    plain = Model(
        field={"upper": (SIDE, SIDE)},
        links={"sd": STEP, "tail": TAIL},
        fate=dict.fromkeys(["normal", "mitotic"], (DEATH, 1 - DEATH - divides, divides)),
        detection={"probability": SEEN},
        clutter={"rate": CLUTTER},
        birth={"rate": BIRTHS, "initial_count": FIRST_CELLS},
    )
    return plain.replace(**sections).completed()


def laws_of(table, given):
    scene = Scene(Movie.of(read_detections(table)), jolts=False)
    return Laws(scene, given, replace(Context.blank(scene), breadth=1.0))


def test_the_likelihood_and_the_links_are_those_of_a_poisson_multi_bernoulli_mixture():
    """One detection, then three: it is false, or its cell is lost, or its cell is one of the three."""
    table = pd.DataFrame({"frame": [0, 1, 1, 1], "x": [20, 23, 18, 20], "y": [20, 20, 16, 27]})
    area, steps = SIDE**2, table[["x", "y"]].to_numpy()[1:] - 20
    first, second = SEEN * FIRST_CELLS, SEEN * (BIRTHS + FIRST_CELLS * (1 - SEEN) * (1 - DEATH))
    unlinked = (CLUTTER + second) / area
    moves = stats.multivariate_t(np.zeros(2), STEP**2, TAIL).pdf(steps)
    linked = first / area * (1 - DEATH) * SEEN * moves * unlinked**2
    lost, false = first / area * (1 - (1 - DEATH) * SEEN) * unlinked**3, CLUTTER / area * unlinked**3
    total = linked.sum() + lost + false

    beliefs = Beliefs.of(laws_of(table, model()), Verdicts())
    assert beliefs.log_likelihood() == pytest.approx(np.log(total) - first - second - 2 * CLUTTER, abs=0.01)
    result = track(table, model=model())
    np.testing.assert_allclose(result.links["probability"], linked / total, atol=0.01)
    assert result.detections["clutter_probability"][0] == pytest.approx(false / total, abs=0.01)


@pytest.fixture(scope="module", params=[2, 3], ids=["2D", "3D"])
def outcomes(request):
    """One detection, many that may follow it, and the volume of places and sizes that each stands for."""
    d, count = request.param, 60_000
    spreads = np.r_[np.full(d, 4.0), 0.4]
    proposal = stats.t(4, scale=spreads)
    drawn = proposal.ppf(stats.qmc.Halton(2 * d + 2, seed=0).random(count // 2).reshape(count, -1))
    size = "area" if d == 2 else "volume"
    table = pd.DataFrame(np.vstack([np.zeros(d + 1), drawn]), columns=[*"xyz"[:d], size])
    table[size] = 100 * np.exp(table[size].clip(-9, 9) - 0.4 * (table.index > 0))
    given = model(
        DIVISION,
        field={"lower": [-1e3] * d, "upper": [1e3] * d},
        division={"distance": 4, "position_sd": 2},
        detection={"merges": 0.5, "merge_distance": 7, "stays_merged": 0.7},
        segmentation={"breaks": 0.05, "hidden_divisions": 0.3},
        appearance={"continuity": [{"feature": size, "logarithmic": True, "mean": np.log(70), "sd": 0.5}]},
    )
    laws = laws_of(table.assign(frame=np.sign(table.index)), given)
    laws.segmentation.possible[:] = True
    rows = np.argsort(laws.scene.movie.table.index)[1:]
    # A feature's weights are ratios to its density among all cells.
    volume = laws.features[0].marginal[rows] / proposal.pdf(drawn).prod(axis=1)
    return laws, laws.steps.edges(0 * rows, rows), volume


def test_the_links_of_a_detection_add_up_to_their_chances(outcomes):
    laws, edges, volume = outcomes
    assert np.mean(laws.link(edges) * volume) == pytest.approx(
        (1 - DEATH - DIVISION) * (1 - 0.05) * SEEN, rel=0.05
    )
    links = (one for one in laws.segmentation.types() if len(one.far_kinds) == 1)
    weighed = {one[:2]: laws.weigh(one, edges, np.arange(len(volume))) for one in links}
    totals = {key: events.weight @ volume[events.first] / len(volume) for key, events in weighed.items()}
    assert totals[Event.HIDDEN_DIVISION, 1] == pytest.approx(DIVISION * 0.3 * SEEN, rel=0.05)
    stays_whole = totals[Event.LINK, 2] + totals[Event.HIDDEN_DIVISION, 2]
    assert stays_whole == pytest.approx((1 - DEATH) * 0.7 * SEEN, rel=0.05)


def test_the_forks_of_a_detection_add_up_to_their_chances(outcomes):
    laws, edges, volume = outcomes
    even, odd = np.arange(len(volume)).reshape(-1, 2).T

    def total(type_, first=even, second=odd):
        events = laws.weigh(type_, edges, first, second)
        # Each pair stands for both of its orders.
        return events.weight @ (volume[events.first] * volume[events.second]) / len(volume)

    assert total(PLAIN_DIVISION) == pytest.approx(DIVISION * (1 - 0.3) * SEEN**2, rel=0.15)
    assert total(Type(Event.PARTING, 2, (1, 1))) == pytest.approx((1 - DEATH) * (1 - 0.7) * SEEN, rel=0.15)
    breaks = total(Type(Event.BREAK, 1, (1, PIECE)), np.r_[even, odd], np.r_[odd, even])
    assert breaks == pytest.approx((1 - DEATH - DIVISION) * 0.05 * SEEN, rel=0.15)


def test_a_cell_is_seen_again_after_some_misses_or_never():
    table = pd.DataFrame({"frame": range(8), "x": 20.0, "y": 20.0})
    laws = laws_of(table, model(detection={"stays_missed": (0.5, 0.25)}))
    misses = np.array([1 - SEEN, 1 - SEEN * 0.5, *[1 - SEEN * 0.75] * 5])
    reappears = np.cumprod(np.r_[1, misses[:-1] * (1 - DEATH)]) * (1 - misses)
    across = laws.visibility.across(laws.steps.edges(np.zeros(7, int), np.arange(1, 8)))
    np.testing.assert_allclose(across, reappears)
    assert laws.fates.ends[[0, 7]] == pytest.approx([1 - (1 - DEATH) * reappears.sum(), 1])


@pytest.mark.parametrize("areas", [(100, 120, 150), (100, 120, 30), (100, 120, np.nan)])
def test_a_change_of_size_follows_its_law_given_the_change_before(areas):
    plain = {"mean": {"constant": 0.02}, "log_scale": {"constant": np.log(0.2)}, "tail": 5, "outliers": 0.1}
    after = {
        "mean": {"constant": 0.01, "last": 0.8},
        "log_scale": {"constant": np.log(0.05), "last_extent": 0.5},
        "tail": 3,
        "outliers": 0.02,
    }
    size = {"feature": "area", "logarithmic": True, "mean": np.log(100), "sd": 0.5}
    table = pd.DataFrame({"frame": [0, 1, 2], "x": [20, 21, 22], "y": 20, "area": areas})

    def factor(**laws):
        given = model(appearance={"continuity": [size | {"laws": laws}]})
        graph = Beliefs.of(laws_of(table, given), Verdicts()).graph
        (place,), *_ = graph.pairs_among((graph.node == 1) & (graph.event == Event.LINK))
        return graph.pairs[place]

    last, change = np.diff(np.log(areas))
    unrelated = stats.t(4, np.log(100), 0.5).pdf(np.log(areas[2]))
    given_last = stats.t(3, 0.01 + 0.8 * last, 0.05 * np.sqrt(1 + last / 0.2)).pdf(change)
    ratio = (0.02 * unrelated + 0.98 * given_last) / (
        0.1 * unrelated + 0.9 * stats.t(5, 0.02, 0.2).pdf(change)
    )
    found = factor(link=plain, after_link=after) / factor(link=plain, after_link=plain)
    assert found == pytest.approx(np.nan_to_num(ratio, nan=1), rel=0.01)
