"""Cell tracks and lineage trees from time-lapse detections, with honest probabilities."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rfscell.core.errors import InputError
from rfscell.core.version import __version__
from rfscell.model import Model

if TYPE_CHECKING:
    from rfscell.api import track
    from rfscell.filter import FilterOptions
    from rfscell.io.export import export
    from rfscell.result import Result, open_result
    from rfscell.runner.online import Tracker
    from rfscell.runner.plate import track_many
    from rfscell.study import run_study

__all__ = [
    "FilterOptions",
    "InputError",
    "Model",
    "Result",
    "Tracker",
    "__version__",
    "export",
    "open_result",
    "run_study",
    "track",
    "track_many",
]

# These load on first use, so that importing rfscell loads neither pandas nor xarray.
_MODULE_OF = {
    "FilterOptions": "rfscell.filter",
    "Result": "rfscell.result",
    "Tracker": "rfscell.runner.online",
    "export": "rfscell.io.export",
    "open_result": "rfscell.result",
    "run_study": "rfscell.study",
    "track": "rfscell.api",
    "track_many": "rfscell.runner.plate",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'rfscell' has no attribute '{name}'")
    return getattr(import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return __all__
