"""Private: a result, its posterior statistics and its store. Users take `Result` from `rfscell`."""

from rfscell.result.assembly import assemble
from rfscell.result.convert import edges_of, link_probabilities
from rfscell.result.parts import saving_in_parts
from rfscell.result.result import Result, open_result
from rfscell.result.store import (
    FORMAT_VERSION,
    check_store_path,
    encode_tree,
    finished_attributes,
    is_store,
    movie_groups,
    open_tree,
    save_files,
    save_tree,
)
from rfscell.result.tables import dataset_to_table, storable_names, table_to_dataset

__all__ = [
    "FORMAT_VERSION",
    "Result",
    "assemble",
    "check_store_path",
    "dataset_to_table",
    "edges_of",
    "encode_tree",
    "finished_attributes",
    "is_store",
    "link_probabilities",
    "movie_groups",
    "open_result",
    "open_tree",
    "save_files",
    "save_tree",
    "saving_in_parts",
    "storable_names",
    "table_to_dataset",
]
