"""The dashboard for `panel serve`, which listens on every interface unless it is given an address.

Run: panel serve reports/dashboard.py --address 127.0.0.1 --args cells.zarr [IMAGES]
"""

import sys
from html import escape

import panel

from rfscell import InputError
from rfscell.report import app, open_store

try:
    if len(sys.argv) not in (2, 3):
        raise InputError("Name the store: panel serve reports/dashboard.py --args cells.zarr [IMAGES]")
    store = open_store(sys.argv[1], images=sys.argv[2] if len(sys.argv) == 3 else None)
    app(store).servable(title=store.title)
except InputError as error:
    panel.pane.HTML(f"<p>{escape(str(error))}</p>", disable_math=True).servable(title="rfscell")
