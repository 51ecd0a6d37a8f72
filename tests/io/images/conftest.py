import numpy as np
import pytest


@pytest.fixture
def masks():
    """Twelve frames of two boxes, one of which moves, so that every frame differs."""
    movie = np.zeros((12, 20, 30), np.uint16)
    for frame, mask in enumerate(movie):
        mask[2:5, frame : frame + 5] = 7
        mask[10:16, 20:24] = 300
    return movie


@pytest.fixture
def volumes(masks):
    """The same boxes in planes 1 to 5 of 8."""
    movie = np.zeros((12, 8, 20, 30), np.uint16)
    movie[:, 1:6] = masks[:, None]
    return movie
