"""How much work the filter does. None of this is part of the model."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field

from rfscell.model.section import NonNegative, Settings

Count = Annotated[int, Field(ge=1, le=10_000_000)]
Share = Annotated[float, Field(ge=0, lt=1)]


class FilterOptions(Settings):
    """The filter's variant and its budgets.

    Attributes:
        method: `pa`, `ua` or `ef`: the prediction approximation, the update approximation, the exact filter.
        factored: Keep a factor for each group of competing cells, rather than one for the whole field.
        samples: Gibbs samples for each factor in each frame.
        components: The most hypotheses that a factor keeps.
        prune: Hypotheses lighter than this share of their factor's best are dropped.
        lag: The past is settled after this many frames, by N-scan pruning; never, if None.
        group: The most cells in one group. Beyond it the weakest edges to detections are cut.
        tolerance: Edges less probable than this are cut too.
        candidates: The most detections that one cell considers.
        gate: The share of a Gaussian within which it can explain a detection.
        gaussians: The most Gaussians in one cell's mixture.
        gaussian_prune: Lighter Gaussians are dropped.
        gaussian_merge: Gaussians within this squared Mahalanobis distance are merged.
    """

    method: Literal["pa", "ua", "ef"] = "pa"
    factored: bool = True
    samples: Count = 100
    components: Count = 100
    prune: Share = 1e-3
    lag: Annotated[int, Field(ge=1, le=1_000_000)] | None = 6
    group: Count = 6
    tolerance: Share = 0.05
    candidates: Annotated[int, Field(ge=1, le=64)] = 8
    gate: Annotated[float, Field(gt=0, le=1)] = 0.999999
    gaussians: Count = 50
    gaussian_prune: Share = 1e-3
    gaussian_merge: NonNegative = 4.0

    @classmethod
    def whole_field(cls, **changes: Any) -> Self:
        """The paper's own setting: one density for the field, 30,000 samples, and no settled past."""
        paper = {"samples": 30_000, "components": 30_000, "prune": 1e-5, "lag": None, "candidates": 64}
        return cls(**{"factored": False, **paper, **changes})
