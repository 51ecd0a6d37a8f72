"""Private: the dashboard behind `rfscell report`. It reads a store and infers nothing.

`data` turns the store into tables, `views` draws them with Bokeh, and a host decides how they reach the
browser: from a server as they are needed, or all at once in a file. Scripts in the browser do the rest,
so both behave alike.
"""

from rfscell.report.data import Store, open_store
from rfscell.report.file import write_html
from rfscell.report.server import app, make_server

__all__ = ["Store", "app", "make_server", "open_store", "write_html"]
