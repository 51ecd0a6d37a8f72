"""A study from its description to its store."""

from collections.abc import Mapping, Sequence
from functools import partial
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from rfscell.api import check_radius
from rfscell.model import Model
from rfscell.result import open_tree
from rfscell.runner.checkpoint import checkpointed
from rfscell.runner.job import make_job
from rfscell.runner.parallel import connect
from rfscell.runner.stages import Progress
from rfscell.study.design import Design, Filters, checked_sweep, entrants
from rfscell.study.scenario import load_scene
from rfscell.study.store import Ledger
from rfscell.study.trial import run_trial

if TYPE_CHECKING:
    from distributed import Client


def run_study(
    scenario: str | Path | Model,
    output: str | Path,
    *,
    trials: int = 100,
    filters: Filters = "pa",
    sweep: Mapping[str, Sequence[float]] | None = None,
    learn: bool = False,
    smooth: bool = False,
    truth: Any = None,
    frames: int | None = None,
    radius: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    client: "Client | str | None" = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> xr.DataTree:
    """Detect one truth many times over, and score every filter on the same detections.

    Args:
        scenario: `simulation`, `migration`, `steady`, a scenario's TOML file, or a `Model`.
        output: The store to write.
        trials: How many times the truth is detected.
        filters: `pa`, `ua`, `ef` or `FilterOptions`: one, several, or a dict of them by name.
        sweep: Values for parameters of the model, as in `{"clutter.rate": [10, 30]}`. All combinations run.
        learn: Also run each filter with a model learnt from the trial, in place of the scenario's.
        smooth: Also run each filter with the smoother. With `learn`, the extra run has both.
        truth: True tracks or their path, in place of simulated ones.
        frames: The length of a simulated truth.
        radius: How near a cell must be to a true one, and the cut-off of OSPA.
        seed: The same seed gives the same study, however many workers there are.
        workers: Start this many worker processes.
        client: Use the cluster of this Dask client or scheduler's address.
        resume: Make only the runs that are missing, also from a finished study with fewer trials.
        overwrite: Replace an earlier store.
        progress: Is called with `"runs"`, the number done and their total.

    Returns:
        The store, opened lazily. A run that failed has its cause in the variable `failure`.
    """
    check_radius(radius)
    seed = make_job(seed=seed).seed
    scene = load_scene(scenario, seed, truth, frames=frames, radius=radius)
    values = checked_sweep({**scene.sweep, **(sweep or {})}, scene.model)
    design = Design(scene, trials, values, entrants(filters, learn, smooth), seed)
    with checkpointed(output, design.fingerprint, resume, overwrite) as checkpoint:
        ledger = Ledger(design, checkpoint, overwrite)
        report = progress or (lambda *_: None)
        with connect(client, workers) as place:
            report("runs", ledger.ended, prod(design.shape))
            for run, outcome in place.outcomes(
                (run, partial(run_trial, design, run)) for run in ledger.missing()
            ):
                ledger.record(run, outcome)
                report("runs", ledger.ended, prod(design.shape))
        ledger.save()
    return open_tree(output)
