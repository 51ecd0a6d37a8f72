"""Cells that share a detection, and cells in pieces."""

import xml.etree.ElementTree as ET

import geff
import numpy as np
import pandas as pd
import pytest
import tifffile
from ctc_metrics.scripts.validate import validate_sequence
from small_results import result_of, tracks_table, true_links

import rfscell
from rfscell.io.export import TrackedMasks

MERGED, PIECE, FALSE = 40, 50, 60


def balls(centres, radii, scale):
    """For each ball, its pixels. The centres are in pixels, x first, and the radii in physical units."""
    grid = np.indices((12, 40, 64)[-len(scale) :]).T
    offsets = (grid[..., ::-1] - np.array(centres)[:, *[None] * len(scale), :]) * scale
    return [
        (np.linalg.norm(offset, axis=-1) <= radius).T for offset, radius in zip(offsets, radii, strict=True)
    ]


def clump(positions, cells, scale):
    """Cells that are one object in the middle frame of three, with a piece and a false object beside them."""
    axes, ids = list("xyz"[: len(scale)]), range(1, len(cells) + 1)
    tracks = tracks_table(dict.fromkeys(ids, (0, 0, "o.o")), axes="".join(axes))
    tracks[axes] = np.tile(np.array(positions, float), (3, 1))
    tracks["shared_detection"] = np.where(tracks["detected"], -1, 100)
    masks = np.zeros((3, *cells[0].shape), np.uint8)
    for cell, pixels in zip(ids, cells, strict=True):
        masks[::2, pixels], masks[1, pixels] = cell, MERGED
    masks[1, ..., 0, :2], masks[1, ..., -1, :2] = PIECE, FALSE
    centre = dict(zip(axes, np.argwhere(masks[1] == MERGED).mean(axis=0)[::-1], strict=True))
    others = pd.DataFrame(
        {"frame": 1, "detection": [100, 101, 102], "id": 0, "label": [MERGED, PIECE, FALSE], **centre}
    ).assign(piece_of=[0, 2, 0])
    single = tracks[tracks["detected"]].assign(label=tracks["id"], piece_of=0)[others.columns]
    detections = pd.concat([single, others]).sort_values("frame")
    return result_of(tracks, detections=detections, scale=scale), masks


@pytest.mark.parametrize(
    ("centres", "radii", "scale"),
    [
        ([(20, 20), (34, 22)], [9, 9], [1, 1]),
        ([(20, 20), (37, 20)], [14, 5], [1, 1]),
        ([(20, 14), (33, 14), (26, 26)], [8, 7, 8], [1, 1]),
        ([(20, 20, 4), (27, 20, 7)], [9, 7], [1, 1, 4]),
    ],
    ids=["equal", "unequal", "three", "3D"],
)
def test_a_merged_object_is_cut_at_its_necks(centres, radii, scale):
    cells = balls(centres, radii, scale)
    result, masks = clump(np.add(centres, 0.4), cells, scale)
    labels = TrackedMasks(result, masks).labels(1)
    assert labels[masks[1] == MERGED].all()
    for cell, pixels in enumerate(cells, 1):
        assert np.mean(labels[pixels & (np.sum(cells, axis=0) == 1)] == cell) > 0.95
    assert (labels[masks[1] == PIECE] == 2).all()
    assert not labels[np.isin(masks[1], [0, FALSE])].any()


@pytest.mark.parametrize("positions", [[(27, 20), (27, 20)], [(500, 20), (510, 20)]])
def test_cells_that_their_positions_do_not_part_get_halves(positions):
    result, masks = clump(positions, balls([(20, 20), (34, 20)], [9, 9], [1, 1]), [1, 1])
    labels = TrackedMasks(result, masks).labels(1)[1:]
    assert abs(np.sum(labels == 1) - np.sum(labels == 2)) <= 1
    assert (len(set(labels[19, 11:27])), labels[19, 11] != labels[19, 40]) == (1, True)


@pytest.mark.parametrize("radius", [9, 0], ids=["discs", "fewer pixels than cells"])
def test_every_format_holds_each_cell_that_shares_a_detection(tmp_path, radius):
    centres = [(20, 20), (34, 20)]
    result, masks = clump(centres, balls(centres, [radius] * 2, [1, 1]), [1, 1])
    if not radius:
        masks[1, 20, 34] = masks[1, 0, :2] = 0
        masks[1, 0, 0] = PIECE
        result.detections["piece_of"] = 0
    for name in ("01_RES", "a.tif"):
        rfscell.export(result, tmp_path / name, masks=masks)
    for name in ("a.xml", "a.geff", "a.csv"):
        rfscell.export(result, tmp_path / name)
    assert validate_sequence(str(tmp_path / "01_RES"), threads=1) == {"Valid": 1}
    challenge, stack = (
        tifffile.imread(tmp_path / "01_RES/mask001.tif"),
        tifffile.imread(tmp_path / "a.tif")[1],
    )
    assert (challenge == stack).all() == bool(radius)
    links = len(true_links(result.tracks))
    assert len(ET.parse(tmp_path / "a.xml").findall(".//Edge")) == links
    assert len(geff.read(tmp_path / "a.geff")[0].edges) == links
    assert (pd.read_csv(tmp_path / "a.csv")["shared_detection"] == 100).sum() == 2
