"""Which runs a study consists of: every filter, under every setting, on every trial."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from rfscell.core.errors import InputError
from rfscell.filter import FilterOptions
from rfscell.model import Model
from rfscell.runner.checkpoint import Fingerprint, fingerprint
from rfscell.runner.job import make_job
from rfscell.runner.stages import Job
from rfscell.study.scenario import Scene

Run = tuple[int, ...]
"""A run's place along the trials, each swept parameter and the filters."""
Filters = Mapping[str, str | FilterOptions] | Iterable[str | FilterOptions] | str | FilterOptions

_MOST_RUNS = 1_000_000


class Entrant(NamedTuple):
    """A way of tracking that a study compares with others."""

    options: FilterOptions
    learn: bool
    smooth: bool


@dataclass(frozen=True)
class Design:
    """A study's runs."""

    scene: Scene
    trials: int
    sweep: Mapping[str, list[float]]
    entrants: Mapping[str, Entrant]
    seed: int

    def __post_init__(self) -> None:
        if not isinstance(self.trials, Integral) or self.trials < 1:
            raise InputError(f"the number of trials must be a whole number, 1 or more, not {self.trials!r}")
        if prod(self.shape) > _MOST_RUNS:
            raise InputError(f"the study would have over {_MOST_RUNS:,} runs; ask for fewer trials or values")

    @property
    def swept(self) -> dict[str, str]:
        """The parameter of each swept dimension."""
        return {parameter.replace(".", "_"): parameter for parameter in self.sweep}

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        """The dimensions along which the runs lie."""
        swept = {dimension: np.array(self.sweep[parameter]) for dimension, parameter in self.swept.items()}
        return {"trial": np.arange(self.trials), **swept, "filter": np.array(list(self.entrants), object)}

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of those dimensions."""
        return (self.trials, *map(len, self.sweep.values()), len(self.entrants))

    @property
    def options(self) -> dict[str, Any]:
        """How the runs are made and scored."""
        filters = {
            name: {
                "learn": entrant.learn,
                "smooth": entrant.smooth,
                "filter_options": entrant.options.model_dump(),
            }
            for name, entrant in self.entrants.items()
        }
        return {"radius": self.scene.radius, "window": self.scene.window, "filters": filters}

    @property
    def fingerprint(self) -> Fingerprint:
        """It leaves out the number of trials, so that a study can be resumed with more."""
        scene, options = self.scene, [self.options, list(self.entrants), list(self.sweep.items())]
        return fingerprint(
            seed=self.seed, model=scene.model, truth=[scene.truth, scene.base], options=options
        )

    def runs(self, trials: range | None = None) -> Iterator[Run]:
        """The runs of all trials or of some, a trial at a time."""
        return product(trials or range(self.trials), *map(range, self.shape[1:]))

    def model(self, run: Run) -> Model:
        """The model under a run's setting."""
        model = self.scene.model
        for (parameter, values), place in zip(self.sweep.items(), run[1:-1], strict=True):
            model = _with_value(model, parameter, values[place])
        return model

    def job(self, run: Run) -> Job:
        """A run's job. Its seed, from which the detections are drawn too, is the trial's."""
        seed = int(np.random.SeedSequence([self.seed, run[0]]).generate_state(1, np.uint64)[0] >> 1)
        entrant = list(self.entrants.values())[run[-1]]
        job = make_job(self.model(run), entrant.options, entrant.smooth, seed)
        return replace(job, model=Model()) if entrant.learn else job


def entrants(filters: Filters, learn: bool, smooth: bool) -> dict[str, Entrant]:
    """Each filter alone, and beside it the same with learning or smoothing if that is asked for."""
    if isinstance(filters, str | FilterOptions):
        filters = [filters]
    if isinstance(filters, Mapping):
        named = {str(name): make_job(filter=given).filter for name, given in filters.items()}
    else:
        distinct = dict.fromkeys(make_job(filter=given).filter for given in filters)
        named = {options.method: options for options in distinct}
        if len(named) < len(distinct):
            raise InputError("two filters have the same method; give a dict from a name to each")
    if not named:
        raise InputError("a study needs a filter; choose from pa, ua and ef")
    extras = {"": (False, False), "+learn" * learn + "+smooth" * smooth: (learn, smooth)}
    return {
        name + suffix: Entrant(options, *flags)
        for name, options in named.items()
        for suffix, flags in extras.items()
    }


def checked_sweep(sweep: Mapping[str, Any], model: Model) -> dict[str, list[float]]:
    """Each parameter's values, once the model has taken every one of them."""
    checked = {}
    for parameter, given in sweep.items():
        values = given.tolist() if isinstance(given, np.ndarray) else given
        numbers = isinstance(values, Sequence) and all(isinstance(value, Real) for value in values)
        if not numbers or not values or len(set(values)) < len(values):
            raise InputError(f"the sweep of {parameter} needs a list of different numbers, not {given!r}")
        checked[parameter] = [float(value) for value in values]
        for value in checked[parameter]:
            _with_value(model, parameter, value)
    return checked


def _with_value(model: Model, parameter: str, value: float) -> Model:
    section, _, key = parameter.partition(".")
    try:
        return model.replace(**{section: {key: value}})
    except InputError as error:
        raise InputError(
            f"cannot sweep {parameter} to {value:g} ({error}); name a number of the model and values that it "
            "can take, as in clutter.rate=10,30"
        ) from None
