"""How the smoother predicts a step from what surrounds it."""

from typing import Annotated

from pydantic import Field

from rfscell.model.section import Lengths, Section

Tail = Annotated[float, Field(ge=1, le=1000)]


class Prediction(Section):
    """The weight of each clue in the expected step.

    Attributes:
        flow: The mean step of the ten nearest cells.
        last_step: What the flow left unexplained of the cell's step before.
        next_step: The same of its step after.
    """

    flow: float = 0.0
    last_step: float = 0.0
    next_step: float = 0.0


class Spread(Section):
    """The weight of each clue in the log variance of a step.

    Attributes:
        unit: The length against which the steps in these clues are measured.
        frame: How unpredictable the frame's other steps are.
        neighbours: How unpredictable the neighbours' are, beyond that.
        last_known: Whether the cell's step before is known.
        last_length: How long that was.
        newborn: Whether the cell has just been born.
        next_known: Whether its step after is known.
        next_length: How long that is.
    """

    unit: Lengths = 1.0
    frame: float = 0.0
    neighbours: float = 0.0
    last_known: float = 0.0
    last_length: float = 0.0
    newborn: float = 0.0
    next_known: float = 0.0
    next_length: float = 0.0


class Links(Section):
    """The step between two detections of a cell: Student's t around its prediction.

    Attributes:
        sd: Its scale along each axis. By default, that which the motion and the measurement imply.
        tail: Its degrees of freedom.
        gap_exponent: The variance grows with this power of the frames that a link spans.
        drift: Estimate how the whole field moves in each frame.
    """

    sd: Lengths | None = None
    tail: Tail = 8.0
    gap_exponent: Annotated[float, Field(ge=0, le=3)] = 1.0
    drift: bool = False
    prediction: Prediction = Prediction()
    spread: Spread = Spread()
