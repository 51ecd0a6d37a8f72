"""Private: the online GLMB filters PA, UA and EF. Users take `Tracker` from `rfscell`."""

from rfscell.filter._filter import Filter
from rfscell.filter._options import FilterOptions

__all__ = ["Filter", "FilterOptions"]
