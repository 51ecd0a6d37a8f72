"""What the filter has said so far, and the posterior that this adds up to."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from rfscell._ext import records
from rfscell.core.posterior import (
    Intensity,
    Links,
    Posterior,
    Steps,
    child_counts,
    moments,
    stack_distributions,
)
from rfscell.core.scratch import DiskArray, Scratch, blocks, kept
from rfscell.core.types import Floats, Integers

_FRAME = np.dtype(
    [
        ("detections", "i8"),
        ("clutter", "f8"),
        *((f"{name}_{part}", "i8") for name in ("cells", "divisions") for part in ("lowest", "length")),
    ]
)
_BULKY = ("existence", "labels", "steps", "links")
Distribution = tuple[int, Floats]


class Log:
    """Arrays that only grow, in place. Adding a frame takes no longer for the frames before it."""

    def __init__(self, dimension: int, scratch: Scratch | None = None) -> None:
        """With a `scratch`, the records of cells and links are kept there."""
        self._dimension, self._scratch = dimension, scratch
        self._kinds = {
            "existence": records.existence(dimension),  # the bulk of the log, so without padding
            "labels": records.LABEL,
            "steps": records.STEP,
            "links": records.LINK,
            "frames": _FRAME,
            "cells": np.dtype(float),
            "divisions": np.dtype(float),
        }
        self._clear()

    def _clear(self) -> None:
        self._bytes = {name: bytearray() for name in self._kinds}
        self._on_disk = {
            name: DiskArray(self._scratch, self._kinds[name]) for name in _BULKY if self._scratch
        }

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
        part = part.astype(self._kinds[name], copy=False)
        if name in self._on_disk:
            self._on_disk[name].append(part)
            return
        content = part.tobytes()
        try:
            self._bytes[name] += content
        except BufferError:  # An earlier result still views it, and keeps it.
            self._bytes[name] = self._bytes[name] + content

    def __getitem__(self, name: str) -> Any:
        if name in self._on_disk:
            return self._on_disk[name]
        return np.frombuffer(self._bytes[name], self._kinds[name])

    def state(self) -> dict[str, Any]:
        """All of it, as named arrays."""
        return {f"log_{name}": self[name] for name in self._kinds}

    def restore(self, state: dict[str, Any]) -> None:
        """Continue from a `state`."""
        self._clear()
        for name in self._kinds:
            for rows in blocks(len(saved := state[f"log_{name}"])):
                self._append(name, saved[rows])

    def posterior(self, open_frames: dict[str, np.ndarray], with_forest: bool = True) -> Posterior:
        """The settled past joined with the estimate of the frames that are still open."""
        frames, existence, steps = self["frames"], self["existence"], open_frames["steps"]
        links, clutter, division = self._claims(open_frames["links"])
        steps = np.concatenate([self["steps"][:], steps]) if with_forest else steps[:0]
        divisions = self._distributions("divisions")
        return Posterior(
            steps=_forest(steps, len(frames) - 1, self._dimension),
            links=links,
            clutter=clutter,
            division=division,
            cardinality=self._distributions("cells"),
            divisions=divisions,
            cumulative_divisions_std=np.sqrt(np.cumsum(moments(divisions)[1] ** 2)),
            clutter_count=frames["clutter"],
            intensity=Intensity(
                existence["frame"],
                existence["probability"],
                existence["state"],
                existence["variance"],
                existence["detection_probability"],
            ),
        )

    def _claims(self, open_links: np.ndarray) -> tuple[Links, Floats, Floats]:
        """The links, and each detection's probabilities of being false and of dividing."""
        settled, detections = self["links"], int(self["frames"]["detections"].sum())

        def in_blocks() -> Iterator[np.ndarray]:
            return chain((settled[rows] for rows in blocks(len(settled))), [open_links])

        claimed, division, parts = np.zeros(detections + 1), np.zeros(detections + 1), []
        for links in in_blocks():  # -1, for none, counts in the last place
            np.add.at(claimed, links["target"], links["probability"].astype(float))
        claimed[-1] = 0
        for links in in_blocks():
            source, target = links["source"], links["target"]
            probability = links["probability"] / np.maximum(claimed[target], 1)  # more, across cut edges
            np.add.at(division, source, probability * (links["divides"] > 0))
            linked = (source >= 0) & (target >= 0)
            parts.append(Links.summed(source[linked], target[linked], probability[linked]))
        joined = Links._make(kept(column, self._scratch) for column in Links.joined(parts))
        clutter, division = np.maximum(1 - claimed[:-1], 0), np.minimum(division[:-1], 1)
        return joined, kept(clutter, self._scratch), kept(division, self._scratch)

    def _distributions(self, name: str) -> Floats:
        frames = self["frames"]
        rows = np.split(self[name], np.cumsum(frames[f"{name}_length"]))[:-1]
        return stack_distributions(frames[f"{name}_lowest"], rows)


def _forest(steps: np.ndarray, last_frame: int, dimension: int) -> Steps:
    """The history, less the misses that led to a death: the likeliest death follows the last detection."""
    previous: Integers = steps["previous"]
    children, alive = child_counts(previous), np.ones(len(steps), bool)
    detection, rows = steps["detection"], np.arange(len(steps))
    keeper = np.zeros(detection.max(initial=0) + 2, int)
    np.maximum.at(keeper, detection, rows)
    detection = np.where(keeper[detection] == rows, detection, -1)  # the rare claim that stayed unresolved
    idle = (detection < 0) & (steps["frame"] < last_frame)
    ends = np.flatnonzero(idle & (children == 0))
    while len(ends):
        alive[ends] = False
        before = previous[ends][previous[ends] >= 0]
        np.subtract.at(children, before, 1)
        ends = np.unique(before[idle[before] & (children[before] == 0)])
    columns = (steps["state"][:, : 2 * dimension], steps["mitotic"], steps["detection_probability"])
    return Steps(steps["frame"], previous, detection, *columns).take(np.flatnonzero(alive))
