"""What a segmenter gets wrong, beyond missing cells and inventing them."""

from typing import Annotated

from pydantic import Field

from rfscell.model.section import Positive, Regression, Section

Rate = Annotated[float, Field(ge=0, le=0.95)]


class Segmentation(Section):
    """Clumps, pieces and false objects that last (smoother). `detection.merges` switches clumps on.

    Attributes:
        steepness: How sharply contact falls with the log distance of two cells.
        boundary: How much the outline that two masks share adds to their contact.
        elongation: How strongly a mask comes apart along its long axis.
        hidden_divisions: The share of divisions whose daughters start in one detection.
        clumps: The odds that a detection with no past holds one cell more.
        parting: The log distance of cells that have just parted, over that at which they touch.
        breaks: The probability that a piece breaks off a cell in a frame.
        piece: The log distance of such a piece, over that at which the two touch.
        rejoins: The probability that a piece goes back into a cell that it touches.
        piece_ends: The probability that it vanishes instead.
        lasting: The probability that a small false object is there in the next frame too.
    """

    steepness: Positive = 8.0
    boundary: float = 0.0
    elongation: float = 0.0
    hidden_divisions: Rate = 0.0
    clumps: Rate = 0.02
    parting: Regression = Regression(mean={"constant": 0.0}, log_scale={"constant": -1.4}, tail=6)
    breaks: Rate = 0.0
    piece: Regression = Regression(mean={"constant": -0.3}, log_scale={"constant": -1.2}, tail=6)
    rejoins: Rate = 0.5
    piece_ends: Rate = 0.05
    lasting: Rate = 0.0
