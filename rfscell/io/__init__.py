"""Reading detections and true lineages from the files and arrays that users have."""

from rfscell.io._read import read_detections, read_truth

__all__ = ["read_detections", "read_truth"]
