"""A movie that any tracker gets right: six cells far apart in eight frames, of which the first divides."""

import pandas as pd
from walkers import walkers

from rfscell.simulate import segment


def dividing_truth():
    truth = walkers(cells=6, frames=8, step=1.5).eval("x = x + 40").eval("y = y + 40")
    cell = truth.pop("cell")
    truth = truth.assign(id=cell + 1, parent=0, area=250.0 - 28 * cell)
    later = truth[(truth["id"] == 1) & (truth["frame"] >= 4)]
    daughters = [
        later.assign(id=id, parent=1, area=130.0, x=later["x"] + shift) for id, shift in ((7, -7), (8, 7))
    ]
    return pd.concat([truth.drop(later.index), *daughters], ignore_index=True)


def dividing_masks():
    return segment(dividing_truth()).masks((200, 140))
