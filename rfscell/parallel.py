"""An import path that users' scripts may hold. The code is in `rfscell.runner.parallel`."""

from rfscell.runner.parallel import *  # noqa: F403
