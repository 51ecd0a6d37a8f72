"""The installed plugin in a real window: `make test-napari`."""

import time

import napari
import numpy as np
import pytest
import tifffile
from dividing import dividing_masks, dividing_truth
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QFileDialog

import rfscell

TRUTH, MASKS = dividing_truth(), dividing_masks()


@pytest.fixture(scope="module")
def window():
    viewer = napari.Viewer()
    yield viewer, viewer.window.add_plugin_dock_widget("rfscell", "Track cells")[1]
    viewer.close()


@pytest.fixture
def viewer(window):
    window[0].layers.clear()
    return window[0]


@pytest.fixture
def panel(window):
    return window[1]


def click(button):
    QTest.mouseClick(button.native, Qt.MouseButton.LeftButton)
    deadline = time.monotonic() + 300
    while not button.enabled:
        assert time.monotonic() < deadline
        QTest.qWait(50)


def ids_under_the_cells(viewer, layer, frame):
    """What the status bar would name with the mouse on each true cell."""
    viewer.dims.set_current_step(0, frame)
    places = TRUTH.loc[TRUTH["frame"] == frame, ["frame", "y", "x"]].to_numpy()
    return [layer.get_value(viewer.layers[0].data_to_world(place), world=True) for place in places]


def test_a_store_opens_and_is_drawn(viewer, panel, tmp_path):
    tifffile.imwrite(tmp_path / "masks.tif", MASKS, metadata={"axes": "TYX"})
    result = rfscell.track(tmp_path / "masks.tif", images=100.0 * (MASKS > 0), scale=0.65, unit="µm")
    result.save(tmp_path / "cells.zarr")
    viewer.open(tmp_path / "cells.zarr", plugin="rfscell")
    assert {"cells", "tracks", "divisions"} <= {layer.name for layer in viewer.layers}
    assert set(ids_under_the_cells(viewer, viewer.layers["cells"], 7)) == set(
        result.tracks.query("frame == 7")["id"]
    )
    assert [layer.name for layer in panel.source.choices] == ["cells"]
    viewer.layers["tracks"].color_by = "link_probability"
    for name in ("cells", "tracks"):
        for layer in viewer.layers:
            layer.visible = layer.name == name
        assert np.ptp(viewer.screenshot(flash=False)[..., :3], axis=-1).max() > 50  # something has a colour


def test_one_button_tracks_labels_wherever_they_lie_and_another_saves(viewer, panel, tmp_path, monkeypatch):
    viewer.add_labels(
        MASKS, name="<b>nuclei", scale=(1, 2, 2), translate=(0, 50, -30), units=("s", "µm", "µm")
    )
    click(panel.track_button)
    count = len(viewer.layers)
    click(panel.track_button)
    assert len(viewer.layers) == count
    assert panel.status.text().startswith("<b>nuclei: 8 frames, 52 detections, 8 tracks, 1 division.")
    assert [layer.name for layer in panel.source.choices] == ["<b>nuclei"]
    first, last = (ids_under_the_cells(viewer, viewer.layers["<b>nuclei cells"], frame) for frame in (0, 7))
    assert first[1:] == last[:5]
    assert len({0, *first, *last}) == 9

    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "cells"), ""))
    click(panel.save_button)
    assert rfscell.open_result(tmp_path / "cells.zarr").tree.attrs["unit"] == "µm"
    click(panel.save_button)
    assert "choose another name" in panel.status.text()


def test_points_are_tracked_in_three_dimensions(viewer, panel):
    viewer.add_points(TRUTH.assign(z=TRUTH["y"] / 9)[["frame", "z", "y", "x"]].to_numpy(), name="spots")
    click(panel.track_button)
    viewer.dims.ndisplay = 3
    assert len(viewer.layers["spots tracks"].data) == len(TRUTH)
    viewer.dims.ndisplay = 2


def test_what_cannot_be_tracked_is_explained_in_the_panel(viewer, panel):
    click(panel.track_button)
    assert "Add a Labels or Points layer" in panel.status.text()
    viewer.add_labels(MASKS[0])
    click(panel.track_button)
    assert "Stack single frames" in panel.status.text()
    assert len(viewer.layers) == 1
