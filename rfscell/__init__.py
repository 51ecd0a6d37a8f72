"""Cell tracks and lineage trees from time-lapse detections, with honest probabilities."""

from rfscell._errors import InputError
from rfscell._version import __version__
from rfscell.model import Model

__all__ = ["InputError", "Model", "__version__"]
