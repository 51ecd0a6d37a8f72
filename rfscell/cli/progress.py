"""Progress bars, one for each stage of a run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TimeElapsedColumn

from rfscell.cli.console import error_console

_DOING = {"learn": "Learning", "filter": "Filtering", "smooth": "Smoothing"}


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    """Yield a function that takes a stage, its steps done and their total."""
    columns = ("{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    tasks: dict[str, TaskID] = {}
    with Progress(*columns, console=error_console) as bars:

        def show(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(_DOING.get(stage, stage.capitalize()))
            bars.update(tasks[stage], completed=done, total=total)

        yield show
