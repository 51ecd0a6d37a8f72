"""Tasks and their outcomes on the way between a client and workers whose installations may differ."""

import io
from collections.abc import Callable
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from rfscell.core.errors import MachineError
from rfscell.core.version import __version__

Reply = tuple[str, bytes]
"""What keeps a worker from running a task, or else the task's pickled outcome."""


def pack(task: Callable[[], Any]) -> Callable[[], Reply]:
    """A task that any process can load, and that runs only where rfscell has this version."""
    version, payload = __version__, dumps(task)

    def rfscell_task() -> Reply:  # It travels by value, so it may use no global.
        import pickle

        try:
            from rfscell import __version__ as found
        except ImportError:
            found = ""
        if found != version:
            return f"has {f'rfscell {found}' if found else 'no rfscell'}; install rfscell {version}", b""
        try:
            from rfscell.runner.transport import dumps

            loaded = pickle.loads(payload)
        except Exception as error:
            return f"cannot load its task ({error}); install the same packages as here", b""
        return "", dumps(loaded())

    return rfscell_task


def unpack(reply: Reply) -> Any:
    """The outcome of a packed task."""
    complaint, outcome = reply
    if complaint:
        raise MachineError(f"a Dask worker {complaint} on every worker, and start them again")
    return cloudpickle.loads(outcome)


def dumps(value: Any) -> bytes:
    """A pickle that loads without pyarrow, which pandas uses for all text wherever it is installed."""
    file = io.BytesIO()
    _Pickler(file).dump(value)
    return file.getvalue()


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, pd.arrays.ArrowExtensionArray | pd.arrays.StringArray):
            return _column, (value.to_numpy(object), str(value.dtype))
        if isinstance(value, pd.StringDtype | pd.ArrowDtype):
            return _dtype, (str(value),)
        return super().reducer_override(value)


def _dtype(name: str) -> Any:
    """This installation's form of a column's type; None if it has none."""
    try:
        return pd.api.types.pandas_dtype(name)
    except (ImportError, NameError, TypeError, NotImplementedError):
        return None


def _column(values: np.ndarray, dtype: str) -> Any:
    return pd.array(values, _dtype(dtype))
