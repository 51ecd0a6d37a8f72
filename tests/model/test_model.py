"""Validation, TOML files and the paper's presets."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from rfscell import FilterOptions, InputError, Model

PRESETS = ("paper_simulation", "paper_migration", "paper_breast_cancer")


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"moton": {}}, "moton: unknown key"),
        ({"motion": {"speed": 3}}, "motion.speed: unknown key"),
        ({"motion": {"diffusion_sd": 0}}, "motion.diffusion_sd"),
        ({"motion": {"diffusion_sd": (1, 2, 3, 4)}}, "motion.diffusion_sd"),
        ({"measurement": {"sd": float("inf")}}, "measurement.sd"),
        ({"measurement": {"function": "eval"}}, "measurement.function"),
        ({"detection": {"probability": 1.1}}, "detection.probability"),
        ({"clutter": {"rate": float("nan")}}, "clutter.rate"),
        ({"fate": {"normal": (0.5, 0.5, 0.5)}}, "add up to 1"),
        ({"field": {"lower": (0, 5), "upper": (5, 5)}}, "must exceed"),
        ({"birth": {"kind": "static"}}, "needs at least one"),
        ({"field": {"upper": (9, 9)}, "division": {"distance": (1, 2, 3)}}, "division.distance has 3"),
        ({"appearance": {"examples": {"columns": ["a"], "normal": [[1, 2]], "mitotic": [[1]]}}}, "1 numbers"),
    ],
)
def test_an_invalid_value_is_named(sections, message):
    with pytest.raises(InputError, match=message):
        Model(**sections)


@pytest.mark.parametrize("options", [{"method": "best"}, {"prune": 1}, {"candidates": 65}, {"sample": 3}])
def test_an_invalid_option_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        FilterOptions(**options)


lengths = st.floats(1e-9, 1e9) | st.tuples(*[st.floats(1e-9, 1e9)] * 3)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(lengths, st.floats(0, 1), st.text(max_size=5))
def test_toml_keeps_the_values_and_which_were_given(length, share, column):
    model = Model(
        motion={"diffusion_sd": length, "jump_weight": share},
        birth={"kind": "static", "sites": [{"position": (1, 2, share), "probability": 0.1}]},
        appearance={"examples": {"columns": [column], "normal": [[share]], "mitotic": [[2]]}},
    )
    again = Model.from_toml(model.to_toml())
    assert again == model
    assert again.motion.model_fields_set == {"diffusion_sd", "jump_weight"}
    assert not again.clutter.model_fields_set


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_preset_survives_a_file(tmp_path, name, encoding):
    path = tmp_path / "model.toml"
    Model.load(name).save(path)
    path.write_text(path.read_text(), encoding)
    assert Model.load(path).model_dump() == Model.preset(name).model_dump()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "no such model file"),
        (b"[motion", "not valid TOML"),
        (b"# \xe9", "UTF-8"),
        (b"format_version = 99", "upgrade"),
        (b"motion = 3", "motion"),
    ],
)
def test_a_faulty_file_is_named(tmp_path, content, message):
    path = tmp_path / "model.toml"
    if content:
        path.write_bytes(content)
    with pytest.raises(InputError, match=f"model.toml: .*{message}"):
        Model.load(path)


def test_replace_changes_one_value_and_keeps_functions():
    model = Model(motion={"function": np.sin, "diffusion_sd": 5}).replace(motion={"jump_weight": 0.1})
    assert (model.motion.function, model.motion.diffusion_sd, model.motion.jump_weight) == (np.sin, 5, 0.1)
    assert "function" not in model.to_toml()


STUDIES = {
    "field.upper": [(1000, 1000), (1000, 1000), (2560, 1920)],
    "motion.constant_velocity_weight": [1, 0.3, 0.3],
    "motion.acceleration_sd": [1, 1, 5],
    "motion.diffusion_sd": [3, 3, 20],
    "motion.jump_weight": [0] * 3,
    "measurement.sd": [2, 2, 10],
    "division.distance": [10, 10, 40],
    "division.position_sd": [3, 3, 10],
    "division.velocity_sd": [3, 3, 10],
    "division.directions": [1, 9, 9],
    "division.across_bearing": [True, False, False],
    "fate.normal": [(0.01, 0.98, 0.01), (0.01, 0.98, 0.01), (0.03, 0.94, 0.03)],
    "fate.mitotic": [(0.01, 0.09, 0.9), (0.01, 0.09, 0.9), (0.05, 0.05, 0.9)],
    **{f"fate.{verb}_mitotic": [0.03] * 3 for verb in ("becomes", "stays", "born")},
    "detection.known": [True, False, False],
    "detection.probability": [0.9, 80 / 90, 80 / 90],
    "detection.prior_strength": [90] * 3,
    "detection.forgetting": [0] * 3,
    "clutter.known": [True, False, False],
    "clutter.candidates": [30] * 3,
    "clutter.birth": [0.5] * 3,
    "clutter.survival": [0.9, 0.9, 0.5],
    "clutter.detection": [0.9] * 3,
    "birth.kind": ["adaptive"] * 3,
    "birth.position_sd": [10] * 3,
    "birth.velocity_sd": [10] * 3,
    "birth.first_frame_probability": [0.03] * 3,
    "birth.probability": [0.01] * 3,
}


def test_the_presets_hold_the_published_settings():
    models = [Model.preset(name).model_dump() for name in PRESETS]
    for path, expected in STUDIES.items():
        section, key = path.split(".")
        assert [model[section][key] for model in models] == expected, path
    assert models[0]["clutter"]["rate"] == 30


def test_directions_of_division_are_even():
    division = Model(division={"directions": 9}).division
    assert_allclose(np.diff(np.degrees(np.arctan2(*division.axes(2).T[::-1]))), 20)
    axes = Model(division={"directions": 100}).division.axes(3)
    assert (axes[:, 2] > 0).all()
    assert_allclose(axes.T @ axes / 100, np.eye(3) / 3, atol=0.01)
