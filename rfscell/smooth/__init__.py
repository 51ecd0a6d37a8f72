"""Private: the whole-movie smoother, on the graph of detections."""

from rfscell.smooth._rules import rules
from rfscell.smooth._smoother import smooth

__all__ = ["rules", "smooth"]
