"""The one model that the filter, the smoother, learning and the simulators share."""

from rfscell.model.model import Model

__all__ = ["Model"]
