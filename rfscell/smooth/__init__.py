"""Private: the whole-movie smoother, on the graph of detections."""

from rfscell.smooth.constraints import rules
from rfscell.smooth.paths import with_gaps_smoothed
from rfscell.smooth.smoother import smooth

__all__ = ["rules", "smooth", "with_gaps_smoothed"]
