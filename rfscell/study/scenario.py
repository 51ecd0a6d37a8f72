"""What a study observes: one truth, and the model by which it is detected."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import tomli_w
from pydantic import Field

from rfscell.core.detections import axes_of
from rfscell.core.errors import InputError
from rfscell.io import read_truth
from rfscell.metrics import evaluate
from rfscell.model import Model
from rfscell.model.model import read_toml_text
from rfscell.model.section import Positive, Settings
from rfscell.simulate import simulate
from rfscell.simulate.scenarios import SCENARIOS, find_scenario
from rfscell.simulate.simulation import DEFAULT_FRAMES

Count = Annotated[int, Field(ge=1)]

# These sections decide how a truth is seen, not what it is.
_OBSERVING = {"detection", "clutter", "measurement", "appearance", "limits"}
_PAPER_RADIUS = {"simulation": 25.0, "migration": 25.0}
_MARGIN = 0.02  # around a given truth, as a share of its extent


class ScenarioTable(Settings):
    """The table `[scenario]` of a file, as docs/studies.md describes it."""

    base: str | None = None
    truth: str | None = None
    frames: Count | None = None
    cells: Count | None = None
    radius: Positive | None = None
    window: Count = 20


@dataclass(frozen=True)
class Scene:
    """A scenario made concrete.

    Attributes:
        base: The named scenario whose appearance the detections have.
        sweep: The values that the scenario's file gives for each parameter.
        warnings: How the scene differs from what was asked for.
    """

    name: str
    truth: pd.DataFrame
    model: Model
    base: str | None
    frames: range
    radius: float
    window: int
    sweep: Mapping[str, Any]
    warnings: tuple[str, ...]


def load_scene(scenario: str | Path | Model, seed: int, truth: Any, **overrides: Any) -> Scene:
    """The scene of a name, a file or a model. A truth and the overrides take the place of a file's."""
    table, changes, sweep = _read(scenario)
    table = ScenarioTable(
        **dict(table) | {key: value for key, value in overrides.items() if value is not None}
    )
    truth = table.truth if truth is None else truth
    asked = 0
    if truth is None:
        truth, model = _draw(table, changes, seed)
        asked = table.frames or DEFAULT_FRAMES
    elif table.frames or table.cells:
        raise InputError("a given truth decides the frames and the cells; leave them out")
    else:
        truth = read_truth(truth)
        model = _around(truth, table.base, changes)
    if truth.empty:
        raise InputError("the scenario's truth has no cell; raise birth.initial_count")
    frames = range(int(truth["frame"].min()), int(truth["frame"].max()) + 1)
    shortened = (
        f"The study has {len(frames):,} frames, not {asked:,}: its truth has cells only from "
        f"frame {frames[0]} to frame {frames[-1]}. Another --seed draws another truth."
    )
    return Scene(
        "a model" if isinstance(scenario, Model) else Path(scenario).name,
        truth,
        model,
        table.base,
        frames,
        table.radius or _PAPER_RADIUS.get(table.base or "") or evaluate(truth[:0], truth)["radius"],
        table.window,
        sweep,
        (shortened,) if len(frames) < asked else (),
    )


def _read(scenario: str | Path | Model) -> tuple[ScenarioTable, Model, dict[str, Any]]:
    if isinstance(scenario, Model):
        return ScenarioTable(), scenario, {}
    if scenario in SCENARIOS:
        return ScenarioTable(base=scenario), Model(), {}
    if not Path(scenario).is_file():
        return ScenarioTable(), find_scenario(scenario).model, {}
    try:
        return _read_file(Path(scenario))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{scenario}: not valid TOML: {error}") from None
    except InputError as error:
        raise InputError(f"{scenario}: {error}") from None


def _read_file(path: Path) -> tuple[ScenarioTable, Model, dict[str, Any]]:
    sections = tomllib.loads(read_toml_text(path))
    settings, sweep = sections.pop("scenario", {}), sections.pop("sweep", {})
    if not (isinstance(settings, dict) and isinstance(sweep, dict)):
        raise InputError("scenario and sweep must be tables; start them with [scenario] and [sweep]")
    if isinstance(truth := settings.get("truth"), str):
        settings["truth"] = str(path.parent / truth)
    table = ScenarioTable(**settings)
    if table.base not in (None, *SCENARIOS):
        raise InputError(f"scenario.base is '{table.base}'; choose from {', '.join(SCENARIOS)}")
    return table, Model.from_toml(tomli_w.dumps(sections)), _dotted(sweep)


def _dotted(sweep: dict[str, Any]) -> dict[str, Any]:
    """TOML takes an unquoted `clutter.rate` for a table that holds `rate`."""
    flat: dict[str, Any] = {}
    for name, entry in sweep.items():
        flat |= (
            {f"{name}.{key}": item for key, item in entry.items()}
            if isinstance(entry, dict)
            else {name: entry}
        )
    return flat


def _changed(base: str | None, changes: Model) -> Model:
    return changes if base is None else SCENARIOS[base].model.replace(**changes.given_values())


def _draw(table: ScenarioTable, changes: Model, seed: int) -> tuple[pd.DataFrame, Model]:
    keeps_truth = table.base is not None and changes.given_values().keys() <= _OBSERVING
    source = table.base if table.base and keeps_truth else _changed(table.base, changes)
    movie = simulate(source, seed=seed, frames=table.frames, cells=table.cells)
    return movie.truth, movie.model.replace(**changes.given_values()) if keeps_truth else movie.model


def _around(truth: pd.DataFrame, base: str | None, changes: Model) -> Model:
    """The model, with a field that holds the truth unless the user gave one."""
    model, points = _changed(base, changes), truth[axes_of(truth)].to_numpy(float)
    lower, upper, field = points.min(axis=0), points.max(axis=0), model.field
    margin = _MARGIN * np.where(upper > lower, upper - lower, 1)
    fits = len(field.upper) == len(upper) and np.all(
        (lower + margin >= field.lower) & (upper - margin <= field.upper)
    )
    if "field" not in changes.given_values() and not (base and fits):
        model = model.replace(field={"lower": (lower - margin).tolist(), "upper": (upper + margin).tolist()})
    return model.completed(len(upper))
