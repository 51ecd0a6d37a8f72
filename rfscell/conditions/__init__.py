"""Conditions compared across the wells of a plate. Users take `compare` from `rfscell`."""

from rfscell.conditions.comparison import compare
from rfscell.conditions.means import Mean, difference_in_words

__all__ = ["Mean", "compare", "difference_in_words"]
