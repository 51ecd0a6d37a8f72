"""One movie of a plate's store, replaced by its corrected result."""

from pathlib import Path

import xarray as xr

from rfscell.result import Result, movie_groups, open_tree, saving_in_parts
from rfscell.runner.plate import summary


def replace_movie(path: Path, name: str, result: Result) -> None:
    """Save the plate again, whole or not at all. The other movies' files are linked, not read."""
    plate, row = open_tree(path), summary(result)
    groups = movie_groups(plate.attrs["movies"])
    movie = result.tree.copy()
    movie.attrs = plate[groups[name]].attrs | movie.attrs | {"summary": row}
    root = plate.to_dataset().load().copy(deep=True)
    for column, value in row.items():
        root[column][list(groups).index(name)] = float("nan") if value is None else value
    tree = xr.DataTree.from_dict({"/": root, "movies": xr.Dataset()})
    with saving_in_parts(tree, path, overwrite=True) as parts:
        for other, group in groups.items():
            if other == name:
                parts.add_tree(group, movie)
            elif f"/{group}" in plate.groups:
                parts.add_store(group, path.expanduser() / group)
