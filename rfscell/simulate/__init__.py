"""Simulated movies with a known truth: the paper's studies, a benchmark, or any model."""

from rfscell.simulate.images import render_images
from rfscell.simulate.movie import Movie, observe, simulate

__all__ = ["Movie", "observe", "render_images", "simulate"]
