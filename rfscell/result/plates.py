"""All the movies of a plate as one table."""

from pathlib import Path

import pandas as pd

from rfscell.core.errors import InputError
from rfscell.result.result import Result, pick_movie
from rfscell.result.store import open_tree


def plate_table(store: str | Path, name: str = "tracks") -> pd.DataFrame:
    """A table of `Result` for every movie that did not fail, after a first column `movie`.

    The columns that told the movies apart, such as `Well`, have their value in every row.
    """
    plate = open_tree(store)
    if plate.attrs.get("kind") != "plate":
        raise InputError(f"{store} holds no plate")
    tables = []
    for place, (movie, failure) in enumerate(
        zip(plate.attrs["movies"], plate.dataset["failure"].values, strict=True)
    ):
        if not failure:
            table = getattr(Result(pick_movie(plate, movie, store)), name)
            table = table.assign(**{column: own[place] for column, own in plate.attrs.get("by", {}).items()})
            table = table.rename(columns={"movie": "input_movie"})
            table.insert(0, "movie", movie)
            tables.append(table)
    # Whole numbers stay whole in a column that some movies lack.
    shared = set.intersection(*(set(table) for table in tables))
    nullable = (
        table.astype({c: "Int64" for c in table.select_dtypes("integer") if c not in shared})
        for table in tables
    )
    return pd.concat(nullable, ignore_index=True)
