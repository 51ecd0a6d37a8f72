"""Private: the whole-movie smoother, on the graph of detections."""

from rfscell.smooth._paths import with_gaps_smoothed
from rfscell.smooth._rules import rules
from rfscell.smooth._smoother import smooth

__all__ = ["rules", "smooth", "with_gaps_smoothed"]
