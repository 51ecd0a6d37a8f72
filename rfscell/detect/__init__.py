"""Finding cells in raw images: bright spots in fluorescence, and cell bodies in transmitted light."""

from rfscell.detect.cells import detect_cells
from rfscell.detect.preview import save_preview
from rfscell.detect.spots import detect_spots

__all__ = ["detect_cells", "detect_spots", "save_preview"]
