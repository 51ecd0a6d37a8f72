"""Monte Carlo studies: the filters side by side on many detections of one truth."""

from rfscell.study.run import run_study
from rfscell.study.summary import paired_difference, summarise

__all__ = ["paired_difference", "run_study", "summarise"]
