"""The dashboard as a Panel app, and its server."""

import socket
from typing import TYPE_CHECKING

from rfscell.core.errors import InputError
from rfscell.report.data import Store
from rfscell.report.host import Served
from rfscell.report.page import page
from rfscell.result.store import reading

if TYPE_CHECKING:
    from panel.io.server import Server
    from panel.viewable import Viewable

_USUAL_PORT = 5006


def app(store: Store) -> "Viewable":
    """The dashboard for one visitor."""
    import panel

    with reading(store.path):
        return panel.pane.Bokeh(page(store, Served(store.path)))


def make_server(store: Store, address: str, port: int | None) -> "Server":
    """A server that is bound but not yet started. Without a port it takes the usual one, or any free one."""
    from panel.io.server import get_server

    port = _free_port(address, [_USUAL_PORT, 0] if port is None else [port])
    hosts = {"localhost", "127.0.0.1", socket.gethostname() if address == "0.0.0.0" else address}
    return get_server(
        lambda: app(store),
        port=port,
        address=address,
        websocket_origin=[f"{host}:{port}" for host in sorted(hosts)],
        title=store.title,
        location=False,
    )


def _free_port(address: str, wanted: list[int]) -> int:
    """The first of these ports that can be bound, where 0 stands for any."""
    for port in wanted:
        try:
            with socket.create_server((address, port)) as probe:
                return probe.getsockname()[1]
        except OSError as error:
            cause = error
    raise InputError(f"cannot listen on {address} ({cause.strerror}); choose another --port or --address")
