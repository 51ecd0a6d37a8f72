"""NumPy's view of the kernels' C structs. Fields and order must match the declarations in the .pxd files."""

import numpy as np


def _record(**fields: object) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


def existence(dimension: int) -> np.dtype:
    """A label in a frame. The kernels' own has room for three dimensions."""
    state = f"({2 * dimension},)f4"
    modes = {"mitotic": "f4", "detection_probability": "f4"}
    return _record(frame="i4", label="i4", probability="f8", state=state, variance=state, **modes)


AFFINE = _record(matrix="(6,6)f8", shift="(6,)f8", noise="(6,6)f8")
CELL = _record(
    **dict.fromkeys(["kind", "label", "founder", "line", "detection", "last_seen"], "i4"),
    **dict.fromkeys(["first", "count", "family", "event_frame", "seen_frame"], "i4"),
    event="i8",
    **dict.fromkeys(["mitotic", "hits", "misses"], "f8"),
    seen_at="(3,)f8",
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
EXISTENCE = existence(3)
LINK = _record(source="i4", target="i4", divides="i4", probability="f4")
WAY = _record(weight="f8", state="(2,)i4")
BLOCK = _record(ways_in="i4", ways_out="i4", end="i4", pairs="i8")
STATE = _record(edge="i4", node="(2,)i4", message="(2,)f8")
