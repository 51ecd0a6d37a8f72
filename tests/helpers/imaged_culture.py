"""A small culture as a biologist has it: masks, and images in two channels."""

import numpy as np
import tifffile
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from rfscell.simulate import grow_culture


def write_culture(folder, side=200, missed=0.08, seed=0, **growth):
    """Write masks.tif, which lacks some cells, and movie.tif with DNA and GFP. Return the truth."""
    random, truth = np.random.default_rng(seed), grow_culture(side=side, seed=seed, **growth)
    pixels, masks, images = np.indices((side, side)).reshape(2, -1).T, [], []
    for _, cells in truth.groupby("frame"):
        distance, owner = KDTree(cells[["y", "x"]]).query(pixels)
        inside = distance < np.sqrt(cells["area"].to_numpy() / np.pi)[owner]
        labels = (1 + random.permutation(len(cells))) * (random.random(len(cells)) >= missed)
        masks.append((labels[owner] * inside).reshape(side, side))
        levels = np.array([np.full(len(cells), 400), 80 + 600 * cells["phase"]])[:, owner] * inside
        images.append(random.poisson(100 + gaussian_filter(levels.reshape(2, side, side), (0, 1.5, 1.5))))
    tifffile.imwrite(folder / "masks.tif", np.array(masks, np.uint16), imagej=True, metadata={"axes": "TYX"})
    metadata = {"axes": "TCYX", "Channel": {"Name": ["DNA", "GFP"]}, "TimeIncrement": 1800}
    metadata |= {"PhysicalSizeX": 0.65, "PhysicalSizeY": 0.65}
    tifffile.imwrite(folder / "movie.tif", np.array(images, np.uint16), ome=True, metadata=metadata)
    return truth
