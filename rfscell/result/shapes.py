"""What masks say of their objects, kept in the store so that a correction needs no masks."""

import xarray as xr

from rfscell.core.shapes import Contacts, Overlaps, Shapes
from rfscell.result.tables import dataset_of

_PAIRS = {"overlap": Overlaps._fields, "contact": Contacts._fields}


def shapes_group(shapes: Shapes) -> xr.Dataset:
    """Objects are named by their row in `detections`."""
    variables = {
        "covariance": (("row", "axis", "other_axis"), shapes.covariance),
        "neck": ("row", shapes.neck),
        "border": ("row", shapes.border),
    }
    for kind, pairs in zip(_PAIRS, (shapes.overlaps, shapes.contacts), strict=True):
        variables |= {
            f"{kind}_{name}": (kind, values) for name, values in zip(_PAIRS[kind], pairs, strict=True)
        }
    return dataset_of(variables)


def stored_shapes(tree: xr.DataTree) -> Shapes | None:
    """Those of a movie that was tracked from masks."""
    if "shapes" not in tree.children:
        return None
    stored = tree.children["shapes"].variables
    overlaps, contacts = ([stored[f"{kind}_{name}"].values for name in _PAIRS[kind]] for kind in _PAIRS)
    covariance, neck, border = (stored[name].values for name in ("covariance", "neck", "border"))
    return Shapes(covariance, neck, border, Overlaps(*overlaps), Contacts(*contacts))
