"""How the smoother predicts a step from what surrounds it."""

from typing import Annotated

from pydantic import Field

from rfscell.model.section import Lengths, Section, Shares, Tail


class Prediction(Section):
    """The weight of each clue in the expected step.

    Attributes:
        shift: The mean step of the frame's cells.
        strain: What a turning, growing or shearing field adds to that.
        flow: What is left of the mean step of the ten nearest cells.
        last_step, next_step: Their sum stands for `Links.carry` where that is not given.
    """

    shift: float = 1.0
    strain: float = 0.0
    flow: float = 0.0
    last_step: float = 0.0
    next_step: float = 0.0


class Spread(Section):
    """The weight of each clue in the log variance of a step.

    Attributes:
        frame: How unpredictable the frame's other steps are.
        neighbours: How unpredictable the neighbours' are, beyond that.
        size: The cell's log size.
        last_known, next_known, last_length, next_length, newborn, unit: Format 1's clues from the cell's own
            track. They shape `Links.mixtures` where those are not given.
    """

    frame: float = 0.0
    neighbours: float = 0.0
    size: float = 0.0
    unit: Lengths = 1.0
    last_known: float = 0.0
    last_length: float = 0.0
    newborn: float = 0.0
    next_known: float = 0.0
    next_length: float = 0.0


class Links(Section):
    """The step between two detections of a cell: a mixture of Gaussians of many scales around its prediction.

    Attributes:
        shape: The mixtures' unit along each axis, as a multiple of the step that `motion` and `measurement`
            imply. So a change to those changes the smoother as it does the filter.
        sd: A unit in physical lengths, to take the place of that.
        mixtures: The weight of each scale, by what came before the step.
        tail: The degrees of freedom of the Student's t that stands for mixtures that are not given.
        carry: The share of its last step that a cell repeats, from the slowest cells to the fastest.
        overlap: How much it counts that masks overlap more than their centres and sizes foretell.
        gap_exponent: The variance grows with this power of the frames that a link spans.
        drift: Estimate how the whole field moves in each frame.
    """

    shape: Lengths | None = None
    sd: Lengths | None = None
    mixtures: dict[str, Shares] | None = None
    tail: Tail = 8.0
    carry: tuple[float, ...] | None = None
    overlap: Annotated[float, Field(ge=0, le=50)] = 0.0
    gap_exponent: Annotated[float, Field(ge=0, le=3)] = 1.0
    drift: bool = False
    prediction: Prediction = Prediction()
    spread: Spread = Spread()
