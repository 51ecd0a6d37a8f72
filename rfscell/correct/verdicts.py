"""Which verdicts stand when new ones follow earlier ones."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import pandas as pd


class Verdict(NamedTuple):
    """A row of a table of corrections."""

    source: int
    target: int
    action: str


def verdicts_in(rows: Iterable[Sequence[Any]]) -> list[Verdict]:
    """From the rows of a table, or of the store's attributes."""
    return [Verdict(int(source), int(target), str(action)) for source, target, action in rows]


def as_table(verdicts: Sequence[Verdict]) -> pd.DataFrame:
    """The table of corrections."""
    return pd.DataFrame(verdicts, columns=Verdict._fields).astype({"source": "int64", "target": "int64"})


def overruled(earlier: Sequence[Verdict], new: Sequence[Verdict]) -> list[Verdict]:
    """The earlier verdicts that cannot stand beside the new ones."""
    subjects, repeated = {verdict[:2] for verdict in new}, set(new)
    pins = [verdict for verdict in new if verdict.action == "pin"]
    successors, targets = Counter(pin.source for pin in pins), {pin.target for pin in pins}
    false = {verdict.source for verdict in new if verdict.action == "false"}
    clumps = {verdict.source for verdict in (*earlier, *new) if verdict.action == "two"}
    pinned, lost = targets | set(successors), []
    for verdict in reversed(earlier):
        source, target, action = verdict
        if verdict in repeated:
            continue
        falls = (source, target) in subjects or (action == "false" and source in pinned)
        if action == "pin" and not falls:
            falls = source in false or target in false or (target in targets and target not in clumps)
            falls |= successors[source] == 2  # a cell divides into two
            successors[source] += not falls
        if falls:
            lost.append(verdict)
    return lost[::-1]
