"""For each part of the smoother's model, a small movie that needs it: its truth and its detections."""

import numpy as np
import pandas as pd
from walkers import joined, walkers

from rfscell.simulate import grow_culture, move_field, segment

PLACE = ["frame", "x", "y"]
BARREN = {"cycle": 1e6, "death": 0}


def _random():
    return np.random.default_rng(0)


def _walking(*arguments, **options):
    return walkers(*arguments, **options).eval("id = cell + 1").assign(parent=0)


def _seen(truth, rows=slice(None)):
    return truth, truth.loc[rows, PLACE]


def _segmented(truth, sizes=True, **errors):
    detections = segment(truth, **errors).detections
    return truth, detections if sizes else detections[PLACE]


def _age(truth):
    return truth["frame"] - truth.groupby("id")["frame"].transform("min")


def _until_division(truth):
    left = truth.groupby("id")["frame"].transform("max") - truth["frame"]
    return left.where(truth["id"].isin(truth["parent"]), np.inf)


def restless_and_still():
    truth = _walking(49, 10, spacing=14, step=0)
    moves = _random().normal(0, 5, (10, 49, 2)).cumsum(axis=0).reshape(-1, 2)
    truth[["x", "y"]] += moves * (truth[["cell"]].to_numpy() % 4 == 0)
    return _seen(truth)


def crossing_paths():
    truth = _walking(36, 10, spacing=18, step=0.3)
    truth[["x", "y"]] += _random().normal(0, 4, (36, 2))[truth["cell"]] * (truth[["frame"]].to_numpy() - 5)
    return _seen(truth)


def a_restless_corner():
    truth = _walking(64, 10, spacing=30, step=0)
    step = np.where(truth[["x"]] > 120, 4, 0.7) * np.where(truth[["frame"]] % 3 == 0, 2, 1)
    truth[["x", "y"]] += (
        pd.DataFrame(_random().normal(0, step, (640, 2))).groupby(truth["cell"]).cumsum().values
    )
    return _seen(truth)


def a_jolt():
    return _seen(move_field(_walking(36, 8, spacing=30, step=1), shifts={4: (70, 20)}))


def a_shaking_stage():
    shifts = dict(enumerate(_random().normal(0, 3, (14, 2))))
    return _seen(move_field(_walking(16, 14, spacing=30, step=1), shifts=shifts))


def eddies():
    truth = _walking(144, 6, spacing=15, step=0.7)
    start = truth.groupby("cell")[["y", "x"]].transform("first").to_numpy()
    truth[["x", "y"]] += 4 * np.sin(start / 18) * (truth[["frame"]].to_numpy() % 2)
    return _seen(truth)


def regular_cycles():
    return _segmented(grow_culture(cells=10, frames=30, cycle=12, death=0), sizes=False, false=0.1)


def a_wave_of_divisions():
    mothers = _walking(25, 16)
    later = mothers[(mothers["frame"] >= 8) & (mothers["cell"] < 20)]
    daughters = (
        later.assign(parent=later["id"], id=later["id"] + 100 * (2 + side), x=later["x"] + 9 * side)
        for side in (-1, 1)
    )
    return _seen(joined(mothers.drop(later.index), *daughters))


def mothers_that_brighten():
    truth = grow_culture(cells=25, frames=14, cycle=14, death=0)
    level = _random().normal(0, 1, truth["id"].max() + 1)[truth["id"]]
    brightness = level + _random().normal(0, 0.03, len(truth)) + 0.3 * (_until_division(truth) == 0)
    return truth, truth[PLACE].assign(intensity=brightness)


def dividing_rods():
    """Masks whose long axis is that of their division."""
    random, rows, masks = _random(), [], np.zeros((8, 260, 260), np.uint8)
    y, x = np.indices(masks.shape[1:])
    for cell in range(25):
        centre, turn = 30 + 50 * np.array(divmod(cell, 5)), random.uniform(0, np.pi)
        axis = np.array([np.cos(turn), np.sin(turn)])
        for frame in range(8):
            centre = centre + random.normal(0, 1, 2)
            for side in (0,) if frame <= cell % 7 else (-1, 1):
                place, name = centre + side * 9 * axis, cell + 1 + 25 * (side % 3)
                offset = np.dstack([x, y]) - place
                along, across = offset @ axis, offset @ [-axis[1], axis[0]]
                masks[frame][(along / (7 if side else 14)) ** 2 + (across / 4) ** 2 < 1] = name
                rows.append((frame, name, (cell + 1) * abs(side), *place))
    return pd.DataFrame(rows, columns=["frame", "id", "parent", "x", "y"]), masks


def a_stream_through_the_field():
    truth = _walking(144, 14, spacing=30, step=1).eval("x = x + 3 * frame")
    return _seen(truth[truth["x"].between(60, 300)].reset_index(drop=True))


def two_poor_frames():
    truth = _walking(30, 14)
    return _seen(truth, ~truth["frame"].isin([4, 9]) | (_random().random(len(truth)) < 0.3))


def long_absences():
    truth = _walking(25, 20)
    return _seen(truth, ~(truth["frame"] - truth["cell"] % 13).between(1, 5))


def dark_mitoses():
    truth = grow_culture(cells=20, frames=20, cycle=20, death=0)
    return _seen(truth, ((_age(truth) > 1) | (truth["parent"] == 0)) & (_until_division(truth) > 0))


def twins_beside_cells():
    truth, turn = _walking(16, 15), _random().uniform(0, 2 * np.pi, 50)
    twins = truth.sample(50, random_state=0)
    twins[["x", "y"]] += 10 * np.column_stack([np.cos(turn), np.sin(turn)])
    return truth, joined(truth, twins)[PLACE]


def newcomers_beside_cells():
    return _segmented(grow_culture(cells=25, frames=20, side=700, arrivals=0.04, **BARREN), sizes=False)


def dim_false_detections():
    seen = segment(_walking(16, 12, spacing=40, step=4), false=1.5, missed=0.1)
    intensity = _random().normal(np.where(seen.origin > 0, 100, 60), 8)
    return seen.truth, seen.detections[PLACE].assign(intensity=intensity)


def cells_told_apart_by_size():
    truth = _walking(25, 10, spacing=12, step=4)
    area = _random().lognormal(5, 0.3, 25)[truth["cell"]] * _random().lognormal(0, 0.02, len(truth))
    return truth, truth[PLACE].assign(area=area)


def _jostling():
    return grow_culture(cells=20, frames=25, side=150, gap=0, **BARREN)


def touching_cells():
    return _segmented(_jostling(), merged=0.8, missed=0.02)


def clinging_sisters():
    truth = grow_culture(cells=20, frames=25, side=260, cycle=25, gap=0, cling=4, death=0)
    seen = segment(truth, merged=0.8, merged_sisters=1, missed=0.02)
    return truth, seen.masks()


def touching_masks():
    """Pairs of equally near cells. Only those joined by a thin process merge."""
    truth, masks = _walking(24, 12, spacing=70, step=0.5), np.zeros((12, 380, 400), np.uint8)
    truth[["x", "y"]] += 40
    for frame, cell, x, y in truth[["frame", "cell", "x", "y"]].round().astype(int).to_numpy():
        merging, phase = cell % 4 == 0, (frame + cell // 4) % 5
        masks[frame, y - 5 : y + 6, x - 5 : x + 6] = cell + 1
        masks[frame, y - 5 : y + 6, x + 9 : x + 20] = cell + 1 + 100 * (not (merging and phase > 3))
        masks[frame, y - 2 : y + 3, x + 6 : x + 9] = (cell + 1) * merging
    return joined(truth, truth.assign(id=truth["id"] + 100, x=truth["x"] + 14)), masks


def jostling_masks():
    seen = segment(_jostling(), merged=0.8, missed=0.02)
    return seen.truth, seen.masks()


def nested_masks():
    """Discs inside rings of the same area and centre. A label names its cell."""
    truth, masks = _walking(9, 8, spacing=50, step=0.7), np.zeros((8, 170, 170), np.uint8)
    y, x = np.indices(masks.shape[1:]) - 35
    for row in truth.itertuples():
        square = (x - row.x) ** 2 + (y - row.y) ** 2
        masks[row.frame][square < 64] = row.id
        masks[row.frame][(square >= 100) & (square < 164)] = row.id + 100
    return truth, masks


def lobed_cells():
    return _segmented(grow_culture(cells=15, frames=25, **BARREN), split=0.2, split_frames=4, missed=0.02)


def debris():
    seen = segment(grow_culture(cells=15, frames=25, **BARREN), debris=0.3, debris_frames=6, position_sd=0.5)
    return seen.truth, seen.detections.assign(area=seen.detections["area"] / np.where(seen.cells, 1, 3))


SCENES = {
    "mixture of steps": restless_and_still,
    "velocity": crossing_paths,
    "spread of steps": a_restless_corner,
    "jolts": a_jolt,
    "drift": a_shaking_stage,
    "neighbours' flow": eddies,
    "ages": regular_cycles,
    "fates by frame": a_wave_of_divisions,
    "cues of division": mothers_that_brighten,
    "axis of division": dividing_rods,
    "edge": a_stream_through_the_field,
    "misses by frame": two_poor_frames,
    "runs of misses": long_absences,
    "dark divisions": dark_mitoses,
    "placing of clutter": twins_beside_cells,
    "placing of newcomers": newcomers_beside_cells,
    "looks": dim_false_detections,
    "features along tracks": cells_told_apart_by_size,
    "overlap of masks": nested_masks,
    "clumps": touching_cells,
    "hidden divisions": clinging_sisters,
    "shared outlines": touching_masks,
    "axis of parting": jostling_masks,
    "pieces": lobed_cells,
    "lasting false objects": debris,
}
