"""One filter on one trial, reduced to the arrays that a study keeps."""

import time
from dataclasses import replace

import numpy as np
import pandas as pd

from rfscell import metrics
from rfscell.io import read_detections
from rfscell.runner.parallel import map_in_turn
from rfscell.runner.pipeline import run_job
from rfscell.simulate import observe
from rfscell.study.design import Design, Run
from rfscell.study.grid import Grid
from rfscell.study.scenario import Scene

_SCORES = {
    **{name: name for name in ("tra", "tra_paper", "division_f1", "link_ece")},
    "ospa2_whole": "ospa2",
    "track_count": "tracks",
}
_STATISTICS = [
    *(
        prefix + name
        for prefix in ("", "filtered_")
        for name in (
            "cardinality_mean",
            "cardinality_std",
            "divisions_mean",
            "divisions_std",
            "cumulative_divisions_mean",
            "cumulative_divisions_std",
            "clutter_mean",
            "detection_probability_mean",
        )
    ),
    "cardinality_estimate",
    "detection_count",
    "detection_probability_histogram",
]


def run_trial(design: Design, run: Run) -> dict[str, np.ndarray]:
    """Draw a trial's detections, track them and score the result."""
    scene, job, model = design.scene, design.job(run), design.model(run)
    movie = observe(scene.truth, scene.base or model, seed=job.seed, model=model)
    detections = replace(read_detections(movie.detections), frames=(scene.frames[0], scene.frames[-1]))
    start = time.thread_time()  # Wall time would count the other runs that share this process.
    result = run_job(detections, job, mapper=map_in_turn)
    seconds = time.thread_time() - start
    clutter = movie.detections["frame"].to_numpy()[movie.origin == 0] - scene.frames.start
    return {
        **_scores(result.tracks, scene),
        "run_seconds": np.array(seconds),
        **{name: result.statistics[name].to_numpy().astype(np.float32) for name in _STATISTICS},
        "true_clutter": np.bincount(clutter, minlength=len(scene.frames)).astype(np.float32),
        **Grid(scene).maps(result.tree.children["intensity"].to_dataset()),
    }


def _scores(tracks: pd.DataFrame, scene: Scene) -> dict[str, np.ndarray]:
    whole = metrics.evaluate(tracks, scene.truth, scene.radius)
    by_frame = (
        metrics.ospa(tracks, scene.truth, scene.radius),
        metrics.windowed_ospa2(tracks, scene.truth, scene.radius, window=scene.window),
        metrics.mitotic_count_error(tracks, scene.truth),
    )
    return {name: np.array(whole.get(score, np.nan), float) for name, score in _SCORES.items()} | {
        str(series.name): series.reindex(scene.frames, fill_value=0).to_numpy(float) for series in by_frame
    }
