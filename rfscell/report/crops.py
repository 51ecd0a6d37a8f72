"""The review's image crops: the same square of the few frames that a question is about."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rfscell.report.pictures import Region
from rfscell.report.questions import MOST_FRAMES, Question
from rfscell.report.store import Store


def crops(store: Store, asked: Sequence[Question]) -> list[dict[str, Any]]:
    """For each question, the `region` around its detections and what each of its `frames` holds there."""
    views: list[dict[str, Any]] = [{"region": _region(store, question), "frames": {}} for question in asked]
    wanted = defaultdict(list)
    for question, view in zip(asked, views, strict=True):
        for frame in _frames(store, question):
            wanted[frame].append((question, view))
    columns = ["detection", *store.axes, *["label"] * bool(store.pictures.masks)]
    shared = ["shared_detection"] * store.has("tracks", "shared_detection")
    for frame in sorted(wanted):  # so that each image is read once
        found = store.in_frames("detections", columns, frame, frame)
        cells = store.in_frames("tracks", ["id", "x", "y", "detected", *shared], frame, frame)
        unseen = cells[~cells["detected"]].to_dict("records")
        for question, view in wanted[frame]:
            crop = _crop(store, frame, view["region"], found)
            view["frames"][frame] = crop | {"passing": _passing(question, frame, unseen)}
    return views


def _frames(store: Store, question: Question) -> list[int]:
    """Those of the question's detections and, as far as there is room, of the gap in A's track."""
    own = {found["frame"] for found in question.detections}
    ends = [found["frame"] for found in question.tracked]
    gap = np.setdiff1d(store.frames[(store.frames > min(ends)) & (store.frames < max(ends))], list(own))
    room = min(MOST_FRAMES - len(own), len(gap))
    return [*own, *(int(gap[(2 * place + 1) * len(gap) // (2 * room)]) for place in range(room))]


def _passing(question: Question, frame: int, unseen: list[dict[Any, Any]]) -> list[dict[str, Any]]:
    """Where the tracks put A or its daughters on their way, and the `clump` that holds each, or -1."""
    subject, *targets = question.tracked
    ahead = [target["id"] for target in targets if subject["frame"] < frame < target["frame"]]
    return [
        {"x": cell["x"], "y": cell["y"], "clump": cell.get("shared_detection", -1)}
        for cell in unseen
        if ahead and cell["id"] in (subject["id"], *ahead)
    ]


def _region(store: Store, question: Question) -> Region:
    """A square in x and y, and in a volume the slices that the detections may reach."""
    scale, margin = np.array(list(store.scale.values())), store.cell_spacing
    points = np.array([[detection[axis] for axis in store.axes] for detection in question.detections]) * scale
    centre, half = (points.min(axis=0) + points.max(axis=0)) / 2, np.ptp(points, axis=0) / 2 + margin / 2
    half[:2] = 1.15 * half[:2].max() + margin / 2
    ends = np.array([centre - half, centre + half]) / scale
    return {axis: (low, high) for axis, (low, high) in zip(store.axes, ends.T.tolist(), strict=True)}


def _crop(store: Store, frame: int, region: Region, found: pd.DataFrame) -> dict[str, Any]:
    """The `pictures` by channel, the detections' `dots`, and any `outlines` with their detections."""
    pictures = store.pictures
    inside = np.all(
        [found[axis].to_numpy().clip(*ends) == found[axis].to_numpy() for axis, ends in region.items()], 0
    )
    outlines = []
    if pictures.masks:
        owners = dict(zip(pd.to_numeric(found["label"], errors="coerce"), found["detection"], strict=True))
        for label, corners in pictures.masks.outlines(frame, "xy", region):
            outlines.append((owners.get(label, -1), corners.round(2).ravel().tolist()))
    return {
        "pictures": {
            name: channel.picture(frame, "xy", region) for name, channel in pictures.channels.items()
        },
        "dots": found.loc[inside, ["detection", "x", "y"]].to_numpy().tolist(),
        "outlines": outlines,
    }
