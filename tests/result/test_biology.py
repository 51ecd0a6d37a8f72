"""Quantities of a forest, posterior samples, and credible intervals."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from walkers import links_of, walkers

from rfscell import InputError, open_result, track
from rfscell.metrics import biology
from rfscell.result.summary import interval
from rfscell.simulate import simulate


@pytest.fixture(scope="module")
def movie():
    return simulate("migration", seed=0, frames=35)


@pytest.fixture(scope="module")
def result(movie):
    return track(movie.detections)


@pytest.fixture(scope="module")
def samples(result):
    return list(result.samples())


def test_the_quantities_of_a_small_family():
    lives = {1: (0, 0, 2), 2: (1, 3, 6), 3: (1, 3, 11), 4: (2, 7, 11), 5: (2, 7, 8), 6: (0, 0, 11)}
    tracks = pd.DataFrame(
        [
            (frame, cell, parent, 3.0 * frame, 4.0 * frame + 100 * cell)
            for cell, (parent, first, last) in lives.items()
            for frame in range(first, last + 1)
        ],
        columns=["frame", "id", "parent", "x", "y"],
    )
    # Of the three cells followed for 4 frames, one divides then; the longest is followed for 8.
    expected = {"cycle_time": 4 + 4 * 2 / 3, "speed": 5, "growth_rate": 2 / 31, "family_size": 1.5}
    assert biology(tracks) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(4))
def test_the_cycle_time_is_the_area_under_the_kaplan_meier_curve(seed):
    truth = simulate("steady", seed=seed, frames=80).truth
    born = truth[truth["parent"] > 0].groupby("id").size()
    divides = born.index.isin(truth["parent"])
    lives = stats.CensoredData(uncensored=born[divides], right=born[~divides] - 1)
    area = stats.ecdf(lives).sf.evaluate(np.arange((born - ~divides).max())).sum()
    assert biology(truth)["cycle_time"] == pytest.approx(area)


def test_what_cannot_be_measured_is_nan():
    table = track(walkers()).biology.set_index("quantity")["estimate"]
    assert np.isnan(table["cycle_time"])
    assert (table["growth_rate"], table["family_size"]) == (0, 1)


def test_samples_are_forests_of_the_users_detections(movie, samples):
    for sample in samples[::10]:
        assert sample["detection"].is_unique
        assert not sample.duplicated(["id", "frame"]).any()
        columns = ["frame", "x", "y"]
        np.testing.assert_array_equal(sample[columns], movie.detections[columns].iloc[sample["detection"]])
        spans = sample.groupby("id").agg(
            first=("frame", "min"), last=("frame", "max"), parent=("parent", "max")
        )
        daughters = spans[spans["parent"] > 0]
        assert (daughters["parent"].value_counts() == 2).all()
        assert (daughters["parent"].map(spans["last"]) < daughters["first"]).all()


def test_samples_hold_each_link_about_as_often_as_its_probability(result, samples):
    counts = Counter(link for sample in samples for link in links_of(sample.assign(detected=True)))
    doubtful = result.links[result.links["probability"].between(0.1, 0.9)]
    shares = [
        counts[link] / len(samples) for link in zip(doubtful["source"], doubtful["target"], strict=True)
    ]
    assert len(doubtful) > 20
    assert (doubtful["probability"] - shares).abs().mean() < 0.06


def test_a_credible_interval_holds_the_central_samples(result, samples):
    def mean_x(tracks):
        return tracks["x"].mean()

    values = np.array([mean_x(sample) for sample in samples])
    estimate, lower, upper = result.credible_interval(mean_x, level=0.5)
    assert estimate == pytest.approx(np.median(values))
    inside, with_ties = (pd.Series(values).between(lower, upper, ends).mean() for ends in ("neither", "both"))
    assert inside - 0.02 <= 0.5 <= with_ties + 0.02


def test_an_interval_covers_one_more_draw_as_often_as_its_level():
    draws = np.random.default_rng(0).random((1000, 20))
    assert np.mean([np.diff(interval(row, 0.8)[1:]) for row in draws]) == pytest.approx(0.8, abs=0.01)


def test_an_interval_needs_half_of_the_samples():
    assert interval([1, 3, np.nan], 0.9).estimate == 2
    assert np.isnan(interval([1, np.nan, np.nan], 0.9)).all()


def test_the_shipped_speed_is_the_interval_of_a_plain_function(result):
    def speed(tracks):
        steps = tracks.sort_values("frame").groupby("id")[["frame", "x", "y"]].diff().query("frame == 1")
        return np.hypot(steps["x"], steps["y"]).mean()

    shipped = result.biology.set_index("quantity").loc["speed", ["estimate", "lower", "upper"]]
    assert tuple(shipped) == pytest.approx(result.credible_interval(speed), rel=1e-5)


def test_the_shipped_quantities_are_near_the_true_ones(movie, result):
    others = (simulate("migration", seed=seed, frames=35) for seed in (1, 2))  # Each has only a dozen cycles.
    ratios = [
        found.biology.set_index("quantity")["estimate"] / pd.Series(biology(own.truth))
        for own, found in [(movie, result), *((other, track(other.detections)) for other in others)]
    ]
    assert pd.DataFrame(ratios).mean().drop("speed").tolist() == pytest.approx([1, 1, 1], rel=0.15)


def test_samples_and_intervals_survive_the_store(result, samples, tmp_path):
    result.save(tmp_path / "cells.zarr")
    opened = open_result(tmp_path / "cells.zarr")
    pd.testing.assert_frame_equal(opened.biology, result.biology)
    pd.testing.assert_frame_equal(next(opened.samples()), samples[0])


def test_a_wrong_level_and_a_run_without_samples_are_refused(result):
    with pytest.raises(InputError, match="between 0 and 1"):
        result.credible_interval(len, level=90)
    with pytest.raises(InputError, match="smoother"):
        track(walkers(), smooth=False).samples()
