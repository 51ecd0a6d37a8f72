"""Private: the dashboard's views, one a module. They draw what `rfscell.report.data` prepares."""

from rfscell.report.views.biology import biology
from rfscell.report.views.detection import detection
from rfscell.report.views.errors import errors
from rfscell.report.views.intensity import intensity
from rfscell.report.views.lineages import lineages
from rfscell.report.views.model import model
from rfscell.report.views.picker import Picker
from rfscell.report.views.plate import plate
from rfscell.report.views.population import population
from rfscell.report.views.review import review
from rfscell.report.views.stage import Stage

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
