"""The whole model, and its TOML file."""

import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import tomli_w
from pydantic import model_validator

from rfscell.core.errors import InputError
from rfscell.core.types import Floats
from rfscell.model.appearance import Appearance
from rfscell.model.birth import Birth, FieldOfView
from rfscell.model.detection import Clutter, Detection
from rfscell.model.division import Division, Fate
from rfscell.model.limits import Limits
from rfscell.model.links import Links
from rfscell.model.motion import Measurement, Motion
from rfscell.model.presets import PRESETS
from rfscell.model.section import Settings, per_axis
from rfscell.model.segmentation import Segmentation

FORMAT_VERSION = 2  # it only adds keys, so a file of format 1 is read as it stands
_LENGTH_KEYS = ("sd", "_sd", "distance")


class Model(Settings):
    """Everything the tracker assumes about cells and their detections.

    Each section takes its class or a dict. Values that are given are held fixed; `rfscell.track`
    learns the others from the movie. Lengths are in the input's units times its scale, times in frames.
    """

    field: FieldOfView = FieldOfView()
    motion: Motion = Motion()
    measurement: Measurement = Measurement()
    fate: Fate = Fate()
    division: Division = Division()
    detection: Detection = Detection()
    clutter: Clutter = Clutter()
    birth: Birth = Birth()
    appearance: Appearance = Appearance()
    links: Links = Links()
    segmentation: Segmentation = Segmentation()
    limits: Limits = Limits()

    if TYPE_CHECKING:  # sections may be dicts

        def __init__(self, **sections: Any) -> None: ...

    @model_validator(mode="after")
    def _axes_agree(self) -> Self:
        if len(counts := dict(self._axis_counts())) > 1:
            raise ValueError(f"{counts[2]} has 2 axes but {counts[3]} has 3")
        return self

    @classmethod
    def preset(cls, name: str) -> Self:
        """The complete model of one of the paper's studies."""
        if name not in PRESETS:
            raise InputError(f"there is no preset '{name}'; choose from {', '.join(PRESETS)}")
        return cls(**PRESETS[name]).completed()

    @classmethod
    def load(cls, source: str | Path) -> Self:
        """A preset by its name, or the model in a TOML file."""
        if isinstance(source, str) and source in PRESETS:
            return cls.preset(source)
        if not Path(source).is_file():
            raise InputError(f"{source}: no such model file, and not a preset ({', '.join(PRESETS)})")
        try:
            return cls.from_toml(read_toml_text(Path(source)))
        except InputError as error:
            raise InputError(f"{source}: {error}") from None

    @classmethod
    def from_toml(cls, text: str) -> Self:
        """The model in a TOML document."""
        try:
            sections = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"not valid TOML: {error}") from None
        version = sections.pop("format_version", FORMAT_VERSION)
        if version not in (1, FORMAT_VERSION):
            raise InputError(f"model format {version!r} is unknown to this release; upgrade rfscell")
        return cls(**sections)

    def to_toml(self) -> str:
        """The values that were given or learnt, as TOML. Python functions are left out."""
        return tomli_w.dumps(
            {"format_version": FORMAT_VERSION, **self.model_dump(exclude_unset=True, exclude_none=True)}
        )

    def save(self, path: str | Path) -> None:
        """Write the model to a TOML file."""
        Path(path).write_text(self.to_toml(), encoding="utf-8")

    def replace(self, **sections: Mapping[str, Any]) -> Self:
        """A copy with some values changed, as in `model.replace(clutter={"rate": 5})`."""
        given = self.given_values()
        return type(self)(**given | {name: given.get(name, {}) | dict(new) for name, new in sections.items()})

    def given_values(self) -> dict[str, dict[str, Any]]:
        """The values that were set explicitly, by section."""
        return {
            name: {key: value for key, value in vars(section).items() if key in given}
            for name, section in vars(self).items()
            if (given := section.model_fields_set)
        }

    def completed(self, dimension: int | None = None) -> Self:
        """A copy in which the defaults count as given, so that nothing is left to learn."""
        if dimension is not None:
            self.require_dimension(dimension)
        sections = {name: dict(vars(section)) for name, section in vars(self).items()}
        if 3 in (dimension, *dict(self._axis_counts())) and len(self.field.upper) == 2:
            sections["field"] = {name: (*corner, corner[0]) for name, corner in self.field}
        if not self.limits.divisions:
            for mode in ("normal", "mitotic"):
                death = sections["fate"][mode][0]
                sections["fate"][mode] = (death, 1 - death, 0.0)
        return type(self)(**sections)

    def functions(self) -> dict[str, dict[str, Any]]:
        """The user's Python functions, by section: what TOML leaves out."""
        return {
            name: {"function": getattr(self, name).function}
            for name in ("motion", "measurement", "appearance")
        }

    def is_complete(self) -> bool:
        """Whether nothing is left to learn: all is given but what TOML cannot say, or format 1 could not."""
        return all(
            key in section.model_fields_set or value is None or name == "segmentation"
            for name, section in self
            for key, value in section
        )

    def step_mixture(self, dimension: int) -> tuple[Floats, Floats]:
        """The weights and spreads of the step between two detections, with nothing known of the velocity."""
        branches = self.motion.transitions(dimension)
        variance = np.array([np.diag(branch.noise)[:dimension] for branch in branches])
        variance[0] += self._velocity_variance(dimension)
        variance += 2 * per_axis(self.measurement.sd, dimension) ** 2
        return np.array([branch.weight for branch in branches]), np.sqrt(variance)

    def _velocity_variance(self, dimension: int) -> Floats:
        """Of a cell of any age: between a daughter's and a newcomer's."""
        return per_axis(self.division.velocity_sd, dimension) * per_axis(self.birth.velocity_sd, dimension)

    def step_correlation(self, dimension: int) -> float:
        """Between successive steps, which share a velocity and a noisy position."""
        kept = self.motion.constant_velocity_weight**2 * self._velocity_variance(dimension)
        return float(
            np.mean((kept - per_axis(self.measurement.sd, dimension) ** 2) / self.step_sd(dimension) ** 2)
        )

    def step_sd(self, dimension: int) -> Floats:
        """The spread of that step."""
        weights, sds = self.step_mixture(dimension)
        return np.sqrt(weights @ sds**2)

    def birth_intensity(self, points: Floats, first: bool, shares: Floats) -> Floats:
        """Newcomers per unit volume at a frame's detections, given their shares of what is unexplained."""
        birth, dimension = self.birth, points.shape[1]
        if birth.kind == "uniform":
            expected = birth.initial_count if first else birth.rate * birth.edge_factor(self.field, points)
            return np.full(len(points), expected / self.field.volume)
        if first:  # the cells are already there, around their detections
            variance = (
                per_axis(birth.position_sd, dimension) ** 2 + per_axis(self.measurement.sd, dimension) ** 2
            )
            odds = birth.first_frame_probability / (1 - birth.first_frame_probability)
            return np.full(len(points), odds / np.sqrt(np.prod(2 * np.pi * variance)))
        # A newcomer could have appeared anywhere, so each detection stands for its part of the field.
        probability = np.minimum(birth.probability, birth.rate * shares)
        return probability * birth.edge_factor(self.field, points) * len(points) / self.field.volume

    def _axis_counts(self) -> Iterator[tuple[int, str]]:
        """The number of axes that each given point or list of lengths implies, with its name."""
        for name, values in self.given_values().items():
            for key, value in values.items():
                if isinstance(value, tuple) and (name == "field" or key.endswith(_LENGTH_KEYS)):
                    yield len(value), f"{name}.{key}"
        for site in self.birth.sites:
            yield len(site.position), "birth.sites"

    def require_dimension(self, dimension: int) -> None:
        for count, name in self._axis_counts():
            if count != dimension:
                raise InputError(f"the detections are {dimension}D, but the model's {name} has {count} axes")


def read_toml_text(path: Path) -> str:
    """A TOML file's text, with or without the byte-order mark that some editors add."""
    raw = path.read_bytes()
    try:
        return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise InputError("not UTF-8 text; save the file as UTF-8") from None
