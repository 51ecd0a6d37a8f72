"""`rfscell run`: track a movie or many, or run a Monte Carlo study."""

from typing import Any

from rfscell.cli import options as o
from rfscell.cli.process import loading
from rfscell.core.errors import InputError


def run(
    output: o.Output,
    inputs: o.Inputs = None,
    tracks: o.Tracks = None,
    save_model: o.SaveModel = None,
    preview: o.Preview = None,
    resume: o.Resume = False,
    overwrite: o.Overwrite = False,
    interval: o.Interval = None,
    scale: o.Scale = None,
    unit: o.Unit = None,
    by: o.By = None,
    one_movie: o.OneMovie = False,
    column: o.Columns = None,
    feature: o.Features = None,
    images: o.Images = None,
    kind: o.Kind = None,
    channel: o.Channel = None,
    diameter: o.Diameter = None,
    model: o.ModelName = None,
    largest_step: o.LargestStep = None,
    longest_gap: o.LongestGap = None,
    no_divisions: o.NoDivisions = False,
    corrections: o.Corrections = None,
    filter: o.Filters = None,
    no_smooth: o.NoSmooth = False,
    whole_field: o.WholeField = False,
    samples: o.Samples = None,
    seed: o.Seed = 0,
    truth: o.Truth = None,
    radius: o.Radius = None,
    scenario: o.Scenario = None,
    trials: o.Trials = None,
    frames: o.Frames = None,
    sweep: o.Sweeps = None,
    learn: o.Learn = False,
    smooth: o.Smooth = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Track a movie's cells, or a plate's, and save their lineages. Only the input and -o are needed."""
    with loading():
        from rfscell.cli.outputs import SideFiles, require_apart
        from rfscell.cli.runs import Destination, run_movie, run_plate, run_scenario
        from rfscell.io import plate_movies
        from rfscell.result import check_store_path
        from rfscell.runner.job import make_job

    if (scenario is None) == (not inputs):
        raise InputError("give either an input to track, or --scenario for a Monte Carlo study")
    if smooth and no_smooth:
        raise InputError("give either --smooth or --no-smooth, not both")
    filters = o.filter_options(filter, whole_field, samples)
    where, files = (
        Destination(output, resume, overwrite, workers, scheduler),
        SideFiles(tracks, save_model, preview),
    )
    require_apart(output, files, [*(inputs or []), *(images or []), truth, corrections, model])
    for_one = {"save_model": save_model, "preview": preview, "corrections": corrections}
    reading: dict[str, Any] = {"interval": interval, "unit": unit, "one_movie": one_movie, "kind": kind}
    reading |= {"scale": o.lengths(scale), "channel": o.channel(channel), "diameter": diameter}
    modelling: dict[str, Any] = {"model": model, "largest_step": largest_step, "longest_gap": longest_gap}
    if scenario is not None:
        unused = {"tracks": tracks, "images": images, "by": by, "column": column, "feature": feature}
        o.refuse("has no use in a study; leave it out", **for_one, **reading, **unused)
        o.refuse("has no use in a study; use a scenario's file", **modelling, no_divisions=no_divisions)
        study = {"trials": trials, "frames": frames, "truth": truth, "radius": radius, "seed": seed}
        run_scenario(
            scenario, where, filters=filters, sweep=o.sweeps(sweep), learn=learn, smooth=smooth, **study
        )
        return
    o.refuse("is for a study; give --scenario", trials=trials, frames=frames, sweep=sweep, learn=learn)
    if len(filters) > 1:
        raise InputError("only a study compares several filters; give --filter once")
    reading |= {"columns": o.roles(column), "features": feature}
    job = make_job(
        filter=filters[0],
        smooth=not no_smooth,
        seed=seed,
        divisions=not no_divisions,
        corrections=corrections,
        **modelling,
    )
    check_store_path(output, overwrite or resume)
    files.check(overwrite or resume)
    movies = plate_movies(inputs, images, by, **reading)
    if (several := len(movies) > 1) or by:
        reason = (
            f"is for a single movie, and this run has {len(movies):,}" if several else "does not go with --by"
        )
        o.refuse(f"{reason}; leave it out", **for_one, truth=truth, radius=radius)
        run_plate(movies, reading, job, where, files)
    else:
        run_movie(movies, reading, job, where, files, truth, radius)
