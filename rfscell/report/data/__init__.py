"""Private: the tables behind each view, made with pandas and xarray alone."""

from rfscell.report.data.store import Store, open_store

__all__ = ["Store", "open_store"]
