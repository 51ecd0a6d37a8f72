"""The dashboard as one HTML file that needs nothing else."""

from pathlib import Path

from bokeh.embed import file_html
from bokeh.resources import INLINE

from rfscell.core import atomic
from rfscell.core.errors import InputError
from rfscell.report.data import Store
from rfscell.report.host import Embedded
from rfscell.report.page import page
from rfscell.report.parts import set_notice
from rfscell.result.store import reading

_LEAST_MEGABYTES = 5
_SIGNATURE = '<meta name="generator" content="rfscell report">'
# The empty icon keeps a browser from asking for one.
_TEMPLATE = f'{{% block preamble %}}{_SIGNATURE}<link rel="icon" href="data:,">{{% endblock %}}'


def write_html(store: Store, path: Path, megabytes: float, overwrite: bool = False) -> str:
    """Write the file, whole or not at all, and return what it says it left out, if anything."""
    if not megabytes >= _LEAST_MEGABYTES:
        raise InputError(f"--size-limit must be at least {_LEAST_MEGABYTES} MB, not {megabytes:g}")
    if store.path.expanduser().resolve() in path.expanduser().resolve().parents:
        raise InputError(f"{path} lies inside the store, which a report never changes; choose another path")
    with atomic.atomic_file(path, overwrite, _is_report) as staged, reading(store.path):
        host = Embedded(store.path, megabytes * 1e6)
        root, note = page(store, host), ""
        if host.left_out:
            note = (
                f"To stay small (under {megabytes:g} MB), this file leaves out {'; '.join(host.left_out)}. "
                "To see everything, run rfscell report without --html."
            )
            set_notice(host.notice, note)
        staged.write_text(file_html(root, INLINE, store.title, template=_TEMPLATE), encoding="utf-8")
    return note


def _is_report(path: Path) -> bool:
    return _SIGNATURE.encode() in atomic.head(path)
