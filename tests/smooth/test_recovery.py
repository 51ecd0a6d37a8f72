"""The parameters of simulated movies are recovered."""

import numpy as np
import pytest
from walkers import walkers

from rfscell import Model
from rfscell.core.movie import Movie
from rfscell.io import read_detections
from rfscell.simulate import simulate
from rfscell.smooth.learning import _sample as sample
from rfscell.smooth.learning import learn

DEATH, DIVISION = 0.015, 0.025
FLAT = {
    "field": {"upper": (1200, 1200)},
    "motion": {"constant_velocity_weight": 0, "diffusion_sd": 3},
    "measurement": {"sd": 1.5},
    "fate": dict.fromkeys(["normal", "mitotic"], (DEATH, 1 - DEATH - DIVISION, DIVISION)),
    "division": {"distance": 10, "position_sd": 1, "velocity_sd": 1},
    "detection": {"probability": 0.85},
    "clutter": {"rate": 12},
    "birth": {"initial_count": 80, "rate": 1, "velocity_sd": 2},
}


def fit(table):
    return learn(Movie.of(read_detections(table)), Model(), lambda done, total: None)


def filmed(**sections):
    return simulate(Model(**FLAT | sections), frames=40)


@pytest.fixture(scope="module")
def flat():
    return filmed()


def assert_rates_are_recovered(model):
    death, _, division = model.fate.typical()
    assert model.detection.probability == pytest.approx(0.85, abs=0.02)
    assert model.clutter.rate == pytest.approx(12, rel=0.15)
    assert model.birth.rate == pytest.approx(1, rel=0.5)
    assert death == pytest.approx(DEATH, rel=0.4)
    assert division == pytest.approx(DIVISION, rel=0.3)
    assert np.mean(model.division.distance) == pytest.approx(10, rel=0.15)


def test_diffusion_in_two_dimensions(flat):
    model = fit(flat.detections)
    assert_rates_are_recovered(model)
    assert model.motion.diffusion_sd == pytest.approx([3, 3], rel=0.15)
    assert model.measurement.sd == pytest.approx([1.5, 1.5], rel=0.25)
    assert model.motion.constant_velocity_weight < 0.1
    assert model.motion.jump_weight < 0.01
    assert not model.detection.merges


def test_three_dimensions_with_a_scale_for_each_axis():
    steps, noise = (2, 3, 6), (0.8, 1.2, 2.4)
    movie = filmed(
        field={"upper": (500, 500, 800)},
        motion={"constant_velocity_weight": 0, "diffusion_sd": steps},
        measurement={"sd": noise},
    )
    model = fit(movie.detections)
    assert_rates_are_recovered(model)
    assert model.motion.diffusion_sd == pytest.approx(steps, rel=0.15)
    assert model.measurement.sd == pytest.approx(noise, rel=0.3)


def test_constant_velocity():
    model = fit(filmed(motion={"constant_velocity_weight": 1, "acceleration_sd": 0.7}).detections)
    assert_rates_are_recovered(model)
    assert model.motion.constant_velocity_weight > 0.85
    assert model.motion.acceleration_sd == pytest.approx([0.7, 0.7], rel=0.25)
    assert model.measurement.sd == pytest.approx([1.5, 1.5], rel=0.15)


def test_how_clutter_and_mothers_look(flat):
    last = flat.detections["frame"] == flat.truth.groupby("id")["frame"].max().reindex(flat.origin).to_numpy()
    mother, false = last & np.isin(flat.origin, flat.truth["parent"]), flat.origin == 0
    intensity = np.random.default_rng(0).normal(100 + 30 * mother - 20 * false, 10)
    appearance = fit(flat.detections.assign(intensity=intensity)).appearance
    normal, mitotic, clutter = np.log(appearance.likelihoods(flat.detections.assign(intensity=intensity))).T
    for learnt, kind, mean in ((mitotic, mother, 130), (clutter, false, 80)):
        true = ((intensity - 100) ** 2 - (intensity - mean) ** 2) / 200
        assert np.median((learnt - normal)[kind]) == pytest.approx(np.median(true[kind]), abs=1)
    (carried,) = appearance.continuity  # it is drawn afresh in each frame, so the last value tells nothing
    assert carried.laws["link"].outliers > 0.8 or carried.laws["link"].mean["level"] < -0.8


def test_a_size_carries_over_and_is_shared_between_daughters(flat):
    random, log_size = np.random.default_rng(0), {}
    last_frame = flat.truth.groupby("id")["frame"].max()
    for frame, cell, parent in flat.truth[["frame", "id", "parent"]].itertuples(index=False):
        if (frame - 1, cell) in log_size:
            log_size[frame, cell] = log_size[frame - 1, cell] + random.normal(0.02, 0.04)
        elif parent:
            log_size[frame, cell] = log_size[last_frame[parent], parent] + random.normal(-np.log(2), 0.04)
        else:
            log_size[frame, cell] = random.normal(5, 0.4)
    keys = zip(flat.detections["frame"], flat.origin, strict=True)
    area = np.exp([log_size.get(key, random.normal(5, 0.4)) for key in keys])
    (size,) = fit(flat.detections.assign(area=area)).appearance.continuity
    link, division = size.laws["link"], size.laws["division"]
    typical = np.exp(link.log_scale["constant"] + link.log_scale["step"] * np.log(2))
    assert typical == pytest.approx(0.04, rel=0.25)
    assert link.mean["constant"] + link.mean["gap"] == pytest.approx(0.02, abs=0.005)
    assert (link.mean["level"], division.mean["level"]) == pytest.approx((0, 0), abs=0.1)
    assert division.mean["constant"] == pytest.approx(0, abs=0.03)
    assert max(link.outliers, division.outliers) < 0.1


def test_a_large_movie_is_learnt_from_a_part_and_its_rates_are_the_wholes():
    movie = simulate("steady", frames=31, cells=2000)
    whole = Movie.of(read_detections(movie.detections))
    assert len(sample(whole).frame) < len(whole.frame) / 2
    model = fit(movie.detections)
    assert model.clutter.rate == pytest.approx(movie.model.clutter.rate, rel=0.15)
    assert model.birth.initial_count == pytest.approx(2000, rel=0.2)
    assert model.detection.probability == pytest.approx(0.9, abs=0.02)
    assert model.field.upper == pytest.approx(movie.model.field.upper, rel=0.01)


def test_a_flawless_detector_is_recognised():
    model = fit(walkers(16, 20))
    assert model.detection.probability > 0.995
    assert model.clutter.rate < 0.05
