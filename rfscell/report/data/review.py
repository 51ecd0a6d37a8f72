"""The doubtful links and divisions, and the links that compete with each."""

import pandas as pd

from rfscell.report.data.findings import doubtful_count
from rfscell.report.data.store import Store

MOST_ITEMS = 1000
_MOST_RIVALS = 4
_LEAST_RIVAL = 0.005


def items(store: Store) -> pd.DataFrame:
    """The head of the review list, with `item` numbering its rows from 0."""
    columns = ["kind", "frame", "id", "source", "target", "second_target", "probability"]
    rows = slice(min(doubtful_count(store), MOST_ITEMS))
    return store.table("review", [*columns, "runner_up_probability"], rows).reset_index(names="item")


def candidates(store: Store, doubtful: pd.DataFrame) -> pd.DataFrame:
    """Each item's own links, then the others that share an end with them, each kind by falling probability.

    A link that is `chosen` but not the item's `own` leads to a sister.
    The frame, id and position of a link's two detections are in `source_*` and `target_*`.
    """
    links = store.table("links", ["source", "target", "probability", "chosen"])
    own = doubtful.melt(["item", "source"], ["target", "second_target"], value_name="end")
    own = own.loc[own["end"] >= 0, ["item", "source", "end"]].rename(columns={"end": "target"})
    own = own.merge(links, how="left").fillna({"probability": 0}).assign(chosen=True, own=True)
    likely = links[links["probability"] >= _LEAST_RIVAL]
    rivals = [own[["item", end]].merge(likely).assign(own=False) for end in ("source", "target")]
    table = pd.concat([own, *rivals]).drop_duplicates(["item", "source", "target"])
    table = table.sort_values(["item", "own", "probability"], ascending=[True, False, False])
    table = table.groupby(["item", "own"]).head(_MOST_RIVALS)
    found = store.table("detections", ["detection", "frame", "id", *store.axes]).set_index("detection")
    for end in ("source", "target"):
        table = table.join(found.add_prefix(f"{end}_"), on=end)
    return table.reset_index(drop=True)
