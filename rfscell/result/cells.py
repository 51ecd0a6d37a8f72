"""The table with a row for each track: its life, its fate, its movement and its measurements."""

import numpy as np
import pandas as pd
import xarray as xr

from rfscell.core.types import Floats
from rfscell.result.columns import Units, finite, measurement_names, physical_points, read_columns
from rfscell.result.fates import FATE_COLUMNS, FATES, death_shares, fate_probabilities, outlasting

_OF_LINEAGE = ["id", "parent", "family", "generation", "first_frame", "last_frame"]
_OF_DETECTIONS = [*FATE_COLUMNS, "detection", "clutter_probability", "end_probability"]


def cells_table(tree: xr.DataTree) -> pd.DataFrame:
    """The table that docs/measuring.md describes, with the columns' units in `attrs["units"]`."""
    units, measurements = Units.of(tree), measurement_names(tree)
    lineage = read_columns(tree, "lineage", [*_OF_LINEAGE, "divides", "division_probability"])
    detections = read_columns(tree, "detections", _OF_DETECTIONS)
    detections["frame"] = units.place(detections["frame"])
    ids, first, last = lineage["id"], lineage["first_frame"], lineage["last_frame"]
    whole = (lineage["divides"] & (lineage["parent"] > 0)).to_numpy()
    cycle_time = np.full(len(lineage), np.nan)
    cycle_time[whole] = units.at(last[whole], later=1) - units.at(first[whole])
    fates, right = _doubts(tree, lineage, detections, units)
    fate = np.where(lineage["divides"], 0, 1 + fates[:, 1:].argmax(axis=1))
    measured = read_columns(tree, "detections", measurements)
    means = pd.DataFrame({f"mean_{name}": finite(measured[name]) for name in measurements}, detections.index)
    cells = lineage[_OF_LINEAGE].assign(
        start=units.at(first),
        end=units.at(last),
        fate=np.array(FATES, object)[fate],
        fate_probability=fates[np.arange(len(fate)), fate],
        cycle_time=cycle_time,
    )
    cells = cells.join(_movement(tree, detections, units), on="id")
    cells = cells.join(means.groupby(detections["id"]).mean().reindex(ids), on="id")
    cells["track_probability"] = right
    cells.attrs["units"] = dict.fromkeys(["start", "end", "cycle_time"], units.time)
    cells.attrs["units"] |= {"speed": units.speed, "displacement": units.length}
    return cells


def _movement(tree: xr.DataTree, detections: pd.DataFrame, units: Units) -> pd.DataFrame:
    """By track, from its own detections. Steps over a gap would seem slow, so speed leaves them out."""
    points, ids = pd.DataFrame(physical_points(tree, detections)), detections["id"]
    places = points.groupby(ids)
    length = pd.Series(np.linalg.norm(places.diff(), axis=1))
    direct = detections["frame"].groupby(ids).diff() == 1
    duration = pd.Series(units.times[detections["frame"]]).groupby(ids).diff()
    speed = length.where(direct, 0).groupby(ids).sum() / duration.where(direct, 0).groupby(ids).sum()
    path = length.groupby(ids).sum(min_count=1)
    displacement = np.sqrt(((places.last() - places.first()) ** 2).sum(axis=1)).where(path.notna())
    return pd.DataFrame(
        {
            "speed": speed * units.speed_factor,
            "displacement": displacement,
            "straightness": (displacement / path).clip(upper=1),
        }
    )


def _doubts(
    tree: xr.DataTree, lineage: pd.DataFrame, detections: pd.DataFrame, units: Units
) -> tuple[Floats, Floats]:
    """The probability of each fate, and that a track's start, links and end are all right."""
    links, ids = read_columns(tree, "links", ["source", "target", "probability", "chosen"]), lineage["id"]

    def total(end: str, chosen: pd.DataFrame = links) -> pd.Series:
        return detections["detection"].map(chosen.groupby(end)["probability"].sum()).fillna(0).clip(0, 1)

    real = (1 - detections["clutter_probability"]).clip(lower=1e-9)
    entering = total("target", links[links["chosen"]])
    linked = detections["detection"].isin(links.loc[links["chosen"], "target"])
    # A chain of conditional probabilities: each link is judged given that its source is a cell.
    given = real.groupby(detections["id"]).shift(fill_value=1)
    own = pd.DataFrame(
        {
            "frame": detections["frame"],
            "step": (entering.where(linked, real - total("target")) / given).clip(0, 1),
            "unseen": detections.get("end_probability", 1 - total("source") / real).clip(0, 1),
            "death_share": death_shares(detections),
        }
    ).groupby(detections["id"])
    last = own.last().reindex(ids)
    frames_left = len(units.times) - 1 - units.place(lineage["last_frame"])
    detected = read_columns(tree, "tracks", ["detected"])["detected"]
    missed = ((~detected).sum() + 1) / (len(detected) + 2)
    ending = ((~lineage["divides"] & (frames_left > 0)).sum() + 1) / (len(detected) + 1)
    unseen = np.where(frames_left > 0, last["unseen"].fillna(0.5), 1)
    outlasts = outlasting(frames_left, missed, ending)
    fates = fate_probabilities(lineage, unseen, last["death_share"].fillna(1).to_numpy(), outlasts)
    return fates, own["step"].prod().reindex(ids).fillna(1).to_numpy() * np.where(
        lineage["divides"], fates[:, 0], unseen
    )
