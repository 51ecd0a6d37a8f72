"""Plain rules that the user can lay down, whatever is learnt."""

from typing import Annotated

from pydantic import Field

from rfscell.model.section import Positive, Section


class Limits(Section):
    """What a lineage may never do.

    Attributes:
        largest_step: The longest distance that a link covers in one frame.
        longest_gap: The most frames for which a cell is missed between two of its detections.
        divisions: Whether cells divide.
    """

    largest_step: Positive | None = None
    longest_gap: Annotated[int, Field(ge=0, le=200)] | None = None
    divisions: bool = True
