"""Columns that name each row's image file, and so may be all that tells a table's movies apart."""

import re
from collections.abc import Iterator

import pandas as pd

# ImageJ's label goes on after the file's name, as in `A01.tif:t:3/40`.
_IMAGE_FILE = re.compile(r"^(.*?)\.(?:tiff?|png|jpe?g|nd2|czi|lif|lsm|stk)\b", re.IGNORECASE)


def names_images(column: pd.Series) -> bool:
    """Whether a column's first value is the name of an image file."""
    return bool(_IMAGE_FILE.match(str(column.iloc[0])))


def movies_in_names(column: pd.Series) -> Iterator[pd.Series]:
    """What may be each row's movie: the well or field in its file's name, or a stack's name as a whole."""
    from rfscell.io.images import places_in_names

    rows, values = pd.factorize(column.astype(str), use_na_sentinel=False)
    stems = pd.Series(values).str.extract(_IMAGE_FILE, expand=False).fillna("")
    yield stems.map(places_in_names(list(stems.unique()))).take(rows)
    yield stems.take(rows)
