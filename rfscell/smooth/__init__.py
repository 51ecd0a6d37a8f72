"""The whole-movie smoother, and the learning of its model. docs/method-smoother.md gives the equations."""

from rfscell.smooth.identities import routes
from rfscell.smooth.learning import learn
from rfscell.smooth.part import smooth_part
from rfscell.smooth.paths import with_gaps_smoothed
from rfscell.smooth.rules import Verdicts
from rfscell.smooth.smoother import smooth

__all__ = ["Verdicts", "learn", "routes", "smooth", "smooth_part", "with_gaps_smoothed"]
