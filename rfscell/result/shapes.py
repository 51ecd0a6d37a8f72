"""What masks say of their objects, kept in the store so that a correction needs no masks."""

import xarray as xr

from rfscell.core.shapes import Contacts, Overlaps, Shapes
from rfscell.result.tables import dataset_of

_PAIRS = {"overlap": Overlaps, "contact": Contacts}


def shapes_group(shapes: Shapes) -> xr.Dataset:
    """Objects are named by their row in `detections`."""
    variables = {
        "covariance": (("row", "axis", "other_axis"), shapes.covariance),
        "neck": ("row", shapes.neck),
        "border": ("row", shapes.border),
    }
    for kind, pairs in zip(_PAIRS, (shapes.overlaps, shapes.contacts), strict=True):
        variables |= {f"{kind}_{name}": (kind, values) for name, values in pairs._asdict().items()}
    return dataset_of(variables)


def stored_shapes(tree: xr.DataTree) -> Shapes | None:
    """Those of a movie that was tracked from masks."""
    if "shapes" not in tree.children:
        return None
    stored = tree.children["shapes"].variables
    overlaps, contacts = (
        [stored[f"{kind}_{name}"].values for name in pairs._fields] for kind, pairs in _PAIRS.items()
    )
    own = (stored[name].values for name in ("covariance", "neck", "border"))
    return Shapes(*own, overlaps=Overlaps(*overlaps), contacts=Contacts(*contacts))
