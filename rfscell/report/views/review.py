"""The Review view: doubtful links and divisions, to be accepted or rejected."""

import pandas as pd
from bokeh.models import (
    ColumnDataSource,
    DataTable,
    NumberFormatter,
    TableColumn,
    UIElement,
)

from rfscell.report.data import Store
from rfscell.report.data import review as review_data
from rfscell.report.data.findings import doubtful_count
from rfscell.report.data.store import DOUBTFUL
from rfscell.report.parts import (
    bar,
    beside,
    button,
    card,
    download,
    markup,
    message,
    script,
    source_of,
    text,
)
from rfscell.report.views.stage import Stage

_PROMPT = "Choose a row to see it in the movie, beside its alternatives."


def review(store: Store, stage: Stage) -> UIElement:
    doubtful = review_data.items(store)
    if doubtful.empty:
        return message(f"Nothing to review: no reported link or division is less than {DOUBTFUL:.0%} sure.")
    items = source_of(doubtful.assign(verdict=""), name="review")
    detail = markup(_PROMPT, "detail", name="detail")
    tally = text("Rerun with --corrections corrections.csv", "status", name="tally")
    earlier = store.attrs["options"].get("corrections", [])  # kept, or the next run would lose them
    scene = {
        **stage.handles,
        "items": items,
        "candidates": source_of(review_data.candidates(store, doubtful)),
        "corrections": source_of(pd.DataFrame(earlier, columns=["source", "target", "action"])),
        "earlier": earlier,
        "detail": detail,
        "tally": tally,
    }
    items.selected.js_on_change("indices", script("review", "show", **scene))
    verdicts = [
        button("Accept", script("review", "decide", **scene, verdict="accepted"), "accept"),
        button("Reject", script("review", "decide", **scene, verdict="rejected"), "reject"),
        button("Undo", script("review", "undo", **scene)),
    ]
    save = button("↓ Corrections", script("review", "saveCorrections", **scene), "primary")
    caption = f"Less than {DOUBTFUL:.0%} sure, the most doubtful first."
    if (count := doubtful_count(store)) > len(doubtful):
        caption += f" The first {len(doubtful):,} of {count:,}."
    action = download(items, "review", [*doubtful.columns.drop("item"), "verdict"])
    body = [_list(items), detail, bar(*verdicts, tally, save)]
    return beside(card("Doubtful links and divisions", caption, *body, action=action), stage.card)


def _list(items: ColumnDataSource) -> DataTable:
    percent, whole = NumberFormatter(format="0%"), NumberFormatter(format="0")
    columns = [
        TableColumn(field="kind", title="Kind"),
        TableColumn(field="frame", title="Frame", formatter=whole),
        TableColumn(field="id", title="Cell", formatter=whole),
        TableColumn(field="probability", title="Probability", formatter=percent),
        TableColumn(field="runner_up_probability", title="Runner-up", formatter=percent),
        TableColumn(field="verdict", title="Verdict"),
    ]
    return DataTable(
        source=items,
        columns=columns,
        index_position=None,
        sortable=False,
        reorderable=False,
        row_height=26,
        min_height=110,
        sizing_mode="stretch_both",
        css_classes=["list"],
    )
