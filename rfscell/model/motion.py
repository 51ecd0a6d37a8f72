"""How a cell moves and how its position is measured. A state is position, then velocity."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from pydantic import Field

from rfscell.core.types import Floats
from rfscell.model.section import Lengths, Probability, Section, per_axis

StateFunction = Callable[[Floats], Floats]


class Transition(NamedTuple):
    """One linear Gaussian branch of a transition density."""

    weight: float
    matrix: Floats
    noise: Floats


class Motion(Section):
    """A mixture of constant velocity and free diffusion (Nguyen et al. 2021, section V), with rare jumps.

    Attributes:
        constant_velocity_weight: The share of steps, jumps aside, that keep the cell's velocity.
        acceleration_sd: The change of velocity in such a step.
        diffusion_sd: The length of the other steps along each axis. They leave the velocity as it is.
        jump_weight: The share of steps that are diffusion with `jump_sd` instead: the heavy tail.
        jolts: Look for sudden moves of the whole field between frames, and allow for them.
        function: Takes the place of constant velocity; maps states (n, 2d) to the next states.
    """

    constant_velocity_weight: Probability = 0.3
    acceleration_sd: Lengths = 1.0
    diffusion_sd: Lengths = 3.0
    jump_weight: Probability = 0.0
    jump_sd: Lengths = 10.0
    jolts: bool = False
    function: StateFunction | None = Field(default=None, exclude=True)

    def transitions(self, dimension: int) -> list[Transition]:
        """Constant velocity, diffusion and jump, in this order."""

        def blocks(pattern: list[list[float]], sd: Lengths = 1.0) -> Floats:
            product = np.multiply.outer(pattern, np.diag(per_axis(sd, dimension) ** 2))
            return product.swapaxes(1, 2).reshape(2 * dimension, -1)  # their Kronecker product

        steady = 1 - self.jump_weight
        stay, position = np.eye(2 * dimension), [[1.0, 0.0], [0.0, 0.0]]
        return [
            Transition(
                steady * self.constant_velocity_weight,
                blocks([[1, 1], [0, 1]]),
                blocks([[1 / 4, 1 / 2], [1 / 2, 1]], self.acceleration_sd),
            ),
            Transition(
                steady * (1 - self.constant_velocity_weight), stay, blocks(position, self.diffusion_sd)
            ),
            Transition(self.jump_weight, stay, blocks(position, self.jump_sd)),
        ]


class Measurement(Section):
    """A detection is the cell's position plus Gaussian noise.

    Attributes:
        sd: The noise along each axis.
        function: Takes the place of the position; maps states (n, 2d) to what is measured (n, d).
    """

    sd: Lengths = 2.0
    function: StateFunction | None = Field(default=None, exclude=True)
