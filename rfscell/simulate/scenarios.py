"""The named scenarios, and how a model grows to hold more cells."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from rfscell.core.errors import InputError
from rfscell.model import Model
from rfscell.model.presets import PRESETS
from rfscell.simulate.looks import Looks, beta_scores, bright_mitoses, no_looks


class Scenario(NamedTuple):
    """A complete model with what it leaves open.

    Attributes:
        founders: The cells in the first frame, where that is not left to chance.
        peak: The range in which the largest population lies, for a study of a certain size.
        regulated: Deaths rise and fall a little with the population, so that it cannot wander off.
    """

    model: Model
    looks: Looks = no_looks
    founders: int | None = None
    peak: range | None = None
    regulated: bool = False


def _study(preset: str, looks: Looks, founders: int, births: float, peak: range) -> Scenario:
    # A preset's adaptive birth is a way to start tracks; it does not say how cells arrive.
    birth = {"kind": "uniform", "rate": births, "initial_count": founders}
    return Scenario(Model.preset(preset).replace(birth=birth), looks, founders, peak)


_STEADY = Model(
    field={"upper": (500, 500)},
    motion={"constant_velocity_weight": 0, "diffusion_sd": 2.5},
    measurement={"sd": 0.5},
    fate={
        "normal": (0.02, 0.978, 0.002),
        "mitotic": (0.02, 0.08, 0.9),
        **dict.fromkeys(["becomes_mitotic", "stays_mitotic", "born_mitotic"], 0.02),
    },
    division={"distance": 5, "position_sd": 1, "velocity_sd": 1},
    detection={"probability": 0.9},
    clutter={"rate": 10},
    # As many cells step in over the edge as step out, whatever the size of the field.
    birth={"initial_count": 100, "rate": 0.01, "edge_gain": 6700, "edge_width": 1.6, "velocity_sd": 1},
)

SCENARIOS = {
    "simulation": _study("paper_simulation", beta_scores, founders=4, births=0.02, peak=range(9, 13)),
    "migration": _study("paper_migration", bright_mitoses, founders=10, births=0.1, peak=range(110, 151)),
    "steady": Scenario(_STEADY.completed(), founders=100, regulated=True),
}


def find_scenario(source: str | Path | Model) -> Scenario:
    """A scenario by its name, or that of a model, a preset or a model file."""
    if isinstance(source, Model):
        return Scenario(source.completed())
    if source in SCENARIOS:
        return SCENARIOS[str(source)]
    if source in PRESETS or Path(source).is_file():
        return Scenario(Model.load(source).completed())
    raise InputError(f"{source}: no such model file, and not a scenario ({', '.join(SCENARIOS)})")


def resized(scenario: Scenario, cells: int) -> Scenario:
    """The scenario with this many founders, and the same density of cells, births and clutter."""
    model = scenario.model
    if model.birth.kind == "static" or model.birth.initial_count == 0:
        raise InputError("'cells' needs a model with a birth.initial_count above 0 and no birth sites")
    factor = cells / model.birth.initial_count
    extent = np.subtract(model.field.upper, model.field.lower)
    model = model.replace(
        field={"upper": (model.field.lower + extent * factor ** (1 / len(extent))).tolist()},
        birth={"initial_count": cells, "rate": model.birth.rate * factor},
        clutter={
            "rate": model.clutter.rate * factor,
            "candidates": int(np.clip(round(model.clutter.candidates * factor), 1, 1_000_000)),
        },
    )
    return scenario._replace(model=model, founders=cells, peak=None)
