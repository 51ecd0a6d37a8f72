"""What the filter has said so far, and the posterior that this adds up to."""

from typing import Any

import numpy as np

from rfscell._ext import records
from rfscell.core.posterior import (
    Links,
    Posterior,
    Presence,
    Steps,
    child_counts,
    moments,
    stack_distributions,
    sum_by,
)
from rfscell.core.types import Floats, Integers

_FRAME = np.dtype(
    [
        ("detections", "i8"),
        ("clutter", "f8"),
        *((f"{name}_{part}", "i8") for name in ("cells", "divisions") for part in ("lowest", "length")),
    ]
)
Distribution = tuple[int, Floats]


class Log:
    """Arrays that only grow, in place. Adding a frame takes no longer for the frames before it."""

    def __init__(self, dimension: int) -> None:
        self._dimension = dimension
        self._kinds = {
            "existence": records.existence(dimension),  # the bulk of the log, so without padding
            "labels": records.LABEL,
            "steps": records.STEP,
            "links": records.LINK,
            "frames": _FRAME,
            "cells": np.dtype(float),
            "divisions": np.dtype(float),
        }
        self._bytes = {name: bytearray() for name in self._kinds}

    def add(
        self,
        added: dict[str, Any],
        detections: int,
        clutter: float,
        cells: Distribution,
        divisions: Distribution,
    ) -> None:
        """Note a frame."""
        frame = (detections, clutter, cells[0], len(cells[1]), divisions[0], len(divisions[1]))
        parts = added | {"frames": np.array([frame], _FRAME), "cells": cells[1], "divisions": divisions[1]}
        for name, part in parts.items():
            self._append(name, part)

    def _append(self, name: str, part: np.ndarray) -> None:
        # NumPy cuts a field that is an array to the length that the new type gives it.
        content = part.astype(self._kinds[name], copy=False).tobytes()
        try:
            self._bytes[name] += content
        except BufferError:  # An earlier result still views it, and keeps it.
            self._bytes[name] = self._bytes[name] + content

    def __getitem__(self, name: str) -> np.ndarray:
        return np.frombuffer(self._bytes[name], self._kinds[name])

    def state(self) -> dict[str, Any]:
        """All of it, as named arrays."""
        return {f"log_{name}": self[name] for name in self._kinds}

    def restore(self, state: dict[str, Any]) -> None:
        """Continue from a `state`."""
        for name in self._kinds:
            self._bytes[name] = bytearray()
            self._append(name, state[f"log_{name}"])

    def posterior(self, open_frames: dict[str, np.ndarray]) -> Posterior:
        """The settled past joined with the estimate of the frames that are still open."""
        frames, existence = self["frames"], self["existence"]
        steps, links = (np.concatenate([self[name], open_frames[name]]) for name in ("steps", "links"))
        source, target, probability = links["source"], links["target"], links["probability"].astype(float)
        detections = int(frames["detections"].sum())
        seen, parted = target >= 0, (links["divides"] > 0) & (source >= 0)
        linked, claimed = seen & (source >= 0), sum_by(target[seen], probability[seen], detections)
        probability[seen] /= np.maximum(claimed, 1)[target[seen]]  # claims across cut edges can exceed 1
        divisions = self._distributions("divisions")
        return Posterior(
            steps=_forest(steps, len(frames) - 1, self._dimension),
            links=Links.summed(source[linked], target[linked], probability[linked]),
            clutter=np.maximum(1 - claimed, 0),
            division=np.minimum(sum_by(source[parted], probability[parted], detections), 1),
            cardinality=self._distributions("cells"),
            divisions=divisions,
            cumulative_divisions_std=np.sqrt(np.cumsum(moments(divisions)[1] ** 2)),
            clutter_count=frames["clutter"],
            presence=Presence(
                existence["frame"],
                existence["probability"],
                existence["state"],
                existence["variance"],
                existence["detection_probability"],
            ),
        )

    def _distributions(self, name: str) -> Floats:
        frames = self["frames"]
        rows = np.split(self[name], np.cumsum(frames[f"{name}_length"]))[:-1]
        return stack_distributions(frames[f"{name}_lowest"], rows)


def _forest(steps: np.ndarray, last_frame: int, dimension: int) -> Steps:
    """The history, less the misses that led to a death: the likeliest death follows the last detection."""
    previous: Integers = steps["previous"]
    children, kept = child_counts(previous), np.ones(len(steps), bool)
    detection, rows = steps["detection"], np.arange(len(steps))
    keeper = np.zeros(detection.max(initial=0) + 2, int)
    np.maximum.at(keeper, detection, rows)
    detection = np.where(keeper[detection] == rows, detection, -1)  # the rare claim that stayed unresolved
    idle = (detection < 0) & (steps["frame"] < last_frame)
    ends = np.flatnonzero(idle & (children == 0))
    while len(ends):
        kept[ends] = False
        before = previous[ends][previous[ends] >= 0]
        np.subtract.at(children, before, 1)
        ends = np.unique(before[idle[before] & (children[before] == 0)])
    columns = (steps["state"][:, : 2 * dimension], steps["mitotic"], steps["detection_probability"])
    return Steps(steps["frame"], previous, detection, *columns).take(np.flatnonzero(kept))
