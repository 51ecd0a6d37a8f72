"""Simulated movies with a known truth: the paper's studies, any model, or a culture and its segmenter."""

from rfscell.simulate.culture import grow_culture, move_field
from rfscell.simulate.images import render_images
from rfscell.simulate.optics import render_transmitted
from rfscell.simulate.segmenter import Segmentation, detect_culture, segment
from rfscell.simulate.simulation import Simulation, observe, simulate

Movie = Simulation  # its name in the first release

__all__ = [
    "Movie",
    "Segmentation",
    "Simulation",
    "detect_culture",
    "grow_culture",
    "move_field",
    "observe",
    "render_images",
    "render_transmitted",
    "segment",
    "simulate",
]
