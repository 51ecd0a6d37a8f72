"""NumPy's view of the kernels' C structs. Fields and order must match the declarations in the .pxd files."""

import numpy as np


def _record(**fields: object) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


AFFINE = _record(matrix="(6,6)f8", shift="(6,)f8", noise="(6,6)f8")
CELL = _record(
    **dict.fromkeys(["kind", "label", "founder", "line", "detection", "last_seen"], "i4"),
    **dict.fromkeys(["first", "count", "family", "event_frame"], "i4"),
    event="i8",
    **dict.fromkeys(["mitotic", "hits", "misses"], "f8"),
)
_NODE = {
    **dict.fromkeys(["kind", "previous", "label", "root", "detection", "source", "row"], "i4"),
    "state": "(6,)f4",
    "mitotic": "f4",
    "detection_probability": "f4",
}
NODE = _record(**_NODE)
STEP = _record(frame="i4", **_NODE)
LABEL = _record(parent="i4", birth_frame="i4", siblings="i4", index="i4")
FAMILY = _record(offset="i8", size="i4", count="i4")
LINK = _record(source="i4", target="i4", divides="i4", probability="f4")
EXISTENCE = _record(
    frame="i4",
    label="i4",
    probability="f8",
    state="(6,)f4",
    variance="(6,)f4",
    mitotic="f4",
    detection_probability="f4",
)
