"""Figures for a paper. Each function draws on Matplotlib axes, new ones or `ax`, and returns them."""

from rfscell.core.extras import import_extra

import_extra("matplotlib", "plot")

from rfscell.plot.charts import conditions, counts, cycle_times, msd, traces  # noqa: E402
from rfscell.plot.field import tracks  # noqa: E402
from rfscell.plot.files import save, video  # noqa: E402
from rfscell.plot.trees import lineage  # noqa: E402

__all__ = ["conditions", "counts", "cycle_times", "lineage", "msd", "save", "traces", "tracks", "video"]
