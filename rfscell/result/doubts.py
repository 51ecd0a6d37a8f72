"""The signs that a result should not be trusted, each as a sentence with its cure."""

from collections.abc import Iterator

import numpy as np

from rfscell._ext.kdtree import PointTree
from rfscell.core.movie import Movie
from rfscell.core.posterior import Posterior, child_counts
from rfscell.core.types import Integers
from rfscell.model import Model
from rfscell.model.section import per_axis
from rfscell.result.checks import step_lengths
from rfscell.result.forest import Forest

_FEWEST = 30  # detections or links, for a share of them to mean anything
_LONG_STEP = 0.6  # of the distance between nearest cells
_UNSURE = 0.1  # the expected share of wrong links
_FEW_LINKED = 0.25  # of the detections
_GUESSED = 0.6  # the mean probability of the links that pure noise gives, at most
_LEFT_OUT = 0.3
_MISFIT = 2.5  # the factor by which steps or misses may differ from the model's
_JUMP = 0.35  # of a frame's cells
_NAMED_FRAMES = 5
_BRIEF = 3  # frames
_SHORT_LIVED = 0.3  # of the divisions
_IN_CLUMPS = 0.25  # of the cells


def doubts(
    movie: Movie, model: Model, forest: Forest, final: Posterior, numbers: Integers | None
) -> list[str]:
    """The result's warnings. `numbers` are the user's for the frames, where they do not rise by one."""
    count, steps = len(movie.frame), forest.steps
    if count < _FEWEST or movie.frame[0] == movie.frame[-1]:
        return []
    used = np.zeros(count + 1, bool)
    used[steps.detection] = used[-1 if steps.shared is None else steps.shared] = True
    if final.segments:
        used[:-1] |= final.segments.piece_of[:] >= 0
    left_out, (source, target) = 1 - used[:-1].mean(), forest.pairs()
    probability = final.links.probability_of(source, target)
    # Amid heavy clutter few detections are linked too, but those links are many and mostly sure.
    right, later = probability.sum(), np.count_nonzero(movie.frame > movie.frame[0])
    if right < min(_FEW_LINKED * later, max(_GUESSED * len(source), _FEWEST / 2)):
        return [
            "Nothing here can be tracked: hardly any detection follows from one in the frame before. Check "
            "that the frames are one movie in the right order, and that the right columns were read. If they "
            "are, the cells move too far between frames: image more often."
        ]
    found = [*_guesses(movie, model, forest, float(1 - probability.mean()))] if len(source) >= _FEWEST else []
    if left_out > _LEFT_OUT:
        found.append(
            f"{left_out:.0%} of the detections are in no track, because they look like false ones. Look at "
            "them in the dashboard. If they are cells, they move or flicker more than the tracker can "
            "follow: image more often, or improve the detection."
        )
    numbers = movie.first_frame + np.arange(movie.frames) if numbers is None else numbers
    return [
        *found,
        *_misfits(movie, model, source, target),
        *_jumps(movie, forest, numbers),
        *_segmenting(forest),
    ]


def _guesses(movie: Movie, model: Model, forest: Forest, wrong: float) -> Iterator[str]:
    """Steps count only as far as they cannot be foreseen: a field that flows as one is easy to follow."""
    d, links = movie.dimension, model.links
    step = np.linalg.norm(
        per_axis(links.sd, d) if links.sd else model.step_sd(d) * per_axis(links.shape or 1.0, d)
    )
    frames = np.unique(movie.frame[:: 1 + len(movie.frame) // 10])
    cells = (
        forest.steps.state[slice(*np.searchsorted(forest.steps.frame, [t, t + 1]))][:, :d] for t in frames
    )
    nearest = [PointTree(points).spacings(points[:500]) for points in cells if len(points) > 1]
    if nearest and step > _LONG_STEP * np.median(np.concatenate(nearest)) and wrong > _UNSURE / 4:
        yield (
            "A cell's step is nearly as long as the distance to its nearest neighbour, so many links are "
            "guesses and more may be wrong than their probabilities say. Image more often, or seed fewer "
            "cells."
        )
    elif wrong > _UNSURE:
        yield (
            f"About {wrong:.0%} of the links are expected to be wrong, so few long tracks are right from "
            "end to end. Answer the questions of the dashboard's review, or improve the detection."
        )


def _misfits(movie: Movie, model: Model, source: Integers, target: Integers) -> Iterator[str]:
    """What the reported links say against the model."""
    slot = np.cumsum(np.diff(movie.starts) > 0, dtype=np.int32)[movie.frame]
    prompt = slot[target] - slot[source] == 1
    if prompt.sum() < _FEWEST:
        return
    cure = "Leave out the model, or those of its values, so that they are learnt from this movie."
    observed = np.sqrt(np.mean(step_lengths(movie, model, source[prompt], target[prompt]) ** 2))
    ratio = observed / np.linalg.norm(model.step_sd(movie.dimension))
    # A learnt mixture of steps has its own scales, whatever the filter's motion.
    if model.links.mixtures is None and not 1 / (2 * _MISFIT) < ratio < _MISFIT**0.5:
        yield f"The movie contradicts the model: steps are {ratio:.2g} times as long as it says. {cure}"
    missed, expected = 1 - prompt.mean(), 1 - model.detection.probability
    if missed > _MISFIT * expected + 0.05:
        yield (
            f"The movie contradicts the model: a cell goes unseen after {missed:.0%} of its detections, "
            f"where the model says {expected:.0%}. {cure}"
        )


def _jumps(movie: Movie, forest: Forest, numbers: Integers) -> Iterator[str]:
    """Frames in which many cells appear from nowhere, vanish or go unseen. Divisions are no jump."""
    steps = forest.steps
    cells, appear, vanish = (
        np.bincount(steps.frame[rows], minlength=movie.frames)
        for rows in (slice(None), steps.previous < 0, child_counts(steps.previous) == 0)
    )
    detections = np.diff(movie.starts)
    changes = np.max([appear[1:], vanish[:-1], (cells - detections)[1:], np.diff(detections - cells)], axis=0)
    usual, scale = np.median(changes), np.maximum(cells[1:], cells[:-1])
    chance = np.sqrt(usual + 3 + 2 * max(np.median(detections - cells), 0))  # false detections come and go
    jumps = 1 + np.flatnonzero(changes > usual + np.maximum(_JUMP * scale, 5 * chance))
    if len(jumps):
        named = ", ".join(map(str, numbers[jumps[:_NAMED_FRAMES]]))
        more = f" and {len(jumps) - _NAMED_FRAMES} more" if len(jumps) > _NAMED_FRAMES else ""
        yield (
            f"The number of cells or of detections jumps at frame{'s' * (len(jumps) > 1)} {named}{more}. "
            "Look at the images there for lost focus, a moved stage or a failed segmentation, and check the "
            "tracks that cross them."
        )


def _segmenting(forest: Forest) -> Iterator[str]:
    """Signs of more splitting or merging than the model can undo."""
    steps = forest.steps
    children = child_counts(steps.previous)
    mothers, brief = np.flatnonzero(children > 1), np.zeros(len(children), bool)
    rows: Integers = np.flatnonzero((children == 0) & (steps.frame < steps.frame[-1]))
    for _ in range(_BRIEF):
        rows = steps.previous[rows][steps.previous[rows] >= 0]
        brief[rows], rows = True, rows[children[rows] == 1]
    if len(mothers) >= _FEWEST and (share := brief[mothers].mean()) > _SHORT_LIVED:
        yield (
            f"In {share:.0%} of the divisions a daughter is gone within {_BRIEF} frames. Unless cells leave "
            "the field that soon, the detector finds one cell twice, and there are fewer divisions and "
            "deaths than reported. Look at some in the dashboard, and make the detector split less."
        )
    if steps.shared is not None and (share := np.mean(steps.shared >= 0)) > _IN_CLUMPS:
        yield (
            f"{share:.0%} of the cells share their detection with another. Divisions and deaths inside such "
            "clumps are guesses, so do not rely on their rates. Make the segmenter separate touching cells."
        )
