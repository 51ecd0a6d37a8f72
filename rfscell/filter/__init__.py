"""Private: the online GLMB filters PA, UA and EF. Users take `Tracker` from `rfscell`."""

from rfscell.filter.glmb import Filter, FilterLimitError
from rfscell.filter.options import FilterOptions

__all__ = ["Filter", "FilterLimitError", "FilterOptions"]
