"""How clutter and newcomers are placed: over the field, among cells, and beside a cell."""

import numpy as np

from rfscell.core.types import Floats
from rfscell.model import Model
from rfscell.model.detection import Placement
from rfscell.smooth.scene import Scene


def placement_parts(scene: Scene, model: Model, placement: Placement) -> Floats:
    """The density of each way, at every detection."""
    volume, step = model.field.volume, float(model.step_sd(scene.dimension).mean())
    return np.stack(
        [
            np.full(len(scene), 1 / volume),
            scene.among_cells(volume) / scene.mean_count,
            scene.beside_cells(placement.beside_distance, step) / scene.mean_count,
        ]
    )


def placement_shares(placement: Placement) -> Floats:
    """The weight of each way."""
    shares = placement.among_cells, placement.beside_cells
    return np.array([max(1 - sum(shares), 1e-9), *shares])
