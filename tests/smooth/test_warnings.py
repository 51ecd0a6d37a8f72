"""A result says when not to trust it, and otherwise says nothing."""

import numpy as np
import pandas as pd
import pytest
from walkers import joined, walkers

from rfscell import Model, track
from rfscell.metrics import tra
from rfscell.simulate import detect_culture, grow_culture, observe, segment, simulate


def noise(count, frames, seed=0, side=500):
    x, y = np.random.default_rng(seed).uniform(0, side, (2, count * frames))
    return pd.DataFrame({"frame": np.repeat(np.arange(frames), count), "x": x, "y": y})


def warnings_of(table, **options):
    return " ".join(track(table, **options).warnings)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("count", "frames"), [(30, 10), (60, 5)])
def test_points_drawn_afresh_in_each_frame_cannot_be_tracked(count, frames, seed):
    assert "Nothing here can be tracked" in warnings_of(noise(count, frames, seed))


def test_even_a_few_such_points_get_a_warning():
    assert warnings_of(noise(10, 8))


@pytest.mark.parametrize(
    "table",
    [
        lambda: walkers(16, 12),
        lambda: walkers(16, 12, step=0),
        lambda: detect_culture(grow_culture(cells=15, frames=25, cycle=16)),
        lambda: segment(grow_culture(cells=15, frames=20, dimension=3, side=150), missed=0.1).detections,
    ],
    ids=["walking", "still", "a growing culture", "3D"],
)
def test_a_plain_movie_gets_none(table):
    assert warnings_of(table()) == ""


def test_cells_amid_heavy_clutter_can_be_tracked_and_what_is_left_out_is_told():
    said = warnings_of(joined(walkers(9, 15, spacing=150, step=1), noise(60, 15)))
    assert "in no track" in said
    assert "Nothing here" not in said


def test_steps_as_long_as_the_spacing():
    assert "image more often" in warnings_of(walkers(25, 8, spacing=20, step=10)).lower()


def test_a_model_that_the_movie_contradicts():
    table = walkers(16, 15)
    assert "steps are" in warnings_of(table, model=Model(motion={"diffusion_sd": 30}).completed())
    sparse = table.sample(frac=0.7, random_state=0).sort_index()
    assert "goes unseen" in warnings_of(
        sparse, model=Model(detection={"probability": 0.98, "by_frame": False})
    )


def test_a_count_that_jumps():
    table = walkers(49, 12)
    assert "jumps at frame 6." in warnings_of(table[(table["frame"] >= 6) | (table["cell"] < 20)])


def test_daughters_that_vanish_at_once():
    table = walkers(36, 30)
    twins = table[(table["frame"] + table["cell"]) % 15 < 2].eval("x = x + 12")
    halved = table.assign(x=table["x"] - 12 * table.index.isin(twins.index))
    plain = Model(detection={"merges": 0}, segmentation={"breaks": 0}, clutter={"rate": 0})
    assert "a daughter is gone" in warnings_of(joined(halved, twins), model=plain)


def test_cells_that_are_mostly_in_clumps():
    truth = grow_culture(cells=30, frames=25, side=170, gap=0, cycle=1e6, death=0)
    assert "share their detection" in warnings_of(segment(truth, merged=0.9, missed=0.03).detections)


def test_the_papers_preset_holds_up_in_its_worst_scenario():
    """Half of the cells are missed amid 100 false detections a frame; the preset knows neither."""
    scene = simulate("migration", seed=1, frames=30)
    worst = scene.model.replace(
        detection={"probability": 0.5, "known": True}, clutter={"rate": 100, "known": True}
    )
    table = observe(scene.truth, "migration", model=worst).detections[["frame", "x", "y"]]
    smoothed, filtered = (track(table, model="paper_migration", smooth=flag) for flag in (True, False))
    assert tra(smoothed.tracks, scene.truth, 25) > max(0.5, tra(filtered.tracks, scene.truth, 25))
    assert "jumps" not in " ".join(smoothed.warnings)
