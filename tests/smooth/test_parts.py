"""Each part of the model pays on a movie that needs it. bench/parts.toml says how each is switched off."""

import tomllib
from pathlib import Path

import pytest
from part_scenes import SCENES

from rfscell import Model, track
from rfscell.core.movie import Movie
from rfscell.io import read_detections
from rfscell.metrics import evaluate
from rfscell.smooth import Verdicts, learn
from rfscell.smooth.laws.segmentation import Segmentation
from rfscell.smooth.scene import Scene
from rfscell.smooth.smoother import settle

SWITCHES = tomllib.loads((Path(__file__).parents[2] / "bench" / "parts.toml").read_text(encoding="utf-8"))
ERRORS = ("missed_cells", "false_cells", "missed_links", "false_links", "wrong_kind")
# The other parts sharpen probabilities, which changes few tracks in a small movie.
DECISIVE = [
    "mixture of steps",
    "velocity",
    "jolts",
    "runs of misses",
    "placing of newcomers",
    "looks",
    "features along tracks",
    "clumps",
    "pieces",
    "lasting false objects",
]


def errors(truth, detections, model):
    scores = evaluate(track(detections, model=model).tracks, truth, 10)
    return sum(scores[name] for name in ERRORS)


def log_likelihood(movie, given):
    model = learn(movie, given, lambda *_: None)
    return settle(Scene(movie, model.motion.jolts), model, Verdicts(), lambda *_: None).log_likelihood()


def test_every_part_has_a_movie():
    assert SCENES.keys() == SWITCHES.keys()


@pytest.mark.parametrize("part", DECISIVE)
def test_a_part_spares_many_errors(part):
    scene = SCENES[part]()
    assert errors(*scene, Model()) + 5 < 0.7 * errors(*scene, Model(**SWITCHES[part]))


@pytest.mark.parametrize(
    "part", [part for part in SWITCHES if part not in (*DECISIVE, "shared outlines", "overlap of masks")]
)
def test_a_part_makes_its_movie_far_likelier(part):
    movie = Movie.of(read_detections(SCENES[part]()[1]))
    assert log_likelihood(movie, Model()) > log_likelihood(movie, Model(**SWITCHES[part])) + 4


def test_masks_that_share_an_outline_are_learnt_to_be_likelier_to_merge():
    movie = Movie.of(read_detections(SCENES["shared outlines"]()[1]))
    scene, (one, other, _) = Scene(movie, jolts=False), movie.shapes.contacts
    learnt = learn(movie, Model(), lambda *_: None)
    with_it, without = (
        Segmentation(scene, model, 1.0).contact(one, other)
        for model in (learnt, learnt.replace(**SWITCHES["shared outlines"]))
    )
    assert (with_it > without).all()


def test_overlap_tells_apart_masks_of_one_centre_and_size():
    def wrong_links(model):
        tracks = track(SCENES["overlap of masks"]()[1], model=model, features=["area"]).tracks
        return 18 * 7 - tracks.groupby("id")["label"].diff().eq(0).sum()

    assert wrong_links(Model()) == 0
    assert wrong_links(Model(**SWITCHES["overlap of masks"])) > 10
