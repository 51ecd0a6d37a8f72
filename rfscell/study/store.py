"""A study's runs on disk: saved one by one as they end, then gathered into the store."""

from collections.abc import Iterator
from math import prod

import numpy as np
import xarray as xr

from rfscell.api import truth_group
from rfscell.core.detections import axes_of
from rfscell.core.errors import InputError
from rfscell.metrics import mitotic_count_error
from rfscell.result import open_tree, saving_in_parts
from rfscell.runner.checkpoint import Checkpoint
from rfscell.runner.parallel import Failure
from rfscell.study.design import Design, Run
from rfscell.study.grid import Grid

Arrays = dict[str, np.ndarray]

_BLOCK_BYTES = 2**22  # of trials in memory at once
_ROOT_DIMENSIONS = ("frame", "detection_probability_bin")


class Ledger:
    """Knows which runs are done, in the checkpoint or in the finished store that is being resumed."""

    def __init__(self, design: Design, checkpoint: Checkpoint, overwrite: bool) -> None:
        self._design, self._checkpoint, self._grid = design, checkpoint, Grid(design.scene)
        self._failures: dict[Run, str] = {}
        self._earlier = open_tree(checkpoint.store) if checkpoint.finished else None
        self._done = np.zeros(design.shape, bool)
        if self._earlier is not None:
            succeeded = self._earlier.to_dataset()["failure"].to_numpy() == ""
            if len(succeeded) > design.trials and not overwrite:
                raise InputError(
                    f"{checkpoint.store} holds {len(succeeded)} trials, some of which this run would lose; "
                    "ask for as many, or allow that with --overwrite"
                )
            self._done[: len(succeeded)] = succeeded[: design.trials]
        for run in self.missing():
            self._done[run] = self._load(run) is not None
        self.ended = int(self._done.sum())

    def missing(self) -> Iterator[Run]:
        """The runs still to be made, which include those that failed before."""
        return (run for run in self._design.runs() if not self._done[run])

    def record(self, run: Run, outcome: Arrays | Failure) -> None:
        """Save a run's arrays, or note why there are none."""
        if isinstance(outcome, Failure):
            self._failures[run] = outcome.cause
        else:
            self._checkpoint.save(_name(run), outcome)
            self._done[run] = True
        self.ended += 1

    def save(self) -> None:
        """Write the store, a block of trials at a time."""
        if not self._done.any():
            raise InputError(f"every trial failed: {self._failures[min(self._failures)]}")
        design, example = self._design, self._example()
        trial_bytes = prod(design.shape[1:]) * sum(array.nbytes for array in example.values())
        block = min(max(_BLOCK_BYTES // trial_bytes, 1), design.trials)
        with saving_in_parts(
            self._skeleton(example), self._checkpoint.store, self._checkpoint.replaces
        ) as parts:
            stored = {
                name: parts.add_array(self._path(name), self._sizes(name, array), array.dtype, block)
                for name, array in example.items()
            }
            for first in range(0, design.trials, block):
                trials = range(first, min(first + block, design.trials))
                for name, values in self._gather(trials, example).items():
                    stored[name][trials.start : trials.stop] = values

    def _load(self, run: Run) -> Arrays | None:
        return self._checkpoint.load(_name(run))

    def _path(self, name: str) -> str:
        return f"intensity/{name}" if name in self._grid.dimensions else name

    def _sizes(self, name: str, array: np.ndarray) -> dict[str, int]:
        own = self._grid.dimensions.get(name, _ROOT_DIMENSIONS[: array.ndim])
        return dict(zip((*self._design.coordinates, *own), self._design.shape + array.shape, strict=True))

    def _example(self) -> Arrays:
        """Arrays with the names, shapes and types of any run's."""
        if self._earlier is None:
            return next(filter(None, map(self._load, self._design.runs())))
        groups, runs = (self._earlier, self._earlier["intensity"].to_dataset()), len(self._design.shape)
        return {
            str(name): np.empty(variable.shape[runs:], variable.dtype)
            for group in groups
            for name, variable in group.data_vars.items()
            if "trial" in variable.dims and name != "failure"
        }

    def _gather(self, trials: range, example: Arrays) -> Arrays:
        shape = (len(trials), *self._design.shape[1:])
        block = {name: np.full(shape + array.shape, np.nan, array.dtype) for name, array in example.items()}
        if self._earlier is not None:
            for name, values in block.items():
                earlier = self._earlier[self._path(name)].variable[trials.start : trials.stop].values
                values[: len(earlier)] = earlier
        for run in self._design.runs(trials):
            for name, array in (self._load(run) or {}).items():
                block[name][(run[0] - trials.start, *run[1:])] = array
        return block

    def _skeleton(self, example: Arrays) -> xr.DataTree:
        """All of the store but the runs' numbers."""
        design, scene = self._design, self._design.scene
        failures = np.full(design.shape, "", object)
        for run, cause in self._failures.items():
            failures[run] = cause
        axes, bins = axes_of(scene.truth), example["detection_probability_histogram"].shape[1]
        root = xr.Dataset(
            {
                "failure": (list(design.coordinates), failures),
                "true_cardinality": ("frame", np.bincount(scene.truth["frame"] - scene.frames.start)),
                "true_divisions": ("frame", -mitotic_count_error(scene.truth[:0], scene.truth).to_numpy()),
            },
            design.coordinates
            | {"frame": np.array(scene.frames), "detection_probability_bin": (np.arange(bins) + 0.5) / bins},
            {
                "kind": "study",
                "source": scene.name,
                "seed": design.seed,
                "model": scene.model.to_toml(),
                "options": design.options,
                "sweep": design.swept,
                "warnings": list(scene.warnings),
                "axes": axes,
                "scale": [1.0] * len(axes),
                "unit": "",
                "fingerprint": design.fingerprint,
            },
        )
        groups = {"/": root, "truth": truth_group(scene.truth), "intensity": self._grid.coordinates}
        return xr.DataTree.from_dict(groups)


def _name(run: Run) -> str:
    return "-".join(["run", *map(str, run)])
