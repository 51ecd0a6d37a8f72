"""The whole-movie smoother, and the learning of its model. docs/method-smoother.md gives the equations."""

from rfscell.smooth.learning import learn
from rfscell.smooth.paths import with_gaps_smoothed
from rfscell.smooth.rules import Verdicts
from rfscell.smooth.smoother import smooth

__all__ = ["Verdicts", "learn", "smooth", "with_gaps_smoothed"]
