"""Cell tracks and lineage trees from time-lapse detections, with honest probabilities."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rfscell.core.errors import InputError
from rfscell.core.version import __version__

if TYPE_CHECKING:
    from rfscell import detect, io, metrics, napari, plot, simulate, study  # noqa: F401
    from rfscell.api import track, track_many
    from rfscell.conditions import compare
    from rfscell.filter import FilterOptions
    from rfscell.io.export import export
    from rfscell.model import Model
    from rfscell.result import Result, open_result
    from rfscell.runner.online import Tracker
    from rfscell.study import run_study

__all__ = [
    "FilterOptions",
    "InputError",
    "Model",
    "Result",
    "Tracker",
    "__version__",
    "compare",
    "export",
    "open_result",
    "run_study",
    "track",
    "track_many",
]

# These load on first use, so that importing rfscell loads no large library.
_MODULE_OF = {
    "FilterOptions": "rfscell.filter",
    "Model": "rfscell.model",
    "Result": "rfscell.result",
    "Tracker": "rfscell.runner.online",
    "compare": "rfscell.conditions",
    "export": "rfscell.io.export",
    "open_result": "rfscell.result",
    "run_study": "rfscell.study",
    "track": "rfscell.api",
    "track_many": "rfscell.api",
}
_PACKAGES = ("detect", "io", "metrics", "napari", "plot", "simulate", "study")


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f"rfscell.{name}")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'rfscell' has no attribute '{name}'")
    return getattr(import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return __all__
