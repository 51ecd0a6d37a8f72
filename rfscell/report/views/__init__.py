"""Private: the dashboard's views, one a module. They draw what `rfscell.report.data` prepares."""

from rfscell.report.views._biology import biology
from rfscell.report.views._detection import detection
from rfscell.report.views._errors import errors
from rfscell.report.views._intensity import intensity
from rfscell.report.views._lineages import lineages
from rfscell.report.views._model import model
from rfscell.report.views._picker import Picker
from rfscell.report.views._plate import plate
from rfscell.report.views._population import population
from rfscell.report.views._review import review
from rfscell.report.views._stage import Stage

__all__ = [
    "Picker",
    "Stage",
    "biology",
    "detection",
    "errors",
    "intensity",
    "lineages",
    "model",
    "plate",
    "population",
    "review",
]
