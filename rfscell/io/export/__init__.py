"""A result in the formats of other tools, and laid over its images. Users call `rfscell.export`."""

from rfscell.io.export.alignment import Alignment, align, pixel_of
from rfscell.io.export.formats import export
from rfscell.io.export.tracked_masks import TrackedMasks

__all__ = ["Alignment", "TrackedMasks", "align", "export", "pixel_of"]
