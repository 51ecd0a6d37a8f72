"""Reading detections and true lineages from the files and arrays that users have."""

from rfscell.io.corrections import read_corrections
from rfscell.io.read import read_detections, read_truth

__all__ = ["read_corrections", "read_detections", "read_truth"]
