"""The probabilities of a result agree with each other, and with the truth."""

import numpy as np
import pandas as pd
import pytest
from walkers import links_of

from rfscell import track
from rfscell.metrics import biology, evaluate
from rfscell.simulate import simulate


@pytest.fixture(scope="module")
def runs():
    movies = [simulate("steady", seed=seed, frames=40, cells=40) for seed in range(8)]
    return [(movie.truth, track(movie.detections)) for movie in movies]


def test_links_are_right_as_often_as_they_claim(runs):
    assert np.mean([evaluate(result.tracks, truth, 12)["link_ece"] for truth, result in runs]) <= 0.02


def test_the_counts_band_covers_the_truth(runs):
    covered = [
        abs(result.statistics["cardinality_mean"] - truth.groupby("frame").size().to_numpy())
        <= 2 * result.statistics["cardinality_std"]
        for truth, result in runs
    ]
    assert 0.85 <= np.mean(covered) < 1


def test_the_interval_for_the_cycle_time_covers_the_truth(runs):
    intervals = [(biology(truth), result.biology.set_index("quantity")) for truth, result in runs]
    covered = [
        table.loc["cycle_time", "lower"] <= true["cycle_time"] <= table.loc["cycle_time", "upper"]
        for true, table in intervals
    ]
    assert sum(covered) >= 5  # a true 90% interval does so in 99.5% of such trials


def test_a_detection_has_one_way_in(runs):
    result = runs[0][1]
    arriving = result.links.groupby("target")["probability"].sum()
    clutter = result.detections.set_index("detection")["clutter_probability"]
    assert clutter.add(arriving, fill_value=0).max() < 1 + 1e-6


def test_the_tracks_carry_the_probabilities_of_the_chosen_links(runs):
    result = runs[0][1]
    chosen = result.links[result.links["chosen"]].set_index("target")
    assert set(zip(chosen["source"], chosen.index, strict=True)) == links_of(result.tracks)
    linked = result.tracks.dropna(subset="link_probability")
    np.testing.assert_allclose(linked["link_probability"], chosen["probability"][linked["detection"]], 1e-6)


def test_the_review_list_is_ordered_by_doubt_and_names_the_runner_up(runs):
    result = runs[0][1]
    review, others = result.review, result.links[~result.links["chosen"]]
    assert review["probability"].is_monotonic_increasing
    assert (review["kind"] == "division").sum() == result.lineage["divides"].sum()
    links = review[review["kind"] == "link"]
    assert len(links) == result.links["chosen"].sum()
    rivals = [links[end].map(others.groupby(end)["probability"].max()) for end in ("source", "target")]
    strongest = pd.concat(rivals, axis=1).max(axis=1).fillna(0)
    assert strongest.max() > 0.3
    np.testing.assert_allclose(links["runner_up_probability"], strongest, atol=1e-6)
    contested = links[strongest > 0]
    named = others.set_index(["source", "target"])["probability"][
        list(zip(contested["runner_up_source"], contested["runner_up_target"], strict=True))
    ]
    np.testing.assert_allclose(named, contested["runner_up_probability"], atol=1e-6)
