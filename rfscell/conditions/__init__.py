"""Conditions compared across the wells of a plate. Users take `compare` from `rfscell`."""

from rfscell.conditions.comparison import compare, difference_in_words

__all__ = ["compare", "difference_in_words"]
