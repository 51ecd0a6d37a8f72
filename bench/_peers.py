"""Other trackers, on positions alone, and the tidying that their results get before they are scored.

Each takes detections ordered by frame and returns their `previous`: for each row, the row it follows, or -1.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from rfscell.core.detections import axes_of

SHORTEST_TRACKS = (1, 2, 3, 5, 8)  # the choices for tidy_tracks, of which a peer gets its best


def link_with_laptrack(
    detections: pd.DataFrame, step: float, gap_step: float, split: float, gap_frames: int, table: bool = False
) -> np.ndarray:
    """The distances are the longest of a link, of one across up to `gap_frames`, and of one to a daughter.

    With `table`, laptrack takes a table and returns one, as rfscell and trackpy do. That costs it more than
    the linking does.
    """
    from laptrack import LapTrack

    tracker = LapTrack(
        cutoff=step**2,
        gap_closing_cutoff=gap_step**2,
        gap_closing_max_frame_count=gap_frames,
        splitting_cutoff=split**2,
    )
    if table:
        numbered = detections.assign(row=np.arange(len(detections)))
        tracks, splits, _ = tracker.predict_dataframe(
            numbered, axes_of(detections), only_coordinate_cols=False
        )
        rows = tracks.set_index("row", drop=False).sort_index().groupby("track_id")["row"]
        previous = rows.shift(fill_value=-1).to_numpy(copy=True)
        if len(splits):
            previous[rows.first()[splits["child_track_id"]]] = rows.last()[splits["parent_track_id"]]
        return previous
    frame = detections["frame"].to_numpy()
    starts = frame.searchsorted(np.arange(frame[0], frame[-1] + 1))
    graph = tracker.predict(np.split(detections[axes_of(detections)].to_numpy(float), starts[1:]))
    nodes = np.array(list(graph.edges), int).reshape(-1, 2, 2)  # each is a frame and a place in it
    sources, targets = np.sort(starts[nodes[..., 0]] + nodes[..., 1]).T
    previous = np.full(len(detections), -1)
    previous[targets] = sources
    return previous


def link_with_trackpy(detections: pd.DataFrame, step: float, memory: int) -> np.ndarray:
    """Where too many cells compete, trackpy shortens the step rather than give up."""
    import trackpy

    trackpy.quiet()
    table = detections[["frame", *axes_of(detections)]].assign(row=np.arange(len(detections)))
    linked = trackpy.link(
        table, step, memory=memory, link_strategy="numba", adaptive_stop=step / 10, adaptive_step=0.9
    ).sort_values("row")
    return linked.groupby("particle")["row"].shift(fill_value=-1).to_numpy()


def link_with_btrack(
    detections: pd.DataFrame, step: float, split: float, python: Path, seconds: float
) -> np.ndarray | None:
    """Run btrack under another interpreter. None if it found no optimum within the time."""
    with tempfile.TemporaryDirectory() as folder:
        source, answer = Path(folder, "detections.npy"), Path(folder, "previous.npy")
        np.save(source, detections.reindex(columns=["frame", *"xyz"], fill_value=0).to_numpy(float))
        command = [python, Path(__file__).with_name("_btrack.py"), source, answer, str(step), str(split)]
        try:
            # The solver's own time limit does not cover all of its stages.
            done = subprocess.run(command, capture_output=True, text=True, timeout=seconds)
        except subprocess.TimeoutExpired:
            return None
        if done.returncode:
            raise SystemExit(f"btrack failed under {python}:\n{done.stderr[-1000:]}")
        return np.load(answer) if answer.exists() else None


def tidy_tracks(detections: pd.DataFrame, previous: np.ndarray, shortest: int = 1) -> pd.DataFrame:
    """The tracks table, with gaps filled, and without dead ends of fewer than `shortest` detections."""
    cells = detections[["frame", *axes_of(detections)]].to_numpy(float)
    ids, parents = _name_tracks(previous)
    # A short track that divides, or that the movie's end cuts off, is no stub.
    goes_on = np.isin(ids, np.r_[parents, ids[cells[:, 0] == cells[:, 0].max()]])
    kept = goes_on | (np.bincount(ids)[ids] >= shortest)
    previous = np.append(np.cumsum(kept) - 1, -1)[previous[kept]]
    cells, owners = _fill_gaps(cells[kept], previous)
    ids, parents = _name_tracks(previous)
    tracks = pd.DataFrame(cells, columns=["frame", *axes_of(detections)])
    return tracks.assign(frame=tracks["frame"].round().astype(int), id=ids[owners], parent=parents[owners])


def _name_tracks(previous: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's id, from 1, and its track's parent."""
    linked = np.flatnonzero(previous >= 0)
    alone = np.bincount(previous[linked])[previous[linked]] == 1
    steps, daughters = linked[alone], linked[~alone]
    graph = coo_array((np.ones(len(steps)), (steps, previous[steps])), shape=(len(previous),) * 2)
    count, labels = connected_components(graph, directed=False)
    parents = np.zeros(count, int)
    parents[labels[daughters]] = labels[previous[daughters]] + 1
    return labels + 1, parents[labels]


def _fill_gaps(cells: np.ndarray, previous: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows of frame and position, with straight lines across gaps, and the detection that each leads to."""
    spans = np.where(previous >= 0, cells[:, 0] - cells[previous, 0], 1).astype(int)
    owners = np.repeat(np.arange(len(cells)), spans)
    frames_back = np.cumsum(spans)[owners] - 1 - np.arange(len(owners))
    share = (frames_back / spans[owners])[:, None]
    return cells[owners] + share * (cells[previous[owners]] - cells[owners]), owners
