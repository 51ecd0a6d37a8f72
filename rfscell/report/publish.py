"""The dashboard as one HTML file that needs nothing else, or as a Panel app with its server."""

import socket
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bokeh.embed import file_html
from bokeh.resources import Resources

from rfscell.core import atomic
from rfscell.core.errors import InputError
from rfscell.report.host import Embedded, Served
from rfscell.report.page import page
from rfscell.report.parts import set_notice
from rfscell.report.store import Store
from rfscell.result import reading

if TYPE_CHECKING:
    from panel.io.server import Server
    from panel.viewable import Viewable

_USUAL_PORT = 5006
_LEAST_MEGABYTES = 5
_SIGNATURE = '<meta name="generator" content="rfscell report">'
# The empty icon keeps a browser from asking for one.
_TEMPLATE = f'{{% block preamble %}}{_SIGNATURE}<link rel="icon" href="data:,">{{% endblock %}}'


class _BokehAlone(Resources):
    """Otherwise a file would ask for the scripts of whatever this process has imported, such as Panel."""

    @property
    def js_files(self) -> list[str]:
        return []

    css_files = js_files

    def clone(self, *, components: Any = None) -> Resources:
        return _BokehAlone("inline", components=components)


def write_html(store: Store, path: Path, megabytes: float, overwrite: bool = False) -> str:
    """Write the file, whole or not at all, and return what it says it left out, if anything."""
    if not megabytes >= _LEAST_MEGABYTES:
        raise InputError(f"--size-limit must be at least {_LEAST_MEGABYTES} MB, not {megabytes:g}")
    if store.path.expanduser().resolve() in path.expanduser().resolve().parents:
        raise InputError(
            f"{path} lies inside the store, which holds nothing but the result; choose another path"
        )
    with atomic.atomic_file(path, overwrite, _is_report) as staged, reading(store.path):
        host = Embedded(store.path, megabytes * 1e6)
        root, note = page(store, host), ""
        if host.left_out:
            note = (
                f"To stay small (under {megabytes:g} MB), this file leaves out {'; '.join(host.left_out)}. "
                "To see everything, run rfscell report without --html."
            )
            set_notice(host.notice, note)
        html = file_html(root, _BokehAlone("inline"), store.title, template=_TEMPLATE)
        staged.write_text(html, encoding="utf-8")
    return note


def _is_report(path: Path) -> bool:
    return _SIGNATURE.encode() in atomic.head(path)


def app(store: Store, read_only: bool = True) -> "Viewable":
    """The dashboard for one visitor. Unless `read_only`, the review's answers change the store."""
    import panel

    with reading(store.path):
        return panel.pane.Bokeh(page(store, Served(store.path, read_only)))


def make_server(store: Store, address: str, port: int | None, read_only: bool = True) -> "Server":
    """A server that is bound but not yet started. Without a port it takes the usual one, or any free one."""
    from panel.io.server import get_server

    port = _free_port(address, [_USUAL_PORT, 0] if port is None else [port])
    hosts = {"localhost", "127.0.0.1", socket.gethostname() if address == "0.0.0.0" else address}
    return get_server(
        lambda: app(store, read_only),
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
