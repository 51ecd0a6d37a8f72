"""Libraries that only pip's extras install."""

from importlib import import_module
from types import ModuleType

from rfscell.core.errors import InputError


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(f"this needs {module}, which is missing: pip install 'rfscell[{extra}]'") from error
