"""The whole-movie smoother, and the learning of its model. docs/method-smoother.md gives the equations."""

from rfscell.smooth.identities import routes
from rfscell.smooth.joining import Joiner
from rfscell.smooth.learning import learn
from rfscell.smooth.part import smooth_part, within
from rfscell.smooth.paths import with_gaps_smoothed
from rfscell.smooth.rules import Verdicts, clash
from rfscell.smooth.smoother import smooth
from rfscell.smooth.tiles import Tile
from rfscell.smooth.windows import Part, Window, cut, is_large, tiles_in

__all__ = [
    "Joiner",
    "Part",
    "Tile",
    "Verdicts",
    "Window",
    "clash",
    "cut",
    "is_large",
    "learn",
    "routes",
    "smooth",
    "smooth_part",
    "tiles_in",
    "with_gaps_smoothed",
    "within",
]
