"""The dashboard behind `rfscell report`. It reads a store, and leaves solving again to `Result.correct`.

`store` reads lazily, `views` draws with Bokeh, and a `host` decides how tables reach the browser: from a
server as they are needed, or all at once in a file. Scripts in `assets` do the rest, so both behave alike.
"""

from rfscell.report.publish import app, make_server, write_html
from rfscell.report.store import Store, open_store

__all__ = ["Store", "app", "make_server", "open_store", "write_html"]
