"""Reading detections and true lineages from the files and arrays that users have."""

from rfscell.io.corrections import read_corrections
from rfscell.io.plates import MovieSource, plate_movies
from rfscell.io.read import preview_detections, read_detections, read_frame, read_truth
from rfscell.io.text import decoded_text
from rfscell.io.units import interval_hours

__all__ = [
    "MovieSource",
    "decoded_text",
    "interval_hours",
    "plate_movies",
    "preview_detections",
    "read_corrections",
    "read_detections",
    "read_frame",
    "read_truth",
]
