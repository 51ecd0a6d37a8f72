"""A result: its store, its tables and the biology that they hold. Users take `Result` from `rfscell`."""

from rfscell.result.assembly import assemble, with_times
from rfscell.result.biology import LABELS, Ratio, Tally, tally, unit_names
from rfscell.result.columns import (
    column_names,
    finite,
    measurement_names,
    read_columns,
    read_samples,
    reading_from,
    sample_stride,
)
from rfscell.result.convert import edges_of, link_probabilities, to_napari
from rfscell.result.curves import typical_trace
from rfscell.result.forest import Forest
from rfscell.result.groups import Tables
from rfscell.result.images import image_numbers
from rfscell.result.parts import saving_in_parts
from rfscell.result.questions import questions
from rfscell.result.result import Result, counts_of, open_result, pick_movie
from rfscell.result.review import review_table
from rfscell.result.shapes import stored_shapes
from rfscell.result.store import (
    FORMAT_VERSION,
    check_store_path,
    encode_tree,
    finished_attributes,
    is_store,
    movie_groups,
    open_tree,
    reading,
    save_files,
    save_tree,
)
from rfscell.result.summary import biology_table, check_level, in_words, rounded, tally_forests
from rfscell.result.survival import MOST_UNDIVIDED
from rfscell.result.tables import dataset_to_table, storable_names, table_to_dataset
from rfscell.result.units import Units

__all__ = [
    "FORMAT_VERSION",
    "LABELS",
    "MOST_UNDIVIDED",
    "Forest",
    "Ratio",
    "Result",
    "Tables",
    "Tally",
    "Units",
    "assemble",
    "biology_table",
    "check_level",
    "check_store_path",
    "column_names",
    "counts_of",
    "dataset_to_table",
    "edges_of",
    "encode_tree",
    "finished_attributes",
    "finite",
    "image_numbers",
    "in_words",
    "is_store",
    "link_probabilities",
    "measurement_names",
    "movie_groups",
    "open_result",
    "open_tree",
    "pick_movie",
    "questions",
    "read_columns",
    "read_samples",
    "reading",
    "reading_from",
    "review_table",
    "rounded",
    "sample_stride",
    "save_files",
    "save_tree",
    "saving_in_parts",
    "storable_names",
    "stored_shapes",
    "table_to_dataset",
    "tally",
    "tally_forests",
    "to_napari",
    "typical_trace",
    "unit_names",
    "with_times",
]
