"""Private: the online GLMB filters PA, UA and EF. Users take `Tracker` from `rfscell`."""

from rfscell.filter.glmb import Filter
from rfscell.filter.options import FilterOptions

__all__ = ["Filter", "FilterOptions"]
