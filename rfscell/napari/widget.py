"""The panel that tracks a layer with one button."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import napari
from magicgui.widgets import ComboBox, Container, PushButton
from napari.layers import Image, Labels, Layer, Points
from napari.qt.threading import create_worker
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QLabel

from rfscell.core.errors import InputError
from rfscell.napari.layers import RINGS
from rfscell.napari.saving import save_tracked
from rfscell.napari.tracking import Tracked, track_labels, track_points
from rfscell.result import Result, counts_of

_SOURCE = "rfscell_source"  # In the metadata of a result's layers: the layer that was tracked.
_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")


class TrackCells(Container):
    """Choose a layer, track it, and save the result.

    Attributes:
        result: The latest result, for use in napari's console.
    """

    def __init__(self, viewer: napari.Viewer) -> None:
        self._viewer = viewer
        self.result: Result | None = None
        self._save_as: Callable[[Path], str] | None = None
        self.source = ComboBox(label="Cells", choices=lambda _: self._choices(Labels, Points))
        self.source.tooltip = "A Labels or Points layer whose first axis is time"
        self.images = ComboBox(
            label="Measure in", choices=lambda _: [("nothing", None), *self._choices(Image)]
        )
        self.images.tooltip = "The images that the labels were made from, for each cell's intensity"
        self.track_button = PushButton(text="Track")
        self.save_button = PushButton(text="Save…", enabled=False)
        super().__init__(widgets=[self.source, self.images, self.track_button, self.save_button])
        self.status = QLabel("Choose a Labels or Points layer whose first axis is time.")
        self.status.setWordWrap(True)
        self.status.setTextFormat(Qt.TextFormat.PlainText)
        self.status.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.native.layout().addWidget(self.status)
        self.track_button.changed.connect(self._start)
        self.save_button.changed.connect(self._save)

    def _choices(self, *kinds: type[Layer]) -> list[tuple[str, Layer]]:
        layers = (layer for layer in self._viewer.layers if not {_SOURCE, RINGS} & set(layer.metadata))
        return [(layer.name, layer) for layer in layers if isinstance(layer, kinds)]

    def _start(self) -> None:
        source = self.source.value
        if source is None:
            self.status.setText("There is nothing to track. Add a Labels or Points layer first.")
            return
        job = _job(source, self.images.value)
        self.track_button.enabled = False
        self.status.setText(f"Tracking {source.name}…")
        connections = {
            "returned": partial(self._show, source, self.images.value),
            "errored": self._explain,
            "finished": lambda: setattr(self.track_button, "enabled", True),
        }
        create_worker(job, _connect=connections, _progress={"desc": "Tracking"})

    def _show(self, source: Layer, images: Image | None, tracked: Tracked) -> None:
        self.result = tracked.result
        self._save_as = partial(save_tracked, tracked, images=None if images is None else images.source.path)
        self.save_button.enabled = True
        for earlier in [
            layer for layer in self._viewer.layers if layer.metadata.get(_SOURCE) == source.unique_id
        ]:
            self._viewer.layers.remove(earlier)
        placement = {name: getattr(source, name) for name in _PLACEMENT}
        for data, options, kind in tracked.layers:
            own = {"name": f"{source.name} {options['name']}", "metadata": {_SOURCE: source.unique_id}}
            self._viewer.add_layer(Layer.create(data, options | placement | own, kind))
        if isinstance(source, Labels):
            source.visible = False  # Its colours would mix with those of the tracked cells.
        counts = ", ".join(
            f"{count:,} {name.removesuffix('s') if count == 1 else name}"
            for name, count in counts_of(self.result.tree).items()
        )
        warnings = (f"Warning: {warning}" for warning in self.result.warnings)
        self.status.setText("\n\n".join([f"{source.name}: {counts}.", *warnings]))

    def _explain(self, error: Exception) -> None:
        self.status.setText(f"Not tracked: {str(error).removeprefix('the array: ')}")
        if not isinstance(error, InputError):
            raise error  # Our own fault, which napari shows with its traceback.

    def _save(self) -> None:
        name, _ = QFileDialog.getSaveFileName(self.native, "Save the tracks", "cells.zarr", "Store (*.zarr)")
        if name and self._save_as is not None:
            try:
                self.status.setText(self._save_as(Path(name if name.endswith(".zarr") else f"{name}.zarr")))
            except (InputError, OSError) as error:
                self.status.setText(f"Not saved: {error}")


def _job(source: Layer, images: Image | None) -> Callable[[], Tracked]:
    """Read the layers here, in the window's own thread."""
    unit = f"{source.units[-1]:~P}" if source.units[-1].is_compatible_with("m") else None
    if isinstance(source, Points):
        return partial(track_points, source.data.copy(), source.scale, unit, source.features.copy())
    return partial(
        track_labels, _finest(source), source.scale, unit, None if images is None else _finest(images)
    )


def _finest(layer: Image | Labels) -> Any:
    return layer.data[0] if layer.multiscale else layer.data
