"""Finding cells in raw images."""

from rfscell.detect.spots import detect_spots

__all__ = ["detect_spots"]
