"""`rfscell run`: track a movie or many, or run a Monte Carlo study."""

from rfscell.cli import options as o
from rfscell.core.errors import InputError


def run(
    output: o.Output,
    inputs: o.Inputs = None,
    tracks: o.Tracks = None,
    save_model: o.SaveModel = None,
    resume: o.Resume = False,
    overwrite: o.Overwrite = False,
    column: o.Columns = None,
    feature: o.Features = None,
    scale: o.Scale = None,
    unit: o.Unit = None,
    images: o.Images = None,
    kind: o.Kind = None,
    channel: o.Channel = None,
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
    """Track a movie's cells and save their lineages. Only the input and -o are needed."""
    from rfscell.cli.runs import Destination, run_movie, run_plate, run_scenario

    if (scenario is None) == (not inputs):
        raise InputError("give either an input to track, or --scenario for a Monte Carlo study")
    if smooth and no_smooth:
        raise InputError("give either --smooth or --no-smooth, not both")
    filters = o.filter_options(filter, whole_field, samples)
    where = Destination(output, resume, overwrite, workers, scheduler)
    for_one = {"tracks": tracks, "save_model": save_model, "images": images, "corrections": corrections}
    for_images = {"unit": unit, "kind": kind, "channel": channel}
    modelling = {"model": model, "largest_step": largest_step, "longest_gap": longest_gap}
    if scenario is not None:
        unused = {**for_one, **for_images, "column": column, "feature": feature, "scale": scale}
        o.refuse("has no use in a study; leave it out", **unused)
        o.refuse("has no use in a study; use a scenario's file", **modelling, no_divisions=no_divisions)
        study = {"trials": trials, "frames": frames, "truth": truth, "radius": radius, "seed": seed}
        run_scenario(
            scenario, where, filters=filters, sweep=o.sweeps(sweep), learn=learn, smooth=smooth, **study
        )
        return
    o.refuse("is for a study; give --scenario", trials=trials, frames=frames, sweep=sweep, learn=learn)
    if len(filters) > 1:
        raise InputError("only a study compares several filters; give --filter once")
    reading = {"columns": o.roles(column), "features": feature, "scale": o.lengths(scale), **for_images}
    tracking = {"filter": filters[0], "smooth": not no_smooth, "seed": seed, "divisions": not no_divisions}
    first, *others = inputs or []
    if others:
        o.refuse("is for a single movie; leave it out", **for_one, truth=truth, radius=radius)
        run_plate([first, *others], where, **reading, **tracking, **modelling)
    else:
        job = {**tracking, **modelling, "corrections": corrections}
        run_movie(first, where, {**reading, "images": images}, job, truth, radius, tracks, save_model)
