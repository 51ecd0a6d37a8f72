"""One frame of the filter, from detections to the next density."""

from typing import Any

import numpy as np

from rfscell._ext.glmb import Glmb
from rfscell.core.errors import InputError
from rfscell.core.mapper import Mapper, map_on_threads
from rfscell.core.posterior import Posterior
from rfscell.core.scratch import Scratch
from rfscell.core.types import Floats
from rfscell.filter.births import BirthModel
from rfscell.filter.clutter import ClutterCount
from rfscell.filter.log import Log
from rfscell.filter.options import FilterOptions
from rfscell.filter.settings import kernel_settings
from rfscell.filter.whole_field import draw_whole_field
from rfscell.model import Model

# A birth is pruned as if its odds against clutter were at least this many times the pruning threshold.
# True odds can be far lower, and only the next detection tells a newcomer from clutter.
_BIRTH_PRUNING_MARGIN = 30


class FilterLimitError(InputError):
    """The scene is more than the chosen filter can hold."""


class Filter:
    """The GLMB filter with division, on points in physical units.

    Numbers in brackets, here and in the kernels, are the equations of Nguyen et al. 2021. The kernels release
    the GIL, so a filter can run on a thread beside other work; it must stay on one thread at a time.
    """

    def __init__(
        self,
        model: Model,
        dimension: int,
        options: FilterOptions,
        seed: int,
        mapper: Mapper = map_on_threads,
        scratch: Scratch | None = None,
    ) -> None:
        self.model, self.dimension, self.options, self.seed = model, dimension, options, seed
        self.frames = self.detections = 0
        self.log = Log(dimension, scratch)
        self._density = Glmb(kernel_settings(model, dimension, options, seed))
        self._births, self._clutter = BirthModel(model, dimension), ClutterCount(model.clutter)
        self._volume = model.field.volume
        self._mapper = mapper
        self._mid_frame = False

    def update(self, points: Floats, likelihoods: Floats, shift: Floats | None = None) -> None:
        """The recursion (4) and (5), in one step.

        Args:
            points: The next frame's detections.
            likelihoods: Those of their appearance (42): as a normal cell, a mitotic one, and clutter.
            shift: The stage's move before this frame.
        """
        density, self._mid_frame = self._intact_density, True
        self._clutter.predict()
        clutter_intensity = likelihoods[:, 2:] * self._clutter.rate / self._volume
        appearance = np.ascontiguousarray(likelihoods[:, :2] / clutter_intensity)
        density.weigh(points, appearance, np.zeros(self.dimension) if shift is None else shift)
        labels = self._births.labels(points, self.detections == 0, density.unassigned)
        boost = np.ones(len(labels.odds))
        if self.options.factored and self.model.birth.kind != "static":
            odds = np.maximum(labels.odds * appearance.max(axis=1), 1e-100)
            boost = np.maximum(min(_BIRTH_PRUNING_MARGIN * self.options.prune, 1) / odds, 1)
        density.add_births(*labels, boost)
        if self.options.factored:
            density.update_factors()
        else:
            self._update_whole_field(len(points))
        self._require_room_for_families()
        (cells, divisions, detected), added = density.finish_frame()
        # Across a cut edge, two factors may count one detection.
        false = np.maximum(len(points) - detected[0] - np.arange(len(detected[1])), 0)
        self._clutter.update(false, detected[1], corrected=not self.options.factored)
        self.log.add(added, len(points), float(false @ detected[1]), cells, divisions)
        self.frames, self.detections = self.frames + 1, self.detections + len(points)
        self._mid_frame = False

    @property
    def _intact_density(self) -> Glmb:
        """The density, unless an error or an interrupt left it half updated."""
        if self._mid_frame:
            raise InputError(f"the filter stopped part-way through frame {self.frames}; start a new one")
        return self._density

    def _update_whole_field(self, detections: int) -> None:
        seed = int(np.random.SeedSequence([self.seed, self.frames]).generate_state(1, np.uint64)[0])
        table, parents, birth_rows = self._density.whole_field_problem()
        floor = self._density.log_draw_floor
        children = draw_whole_field(
            table, parents, birth_rows, self.options.samples, seed, floor, self._mapper
        )
        self._density.update_whole_field(children, self._clutter.log_correction(np.arange(detections + 1)))

    def _require_room_for_families(self) -> None:
        if self._density.overflowed:
            raise FilterLimitError(
                f"the scene is too large for the exact filter after {self.frames + 1} frames: it keeps a "
                "joint density for every family, up to 16 cells each and 256 MB in all; "
                "use the filter 'ua' or 'pa'"
            )

    def latest(self) -> np.ndarray:
        """The estimate of the latest frame, as `records.STEP`."""
        steps = self._intact_density.estimate()["steps"]
        return steps[steps["frame"] == self.frames - 1]

    def posterior(self, with_forest: bool = True) -> Posterior:
        """The estimate of all frames so far, with its statistics."""
        return self.log.posterior(self._intact_density.estimate(), with_forest)

    def state(self) -> dict[str, Any]:
        """All that a new filter needs to continue from here, as named arrays."""
        return self._intact_density.state() | self._clutter.state() | self.log.state()

    def restore(self, state: dict[str, Any]) -> None:
        """Continue from a `state`."""
        for part in (self._density, self._clutter, self.log):
            part.restore(state)
        self.frames, self.detections = len(self.log["frames"]), int(self.log["frames"]["detections"].sum())
