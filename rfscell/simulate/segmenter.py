"""A segmenter's view of a truth: it merges cells that touch, breaks others up, and sees what is no cell.

Everything that it sees is a ball: a cell, a piece of one, or a false object. A detection is one ball, or
the balls of the cells that it merges.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from rfscell.core.detections import axes_of
from rfscell.core.types import Booleans, Floats, Integers
from rfscell.simulate.arguments import require_truth, require_within
from rfscell.simulate.balls import SIZE_COLUMN, directions, newborn_size, radius_of

_TOUCH = 1.15  # Cells touch when their centres are nearer than this many times the sum of their radii.
_PIECE_SHARE = (0.15, 0.5)  # of its cell
_DEBRIS_SHARE = (0.1, 0.35)  # of a typical cell


@dataclass(frozen=True, eq=False)
class Segmentation:
    """Detections, with what each of them truly is.

    Attributes:
        truth: The truth that was segmented.
        detections: `frame`, the position, and `area` or in 3D `volume`, shuffled within each frame.
        contents: A row for each thing in a detection: `detection` (its row), `frame`, `id` (the true
            cell's, or 0), `kind`, the position and `size`. The kinds are `cell`, `merged`, `piece`,
            `fragment` (of a dead cell), `debris` (false, and lasting) and `false` (for one frame).
    """

    truth: pd.DataFrame
    detections: pd.DataFrame
    contents: pd.DataFrame

    @property
    def kind(self) -> pd.Series:
        """Each detection's kind. The larger part of a cell in pieces counts as the `cell`."""
        return self.contents.groupby("detection")["kind"].first()

    @property
    def cells(self) -> Integers:
        """How many cells each detection holds."""
        is_cell = self.contents["kind"].isin(["cell", "merged"])
        return np.bincount(self.contents["detection"][is_cell], minlength=len(self.detections))

    @property
    def origin(self) -> Integers:
        """The true id of each detection that is one cell, and 0 for the others."""
        return np.where(self.cells == 1, self.contents.groupby("detection")["id"].first(), 0)

    @property
    def rates(self) -> dict[str, float]:
        """What happened in this very movie, for each cell and frame: the values that learning should find."""
        truth, counts = self.truth, self.contents["kind"].value_counts()
        starts = truth.sort_values("frame").drop_duplicates("id")
        later = starts[starts["frame"] > truth["frame"].min()]
        chances = max((truth["frame"] < truth["frame"].max()).sum(), 1)
        return {
            "detected": float(self.cells.sum() / len(truth)),
            **{
                kind: float(counts.get(kind, 0) / len(truth))
                for kind in ("merged", "piece", "fragment", "debris", "false")
            },
            "division": float(later.loc[later["parent"] > 0, "parent"].nunique() / chances),
            "arrival": float((later["parent"] == 0).sum() / chances),
            "death": float(_is_dying(truth).sum() / chances),
        }

    def masks(self, shape: Sequence[int] | None = None) -> np.ndarray:
        """Label images over (frame, [z,] y, x) from frame 0, in which a detection's label is its row plus 1.

        By default they reach from the origin past every object. What lies outside them is cut off.
        """
        contents = self.contents
        centres = contents[axes_of(contents)[::-1]].to_numpy()
        radii = radius_of(contents["size"].to_numpy(), centres.shape[1])
        lows, highs = np.ceil([centres - radii[:, None], centres + radii[:, None]]).astype(int)
        extent = tuple(shape or highs.max(axis=0, initial=1))
        lows, highs = np.clip([lows, highs], 0, extent)
        labels = contents["detection"].to_numpy() + 1
        masks = np.zeros((self.truth["frame"].max() + 1, *extent), np.min_scalar_type(len(labels) + 256))
        for frame, rows in contents.groupby("frame").indices.items():
            depth = np.zeros(extent)  # Where balls overlap, this parts them along their common chord.
            for row in rows:
                window = tuple(map(slice, lows[row], highs[row]))
                own = radii[row] ** 2 - ((np.mgrid[window].T - centres[row]) ** 2).sum(axis=-1).T
                masks[frame][window][own > depth[window]] = labels[row]
                depth[window] = np.maximum(depth[window], own)
        return masks


def segment(
    truth: pd.DataFrame,
    *,
    missed: float = 0,
    false: float = 0,
    merged: float = 0,
    merged_sisters: float = 0,
    split: float = 0,
    split_frames: float = 2,
    debris: float = 0,
    fragments: float = 0,
    debris_frames: float = 10,
    copied: float = 0,
    position_sd: float = 0,
    size_sd: float = 0.05,
    whole_pixels: bool = False,
    seed: int | list[int] = 0,
) -> Segmentation:
    """Detect the cells of a truth, with a segmenter's errors.

    Args:
        truth: `frame`, `id`, `parent` and the position. Without `area` or `volume`, cells are 12 wide.
        missed: The probability that a cell, or a clump of them, is not seen in a frame.
        false: False detections for each cell. They are as large as cells, and last one frame.
        merged: The probability that two cells that come to touch are one detection until they part.
        merged_sisters: The same for sisters.
        split: The share of its frames in which a cell that is not merged is seen as two pieces.
        split_frames: The mean frames for which it stays so.
        debris: Small false objects for each cell, which lie still.
        fragments: The mean number of fragments that a dying cell leaves.
        debris_frames: The mean frames for which debris and fragments last.
        copied: The probability that a cell's position is a copy of the one before, as in curated tracks.
        position_sd: The error of a position along each axis.
        size_sd: The error of a size's logarithm.
        whole_pixels: Round positions and sizes.
        seed: The same seed gives the same detections.
    """
    require_truth(truth)
    require_within(0, 1, missed=missed, merged=merged, merged_sisters=merged_sisters)
    require_within(0, 1, split=split, copied=copied)
    require_within(0, 100, false=false, debris=debris, fragments=fragments)
    require_within(0, position_sd=position_sd, size_sd=size_sd)
    require_within(1, 10_000, split_frames=split_frames, debris_frames=debris_frames)
    rng, axes = np.random.default_rng(seed), axes_of(truth)
    size_column = SIZE_COLUMN[len(axes)]
    cells = truth[["frame", "id", "parent", *axes]].astype(dict.fromkeys(axes, float))
    cells = cells.assign(size=truth.get(size_column, newborn_size(len(axes))))
    cells = cells.sort_values(["id", "frame"], ignore_index=True)

    clump = _clumps(cells, merged, merged_sisters, rng)
    seen = cells.assign(object=clump, kind=np.where(np.bincount(clump)[clump] > 1, "merged", "cell"))
    seen = _copied(_jittered(seen, position_sd, rng), copied, rng)
    seen, pieces = _in_pieces(seen[rng.random(len(cells))[clump] >= missed], split, split_frames, rng)
    extras = [
        _false_objects(cells, false, rng),
        _debris(cells, debris, debris_frames, rng),
        _fragments(cells, fragments, debris_frames, rng),
    ]
    others = pd.concat([pieces, _jittered(pd.concat(extras), position_sd, rng)])
    balls = pd.concat([seen, others.assign(object=len(cells) + np.arange(len(others)))], ignore_index=True)
    balls["size"] *= rng.lognormal(0, size_sd, len(balls))

    rank = rng.permutation(len(cells) + len(others))[balls["object"]]
    balls["detection"] = balls.groupby(["frame", rank]).ngroup()
    contents = balls[["detection", "frame", "id", "kind", *axes, "size"]]
    contents = contents.sort_values(["detection", "id"], ignore_index=True)
    detections = _measured(contents, whole_pixels).rename(columns={"size": size_column})
    return Segmentation(truth, detections, contents)


def detect_culture(
    truth: pd.DataFrame, *, missed: float = 0.05, false: float = 0.05, seed: int | list[int] = 0
) -> pd.DataFrame:
    """The detections alone, from a segmenter that only misses and invents these shares of the cells."""
    return segment(truth, missed=missed, false=false, seed=seed).detections


def _clumps(cells: pd.DataFrame, merged: float, merged_sisters: float, rng: Generator) -> Integers:
    """A number for each row, which cells in one detection share. Rows are in order of id and frame."""
    place = cells[axes_of(cells)].to_numpy()
    ids, parent, frame = cells[["id", "parent", "frame"]].to_numpy().T
    radius = _TOUCH * radius_of(cells["size"].to_numpy(), place.shape[1])
    reach = 2 * radius.max()
    pairs = KDTree(np.column_stack([place, 2 * reach * frame])).query_pairs(reach, output_type="ndarray")
    pairs = pairs[np.linalg.norm(place[pairs[:, 0]] - place[pairs[:, 1]], axis=1) < radius[pairs].sum(axis=1)]
    first, second = pairs[np.lexsort([frame[pairs[:, 0]], *ids[pairs].T])].T
    # One draw decides a whole contact, from the frame in which it begins.
    goes_on = _continues(ids[first], frame[first]) & _continues(ids[second], frame[second])
    chance = np.where((parent[first] > 0) & (parent[first] == parent[second]), merged_sisters, merged)
    joined = rng.random(len(first))[np.cumsum(~goes_on) - 1] < chance
    graph = coo_array((joined[joined], (first[joined], second[joined])), shape=(len(cells),) * 2)
    return connected_components(graph, directed=False)[1].astype(np.int64)


def _continues(ids: Integers, frame: Integers) -> Booleans:
    """Whether each row is the same cell as the row above, one frame later."""
    return (ids == np.roll(ids, 1)) & (frame == np.roll(frame, 1) + 1)


def _jittered(balls: pd.DataFrame, sd: float, rng: Generator) -> pd.DataFrame:
    return balls.assign(**{axis: rng.normal(balls[axis], sd) for axis in axes_of(balls)})


def _copied(cells: pd.DataFrame, share: float, rng: Generator) -> pd.DataFrame:
    is_copy = _continues(cells["id"].to_numpy(), cells["frame"].to_numpy()) & (rng.random(len(cells)) < share)
    return cells.assign(**{axis: cells[axis].mask(is_copy).ffill() for axis in axes_of(cells)})


def _in_pieces(
    cells: pd.DataFrame, share: float, frames: float, rng: Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """What is left of the cells, and the pieces that broke off. Mass and its centre stay as they were."""
    count, dimension = len(cells), len(axes_of(cells))
    spell = np.cumsum((cells["id"].diff() != 0).to_numpy() | (rng.random(count) < 1 / frames)) - 1
    is_split = (rng.random(count)[spell] < share) & (cells["kind"] == "cell").to_numpy()
    lost = rng.uniform(*_PIECE_SHARE, count)[spell] * is_split
    apart = directions(count, dimension, rng)[spell] * radius_of(cells[["size"]].to_numpy(), dimension)
    rest = _shifted(cells, -lost[:, None] * apart).assign(size=cells["size"] * (1 - lost))
    pieces = _shifted(rest, apart).assign(size=cells["size"] * lost, kind="piece")
    return rest, pieces[is_split]


def _shifted(balls: pd.DataFrame, offsets: Floats) -> pd.DataFrame:
    return balls.assign(**{axis: balls[axis] + offsets[:, i] for i, axis in enumerate(axes_of(balls))})


def _false_objects(cells: pd.DataFrame, share: float, rng: Generator) -> pd.DataFrame:
    """Objects anywhere in the box around the cells, with the frames and sizes of cells drawn at random."""
    objects = cells.iloc[rng.integers(len(cells), size=rng.poisson(share * len(cells)))]
    places = {
        axis: rng.uniform(cells[axis].min(), cells[axis].max(), len(objects)) for axis in axes_of(cells)
    }
    return objects.assign(**places, id=0, kind="false")


def _debris(cells: pd.DataFrame, share: float, frames: float, rng: Generator) -> pd.DataFrame:
    # The first frame also holds all that appeared before the movie began and is still there.
    old = _false_objects(cells, share * (1 - 1 / frames), rng)
    objects = pd.concat(
        [old[old["frame"] == cells["frame"].min()], _false_objects(cells, share / frames, rng)]
    )
    sizes = cells["size"].median() * rng.uniform(*_DEBRIS_SHARE, len(objects))
    return _lasting(objects.assign(size=sizes, kind="debris"), frames, cells["frame"].max(), rng)


def _fragments(cells: pd.DataFrame, number: float, frames: float, rng: Generator) -> pd.DataFrame:
    """Bits of each dead cell, on what was its edge. Together they are smaller than it was."""
    dead, dimension = cells[_is_dying(cells)], len(axes_of(cells))
    counts = rng.poisson(number, len(dead))
    bits = dead.loc[dead.index.repeat(counts)]
    radius = radius_of(bits[["size"]].to_numpy(), dimension)
    shares = np.minimum(rng.uniform(*_DEBRIS_SHARE, len(bits)), 1 / np.repeat(counts + 1, counts))
    bits = _shifted(bits, radius * directions(len(bits), dimension, rng))
    bits = bits.assign(frame=bits["frame"] + 1, size=bits["size"] * shares, kind="fragment")
    return _lasting(bits, frames, cells["frame"].max(), rng)


def _is_dying(truth: pd.DataFrame) -> pd.Series:
    """The last rows of the cells that end before the movie does, and leave no daughter."""
    is_last = truth["frame"] == truth.groupby("id")["frame"].transform("max")
    return is_last & (truth["frame"] < truth["frame"].max()) & ~truth["id"].isin(truth["parent"])


def _lasting(objects: pd.DataFrame, frames: float, last_frame: int, rng: Generator) -> pd.DataFrame:
    """Each object's row again in the frames that follow, for a geometric time with this mean."""
    lives = np.minimum(rng.geometric(1 / frames, len(objects)), last_frame + 1 - objects["frame"].to_numpy())
    rows = objects.reset_index(drop=True).iloc[np.repeat(np.arange(len(objects)), lives)]
    return rows.assign(frame=rows["frame"].to_numpy() + rows.groupby(level=0).cumcount().to_numpy())


def _measured(contents: pd.DataFrame, whole_pixels: bool) -> pd.DataFrame:
    """Each detection's frame, centre of mass and size."""
    groups = contents.groupby("detection")
    weights = contents["size"] / groups["size"].transform("sum")
    table = contents[axes_of(contents)].mul(weights, axis=0).assign(size=contents["size"])
    table = table.groupby(contents["detection"]).sum()
    if whole_pixels:
        table = table.round().assign(size=table["size"].round().clip(lower=1))
    return pd.concat([groups["frame"].first(), table], axis=1).reset_index(drop=True)
