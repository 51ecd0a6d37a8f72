"""The tables, statistics and heat maps that a posterior becomes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import rfscell
from rfscell.core.detections import Detections
from rfscell.core.movie import Movie
from rfscell.core.posterior import Intensity, Links, Posterior, Steps
from rfscell.result.forest import Forest
from rfscell.result.groups import Tables
from rfscell.result.intensity import intensity_maps
from rfscell.result.statistics import statistics
from rfscell.simulate import simulate

# A mother is seen, missed and seen, then divides; one detection beside her is false. The rows are shuffled.
INPUT = pd.DataFrame(
    {"frame": [13, 10, 12, 13, 12], "x": [9.0, 5, 6, 3, 8], "y": 1.0, "well": [0, 1, 2, 3, 4]}
)
MOVIE = Movie.of(Detections(INPUT, scale=(2, 4)))
STATE = np.tile([11.0, 4, 1, 8], (5, 1))
POSTERIOR = Posterior(
    steps=Steps(
        *np.array([[0, 1, 2, 3, 3], [-1, 0, 1, 2, 2], [0, -1, 1, 4, 3]]), STATE, *np.full((2, 5), 0.5)
    ),
    links=Links.summed(
        np.array([0, 0, 1, 1, 2]), np.array([1, 2, 3, 4, 4]), np.array([0.8, 0.15, 0.9, 0.7, 0.2])
    ),
    clutter=np.array([0, 0.2, 0.85, 0.1, 0.1]),
    division=np.array([0, 0.6, 0, 0, 0]),
    cardinality=np.array([[0, 1, 0], [0.1, 0.9, 0], [0, 1, 0], [0, 0.5, 0.5]]),
    divisions=np.array([[1, 0], [1, 0], [0.9, 0.1], [0.4, 0.6]]),
    cumulative_divisions_std=np.zeros(4),
    clutter_count=np.array([0, 0, 1.05, 0.2]),
    intensity=Intensity(
        np.array([0, 2, 3, 3]),
        np.array([1, 1, 0.75, 0.25]),
        STATE[:4],
        np.full((4, 4), 0.25),
        np.array([0.5, 1, 0.9, 0.5]),
    ),
)


@pytest.fixture(scope="module")
def tables():
    earlier = POSTERIOR.links._replace(probability=POSTERIOR.links.probability / 2)
    return Tables(MOVIE, POSTERIOR, replace(POSTERIOR, links=earlier))


def assert_columns(table, **expected):
    for name, values in expected.items():
        assert_allclose(table[name].to_numpy(float, na_value=np.nan), values, err_msg=name, atol=1e-6)


def test_tracks_are_in_the_users_frames_rows_and_units(tables):
    assert_columns(
        tables.tracks(),
        frame=[10, 11, 12, 13, 13],
        id=[1, 1, 1, 2, 3],
        parent=[0, 0, 0, 1, 1],
        x=[5, 5.5, 6, 3, 9],
        velocity_y=2,
        detection=[1, -1, 2, 3, 0],
        well=[1, np.nan, 2, 3, 0],
        link_probability=[np.nan, np.nan, 0.8, 0.9, 0.7],
        filtered_link_probability=[np.nan, np.nan, 0.4, 0.45, 0.35],
    )
    assert tables.tracks()["well"].dtype == "Int64"


def test_detections_lineage_and_links(tables):
    assert_columns(tables.detections(), detection=[1, 2, 4, 3, 0], id=[1, 1, 0, 2, 3], well=[1, 2, 4, 3, 0])
    assert_columns(
        tables.lineage,
        first_frame=[10, 13, 13],
        last_frame=[12, 13, 13],
        division_probability=[0.6, np.nan, np.nan],
    )
    assert_columns(tables.links(), source=[2, 4, 1, 2, 1], target=[0, 0, 2, 3, 4], chosen=[1, 0, 1, 1, 0])


def test_the_review_starts_with_the_most_doubtful_and_names_its_rival(tables):
    review = tables.review()
    assert review["kind"].tolist() == ["division", "link", "link", "link"]
    assert_columns(review, probability=[0.6, 0.7, 0.8, 0.9], id=[1, 3, 1, 2], second_target=[0, -1, -1, -1])
    assert_columns(review, runner_up_source=[4, 4, 1, -1], runner_up_probability=[0.2, 0.2, 0.15, 0])


def test_statistics():
    found = statistics(MOVIE, POSTERIOR, replace(POSTERIOR, cardinality=np.eye(4)))
    assert_allclose(found["daughters_distribution"][-1], [0.4, 0, 0.6])
    assert_columns(
        found.drop_dims(set(found.dims) - {"frame"}).to_dataframe().reset_index(),
        frame=[10, 11, 12, 13],
        cardinality_mean=[1, 0.9, 1, 1.5],
        cardinality_std=[0, 0.3, 0, 0.5],
        filtered_cardinality_mean=[0, 1, 2, 3],
        cumulative_divisions_mean=[0, 0, 0.1, 0.7],
        detection_probability_mean=[0.5, np.nan, 1, 0.8],
        cardinality_estimate=[1, 1, 1, 2],
        detection_count=[1, 0, 2, 2],
    )


def test_a_heat_map_has_the_mass_centre_and_spread_of_its_gaussians():
    maps = intensity_maps(MOVIE, {"": POSTERIOR.intensity})
    assert_allclose(maps["position"].sum(["x", "y"]), [1, 0, 1, 1], atol=1e-5)
    profile = maps["position"][0].sum("y")
    centre = (profile * maps["x"]).sum()
    assert centre == pytest.approx(5.5, abs=0.07)
    assert np.sqrt((profile * (maps["x"] - centre) ** 2).sum()) == pytest.approx(0.25, rel=0.05)
    assert (maps["velocity"][0] * maps["velocity_y"]).sum() == pytest.approx(2, abs=0.07)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.lists(st.integers(0, 2), min_size=8, max_size=8), max_size=9))
def test_a_forest_of_steps_becomes_tracks(fates):
    frame, previous, alive = [0, 0], [-1, -1], [0, 1]
    for number, counts in enumerate(fates, 1):
        new = [row for row, count in zip(alive, counts, strict=False) for _ in range(count)] + [-1] * (
            number % 2
        )
        alive = list(range(len(frame), len(frame) + len(new)))
        frame, previous = frame + [number] * len(new), previous + new
    rows = np.arange(len(frame))
    forest = Forest(Steps(np.array(frame), np.array(previous), rows, np.zeros((len(rows), 4)), rows, rows))
    ids, lineage = forest.ids[np.argsort(forest.steps.detection)], forest.lineage().set_index("id")
    for row, before in enumerate(previous):
        track = lineage.loc[ids[row]]
        if before < 0:
            assert (track.parent, track.generation, track.family, track.first_frame) == (
                0,
                0,
                ids[row],
                frame[row],
            )
        elif previous.count(before) == 1:
            assert ids[row] == ids[before]
        else:
            mother = lineage.loc[ids[before]]
            assert (track.parent, track.generation, track.family) == (
                ids[before],
                mother.generation + 1,
                mother.family,
            )
            assert (mother.divides, mother.last_frame, track.first_frame) == (True, frame[before], frame[row])


def test_the_groups_of_a_run_agree_on_the_number_of_cells():
    movie = simulate("steady", cells=20, frames=12)
    tree = rfscell.track(movie.detections, model=movie.model, smooth=False).tree
    expected, existence, labels = tree["cardinality_mean"], tree["existence"], tree["labels"]
    assert_allclose(
        np.bincount(existence["row_frame"], existence["existence_probability"]), expected, atol=0.05
    )
    for name in ("position", "velocity"):
        assert_allclose(tree["intensity"][name].sum(axis=(1, 2)), expected, rtol=1e-4)
    assert {*existence["label"].values, *labels["parent"].values} <= {-1, *labels["label"].values}
