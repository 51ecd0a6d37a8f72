"""The Cell Tracking Challenge's folder, and masks relabelled by track."""

import numpy as np
import pytest
import tifffile
from ctc_metrics.scripts.validate import validate_sequence
from hypothesis import given, settings
from small_results import forests, result_of, tracks_table, true_links
from traccuracy.loaders import load_ctc_data

import rfscell
from rfscell import InputError

CLUTTER = 999


def read_folder(folder):
    return np.array([tifffile.imread(file) for file in sorted(folder.glob("*.tif"))])


def valid_ctc(result, folder, **options):
    notes = rfscell.export(result, folder, "ctc", **options)
    assert validate_sequence(str(folder), threads=1) == {"Valid": 1}
    return read_folder(folder), " ".join(notes)


def under_cells(images, tracks, first_frame):
    pixels = (tracks[axis].round().astype(int) for axis in "zyx" if axis in tracks)
    return images[(tracks["frame"] - first_frame, *pixels)]


def masked(axes="xy", first_frame=5):
    """A result, its masks with labels that change in every frame, and the masks by id."""
    tracks = tracks_table(axes=axes)
    labels = np.random.default_rng(0).permutation(len(tracks)) * 70_001 + 1
    tracks["label"] = np.where(tracks["detected"], labels, np.nan)
    masks = np.zeros((13 - first_frame, *[6] * ("z" in axes), 50, 40), np.int64)
    by_id = np.zeros_like(masks)
    masks[..., :3, :3] = CLUTTER
    for row in tracks[tracks["detected"]].itertuples():
        box = (
            row.frame - first_frame,
            ...,
            slice(int(row.y) - 2, int(row.y) + 3),
            slice(int(row.x) - 2, int(row.x) + 3),
        )
        masks[box], by_id[box] = row.label, row.id
    return result_of(tracks, scale=[0.5] * len(axes), unit="µm"), masks, by_id


@pytest.mark.parametrize("axes", ["xy", "xyz"])
@pytest.mark.filterwarnings("ignore:Empty frame")
def test_markers_lie_on_the_cells_and_keep_the_lineage(tmp_path, axes):
    tracks = tracks_table(axes=axes)
    images, notes = valid_ctc(result_of(tracks, frames=(3, 13)), tmp_path / "res")
    assert (len(images), images.dtype) == (11, np.uint16)
    assert (under_cells(images, tracks, 3) == tracks["id"]).all()
    assert "frame 3 is the first" in notes
    graph = load_ctc_data(str(tmp_path / "res")).graph
    cells = {node: (values["t"] + 3, values["segmentation_id"]) for node, values in graph.nodes(data=True)}
    assert {(cells[a], cells[b]) for a, b in graph.edges} == true_links(tracks)


@settings(derandomize=True, deadline=None, max_examples=8)
@given(forests())
def test_markers_in_one_heap_do_not_hide_each_other(tmp_path_factory, forest):
    tracks = tracks_table(forest)
    valid_ctc(result_of(tracks.assign(x=tracks["id"] % 2 * 3.0, y=-0.7)), tmp_path_factory.mktemp("res"))


@pytest.mark.parametrize(("shift", "factor"), [(-500, 1), (1e6, 1), (0, 1e-3)])
def test_positions_that_are_not_pixels_are_moved_onto_an_image(tmp_path, shift, factor):
    tracks = tracks_table()
    tracks[["x", "y"]] = tracks[["x", "y"]] * factor + shift
    images, notes = valid_ctc(result_of(tracks), tmp_path / "res")
    assert "pixel = (position" in notes
    rows = [np.nonzero(images[5] == cell)[0].mean() for cell in (2, 3, 4)]
    assert np.diff(rows) == pytest.approx([9, 9], abs=1.5)


def test_an_empty_result_has_a_blank_mask_for_each_frame(tmp_path):
    rfscell.export(result_of(tracks_table({}), frames=(0, 2)), tmp_path / "res", "ctc")
    assert read_folder(tmp_path / "res").max(axis=(1, 2)).tolist() == [0, 0, 0]
    assert (tmp_path / "res/res_track.txt").read_text() == ""


def test_large_ids_are_not_wrapped(tmp_path):
    notes = rfscell.export(
        result_of(tracks_table({70_000: (0, 0, "o")}).assign(y=3.0)), tmp_path / "r", "ctc"
    )
    assert read_folder(tmp_path / "r").max() == 70_000
    assert "32 bits" in notes[0]


@pytest.mark.parametrize("axes", ["xy", "xyz"])
def test_the_challenge_gets_the_users_masks_with_markers_in_the_gaps(tmp_path, axes):
    result, masks, by_id = masked(axes)
    images, _ = valid_ctc(result, tmp_path / "res", masks=masks)
    assert (images[by_id > 0] == by_id[by_id > 0]).all()
    assert (under_cells(images, result.tracks, 5) == result.tracks["id"]).all()
    assert not images[masks == CLUTTER].any()


def test_a_gap_in_confluent_tissue_is_marked_too(tmp_path):
    tracks = tracks_table({1: (0, 0, "o.o"), 2: (0, 0, "ooo"), 3: (0, 0, "ooo")}).eval("label = id")
    masks = np.full((3, 32, 24), 2, np.uint8)
    masks[:, 22:] = 3
    masks[::2, :12] = 1
    images, _ = valid_ctc(result_of(tracks), tmp_path / "res", masks=masks)
    assert (images != masks).sum() == 1


def test_without_labels_a_movie_gives_the_markers_their_frame_size(tmp_path):
    images, notes = valid_ctc(result_of(tracks_table()), tmp_path / "res", masks=np.zeros((8, 64, 80)))
    assert images.shape == (8, 64, 80)
    assert "no column 'label'" in notes


@pytest.mark.parametrize(("axes", "first_frame"), [("xy", 5), ("xy", 0), ("xyz", 5)])
def test_masks_are_relabelled_by_track(tmp_path, axes, first_frame):
    result, masks, by_id = masked(axes, first_frame)
    rfscell.export(result, tmp_path / "folder", "masks", masks=masks)
    rfscell.export(result, tmp_path / "stack.tif", "masks", masks=masks)
    np.testing.assert_array_equal(read_folder(tmp_path / "folder"), by_id)
    with tifffile.TiffFile(tmp_path / "stack.tif") as stack:
        np.testing.assert_array_equal(stack.asarray(), by_id)
        assert stack.series[0].axes == "T" + axes[::-1].upper()
        assert 'PhysicalSizeX="0.5"' in stack.ome_metadata


def test_masks_that_are_not_the_tracked_ones_are_refused(tmp_path):
    result, masks, _ = masked()
    for cells, given_masks, message in [
        (result, None, "--masks"),
        (result, masks[:-1], "has 7 images"),
        (result, masks[::-1], "frame 5: has no label"),
        (result, masked("xyz")[1], "3D but the tracks are 2D"),
        (result_of(tracks_table()), masks, "no column 'label'"),
        (result_of(tracks_table().assign(label="nucleus")), masks, "whole number of its own"),
    ]:
        with pytest.raises(InputError, match=message):
            rfscell.export(cells, tmp_path / "out", "masks", masks=given_masks)
    assert not list(tmp_path.iterdir())
