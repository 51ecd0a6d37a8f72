"""Small files in the formats that rfscell reads, all holding one movie: a cell that divides, and another."""

import numpy as np
import pandas as pd
import scipy.io
import zarr

MOVIE = pd.DataFrame(
    {
        "frame": [0, 0, 1, 1, 2, 2, 2],
        "id": [1, 2, 1, 2, 3, 4, 2],
        "parent": [0, 0, 0, 0, 1, 1, 0],
        "x": [10.5, 1200.25, 11.0, 1201.5, 8.125, 14.0, 1203.0],
        "y": [-2.5, 40.0, -1.0, 41.75, 0.5, 1.0, 42.0],
        "area": [30, 1400, 31, 1410, 15, 16, 1420],
    }
)
LINKS = [(0, 2), (1, 3), (2, 4), (2, 5), (3, 6)]
DETECTIONS = MOVIE[["frame", "x", "y", "area"]]
TRUTH = MOVIE[["frame", "id", "parent", "x", "y"]]


def trackmate_xml(links=LINKS, hidden=()):
    spots = "\n".join(
        f'<Spot ID="{100 + row.Index}" name="cell {row.id}" FRAME="{row.frame}" POSITION_X="{row.x}" '
        f'POSITION_Y="{row.y}" POSITION_Z="0.0" POSITION_T="{5.0 * row.frame}" AREA="{row.area}" '
        f'VISIBILITY="{int(row.Index not in hidden)}">0.5 1.5</Spot>'
        for row in MOVIE.itertuples()
    )
    edges = "\n".join(f'<Edge SPOT_SOURCE_ID="{100 + a}" SPOT_TARGET_ID="{100 + b}"/>' for a, b in links)
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<TrackMate version="7.0"><Model spatialunits="micron">\n'
        f"<AllSpots><SpotsInFrame>\n{spots}\n</SpotsInFrame></AllSpots>\n"
        f"<AllTracks><Track>{edges}</Track></AllTracks></Model></TrackMate>"
    )


def write_geff(path, properties=None, axes=None):
    properties = properties or {"t": MOVIE.frame, "y": MOVIE.y, "x": MOVIE.x, "area": MOVIE.area}
    axes = axes or [{"name": name, "type": "time" if name == "t" else "space"} for name in "tyx"]
    group = zarr.open_group(path, mode="w", zarr_format=2, attributes={"geff": {"axes": axes}})
    group.create_array("nodes/ids", data=np.arange(len(MOVIE)) + 100)
    group.create_array("edges/ids", data=np.array(LINKS) + 100)
    for name, values in properties.items():
        group.create_array(f"nodes/props/{name}/values", data=np.asarray(values))
    return path


def cell_array(values):
    cells = np.empty((len(values), 1), object)
    for index, value in enumerate(values):
        cells[index, 0] = np.asarray(value)
    return cells


def matlab_structures():
    frames = [rows for _, rows in MOVIE.groupby("frame")]
    meas = {
        "K": len(frames),
        "comment": "text is passed over",
        "Z": cell_array([rows[["x", "y"]].T for rows in frames]),
        "Z_I": cell_array([rows[["area"]] for rows in frames]),
    }
    truth = {
        "X": cell_array([[rows.x, 0 * rows.x + 7, rows.y, 0 * rows.y + 9] for rows in frames]),
        "track_list": cell_array([rows.id.astype("uint8") for rows in frames]),
        "spawnNextTimeTrack": cell_array([[], [1], []]),
        "newSpawn": cell_array([[], [], [3, 4]]),
    }
    return {"meas": meas, "truth": truth}


def write_movie(path):
    """Write the movie in the format that the path's suffix names."""
    match path.suffix:
        case ".csv":
            MOVIE.to_csv(path, index=False)
        case ".xlsx":
            MOVIE.to_excel(path, index=False)
        case ".parquet":
            MOVIE.to_parquet(path)
        case ".xml":
            path.write_text(trackmate_xml())
        case ".geff":
            write_geff(path)
        case ".mat":
            scipy.io.savemat(path, matlab_structures())
    return path
