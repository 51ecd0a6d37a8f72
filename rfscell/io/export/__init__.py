"""Private: a result in the formats of other tools. Users call `rfscell.export`."""

from rfscell.io.export.formats import export

__all__ = ["export"]
