"""The fitted model beside what the tracks did."""

import pandas as pd

from rfscell.report.data.store import Store


def check(store: Store, quantity: str) -> pd.DataFrame:
    """The `observed` and `expected` counts of links over `step`, or over `gap` for those that have one."""
    checks = store.group("checks")
    counts = {name: checks[f"{quantity}_{name}"].values for name in ("observed", "expected")}
    table = pd.DataFrame({quantity: checks[quantity].values, **counts})
    return table[table[quantity] > 0]
