"""The napari plugin. Only `widget` imports napari; the rest makes the tuples that it takes as layers."""

from rfscell.napari.store import result_layers

__all__ = ["result_layers"]
