"""Simulated movies with a known truth: the paper's studies, a benchmark, or any model."""

from rfscell.simulate.culture import detect_culture, grow_culture
from rfscell.simulate.images import render_images
from rfscell.simulate.movie import Movie, observe, simulate

__all__ = ["Movie", "detect_culture", "grow_culture", "observe", "render_images", "simulate"]
