"""Whether the probabilities mean what they say, on simulated movies that are tracked with no options.

    python bench/calibration.py [--movies N]

For each kind of movie: the calibration error of the links, how often the count's two-sigma band covers the
true count, and how often the 90% interval for the mean cycle time covers that of the true lineages.

A count is a whole number and often nearly certain, so its band holds less than a Gaussian's 95% of the
posterior. What the band claims is therefore the share that it does hold.
"""

import argparse
import sys

import numpy as np
import pandas as pd

import rfscell
from rfscell import Model
from rfscell.metrics import biology, evaluate
from rfscell.simulate import simulate

FRAMES = 50
RADIUS = 12
MOST_ECE = 0.02

DIFFUSING = Model(
    field={"upper": (600, 600)},
    motion={"constant_velocity_weight": 0, "diffusion_sd": 3},
    measurement={"sd": 1},
    fate={"normal": (0.01, 0.96, 0.03), "mitotic": (0.01, 0.96, 0.03)},
    division={"distance": 8, "position_sd": 1.5, "velocity_sd": 1},
    detection={"probability": 0.9},
    clutter={"rate": 5},
    birth={"initial_count": 30, "rate": 0.1, "velocity_sd": 2},
)
SCENARIOS: dict[str, Model | str] = {
    "diffusing": DIFFUSING,
    "diffusing 3D": DIFFUSING.replace(field={"lower": (0, 0, 0), "upper": (300, 300, 300)}),
    "directed": DIFFUSING.replace(motion={"constant_velocity_weight": 1, "acceleration_sd": 0.5}),
    "steady": "steady",
    "migration": "migration",
}


def measure(scenario: Model | str, seed: int) -> dict[str, float]:
    """One movie's figures. Where no cycle is complete, the interval is not judged."""
    movie = simulate(scenario, seed=seed, frames=FRAMES)
    result = rfscell.track(movie.detections)
    statistics = result.statistics
    count = movie.truth.groupby("frame").size().reindex(statistics["frame"], fill_value=0).to_numpy()
    mean, band = statistics["cardinality_mean"], 2 * statistics["cardinality_std"]
    held = statistics["cardinality_distribution"].where(abs(statistics["count"] - mean) <= band).sum("count")
    cycle = result.biology.set_index("quantity").loc["cycle_time"]
    true_cycle = biology(movie.truth)["cycle_time"]
    judged = np.isfinite(true_cycle + cycle["estimate"])
    return {
        "link_ece": evaluate(result.tracks, movie.truth, RADIUS)["link_ece"],
        "count covered": float((abs(mean - count) <= band).mean()),
        "count claimed": float(held.mean()),
        "cycle covered": float(cycle["lower"] <= true_cycle <= cycle["upper"]) if judged else np.nan,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--movies", type=int, default=40, help="of each kind")
    movies, missed = parser.parse_args().movies, False
    print("movies        link_ece  largest  count covered  claimed  cycle covered")
    for name, scenario in SCENARIOS.items():
        figures = pd.DataFrame(measure(scenario, seed) for seed in range(movies))
        ece, count, claimed, cycle = figures.mean()
        line = f"{name:12} {ece:9.3f} {figures['link_ece'].max():8.3f} {count:14.3f} {claimed:8.3f}"
        print(f"{line} {cycle:6.2f} +- {figures['cycle covered'].sem():.2f}", flush=True)
        missed |= ece > MOST_ECE
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
