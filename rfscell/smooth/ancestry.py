"""What lies before and after each detection on its branch: divisions, splits and merges."""

from typing import TYPE_CHECKING

import numpy as np

from rfscell._ext.ages import age_factors, fading
from rfscell.core.types import Floats
from rfscell.model import Model
from rfscell.smooth.scene import Scene

if TYPE_CHECKING:
    from rfscell.smooth.graph import Graph

_FRAGMENT_LASTS = 0.9  # per frame


def fragments(graph: "Graph", model: Model, forward: bool) -> Floats:
    """How surely each detection lately split off a neighbour or, looking backward, is soon lost in one."""
    if not model.detection.lasting_merges:
        return np.zeros(len(graph.scene), np.float32)
    links, priors = graph.links, graph.priors
    near, far = (links.source, links.target) if forward else (links.target, links.source)
    # A small fragment that vanishes beside its cell also looks like a death.
    lost = graph.losses[2] + graph.losses[0] * priors.touching
    events = priors.birth_parts[2] / priors.birth * graph.begins if forward else lost
    carried = links.probability * _FRAGMENT_LASTS**links.gap / (1 + links.parts)
    order, fragment = np.argsort(far, kind="stable"), events.astype(np.float32)
    ends = (end[order].astype(np.intc) for end in (near, far))
    fading(*ends, carried[order].astype(np.float32), fragment, forward)
    return fragment


def expected_hazard(
    scene: Scene, graph: "Graph", model: Model, forward: bool, tally: tuple[Floats, Floats] | None = None
) -> tuple[Floats, Floats]:
    """Each detection's factor as a mother or, looking backward, as a daughter; and `tally` by age."""
    ratio, links = np.array(model.fate.age_hazard, np.float32), graph.links
    if len(ratio) < 2:
        return np.ones(len(scene), np.float32), np.zeros((2, len(ratio)))
    near, far, probability = links.source, links.target, links.probability
    if not forward:  # a mother waits once, whichever daughter's link leads back to her
        near, far, probability = far, near, probability / np.where(links.parts, 2, 1)
        ratio = np.minimum(np.maximum.accumulate(ratio), 1)
    order = np.argsort(far, kind="stable")
    ends = (array[order].astype(np.intc) for array in (near, far, links.gap))
    exposure, events = np.zeros((2, len(scene)), np.float32) if tally is None else np.array(tally, np.float32)
    resets = links.parts[order].view(np.uint8)
    return age_factors(
        scene.starts, *ends, probability[order].astype(np.float32), resets, ratio, exposure, events, forward
    )
