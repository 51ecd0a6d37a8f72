"""How each track ends, and how sure that is."""

import numpy as np
import pandas as pd

from rfscell.core.numerics import ndtr
from rfscell.core.posterior import sum_by
from rfscell.core.types import Floats, Integers
from rfscell.result.columns import column_names, read_column
from rfscell.result.paths import Paths, at

FATES = ("divides", "dies", "leaves", "lost", "outlasts the movie")


def fates(paths: Paths) -> pd.DataFrame:
    """For each track: its `fate`, `fate_probability` and `track_probability`.

    Only a reported division counts as one.
    """
    lineage, last = paths.lineage, paths.ends[1]
    divides, division = lineage["divides"].to_numpy(bool), lineage["division_probability"].to_numpy(float)
    frames_left = len(paths.units.times) - 1 - paths.units.place(lineage["last_frame"])
    followed, unseen = _followed_and_unseen(paths)
    unseen = np.where(frames_left > 0, unseen, 1)
    outlasts = unseen * _outlasting(paths, frames_left)
    dies = (unseen - outlasts) * at(death_shares(paths)[paths.rows], last, 1)
    others = np.column_stack([dies, unseen - outlasts - dies, 1 - unseen, outlasts])
    columns = {
        "fate": np.array(FATES, object)[np.where(divides, 0, 1 + others.argmax(axis=1))],
        "fate_probability": np.where(divides, division, others.max(axis=1)),
        "track_probability": followed * np.where(divides, division, unseen),
    }
    return pd.DataFrame(columns)


def death_shares(paths: Paths) -> Floats:
    """For each row of `detections`: if its cell is never seen again, the chance that it died, not left."""
    if "death_probability" not in column_names(paths.tree, "detections"):
        return _death_shares_by_place(paths)
    death, leaving = (
        read_column(paths.tree, "detections", f"{end}_probability").to_numpy(float)
        for end in ("death", "exit")
    )
    return np.divide(death, death + leaving, out=np.ones(len(death)), where=death + leaving > 0)


def _death_shares_by_place(paths: Paths) -> Floats:
    """Without the smoother's word: the chance of any end, against that of two steps over the nearest edge."""
    tree = paths.tree
    direct, leaving = np.flatnonzero(~np.isnan(paths.steps()[1])), np.zeros(tree["detections"].sizes["row"])
    for axis in tree.attrs["axes"] if len(direct) else ():
        place = read_column(tree, "detections", axis).to_numpy(float)
        if reach := np.sqrt(2 * np.mean(np.diff(place[paths.rows])[direct - 1] ** 2)):
            leaving = np.maximum(leaving, ndtr(-np.minimum(place - place.min(), place.max() - place) / reach))
    ends = at(paths.place, paths.ends[1]) < paths.place.max(initial=0)
    ending = (ends.sum() + 1) / (len(paths.rows) + 1)
    return ending / (ending + leaving)


def _followed_and_unseen(paths: Paths) -> tuple[Floats, Floats]:
    """The probability that a track's start and links are right, and that its cell is never detected again."""
    tree, last = paths.tree, paths.ends[1]
    detection = read_column(tree, "detections", "detection").to_numpy()[paths.rows]
    chosen, probability = (read_column(tree, "links", name).to_numpy() for name in ("chosen", "probability"))
    size, real = detection.max(initial=0) + 1, np.maximum(1 - paths.column("clutter_probability"), 1e-9)

    def total(end: str, weights: np.ndarray) -> Floats:
        return sum_by(read_column(tree, "links", end).to_numpy(), weights, size)[detection]

    step = real - total("target", probability)
    np.copyto(step, total("target", probability * chosen), where=total("target", chosen) > 0)
    # A chain of conditional probabilities: each link is judged given that its source is a cell.
    step[1:] /= np.where(paths.continues[1:], real[:-1], 1)
    followed = np.ones(len(last))
    np.multiply.at(followed, paths.track, step.clip(0, 1))
    if "end_probability" in column_names(tree, "detections"):
        return followed, at(paths.column("end_probability"), last, 0.5)
    return followed, at(1 - total("source", probability) / real, last, 0.5).clip(0, 1)


def _outlasting(paths: Paths, frames_left: Integers) -> Floats:
    """The probability that a cell which is not seen again was only missed until the movie's end."""
    rows = paths.tree["tracks"].sizes["row"]
    missed = (rows - len(paths.rows) + 1) / (rows + 2)
    ending = ((~paths.lineage["divides"] & (frames_left > 0)).sum() + 1) / (rows + 1)
    hidden = missed**frames_left
    return hidden / (hidden + ending * (1 - hidden) / (1 - missed))
