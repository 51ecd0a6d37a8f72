"""A movie's main findings, for the first screen."""

from typing import NamedTuple

from rfscell.report.data.store import DOUBTFUL, Store


class Finding(NamedTuple):
    """A figure in large type, between its topic and a line that qualifies it."""

    topic: str
    figure: str
    detail: str


def counted(count: float, noun: str, plural: str | None = None) -> str:
    """A count with its noun, as in `1,200 tracks`."""
    return f"{count:,.0f} {noun if count == 1 else plural or noun + 's'}"


def doubtful_count(store: Store) -> int:
    """How many rows at the head of the review list are doubtful."""
    return int(store.table("review", ["probability"])["probability"].searchsorted(DOUBTFUL))


def findings(store: Store) -> list[Finding]:
    """The cells, divisions, tracks and doubts of a movie, and its score if there is a truth."""
    first, last = store.values("cardinality_estimate")[[0, -1]]
    lineage = store.table("lineage", ["parent", "divides"])
    clutter, detections = store.values("clutter_mean").sum(), store.rows("detections")
    mean, spread = (store.values(f"cumulative_divisions_{part}")[-1] for part in ("mean", "std"))
    found = [
        Finding("Cells", f"{first:,} → {last:,}", f"over {counted(len(store.frames), 'frame')}"),
        Finding("Divisions", f"{lineage['divides'].sum():,}", f"{mean:,.0f} ± {2 * spread:,.0f} expected"),
        Finding(
            "Tracks",
            f"{len(lineage):,}",
            f"in {counted((lineage['parent'] == 0).sum(), 'family', 'families')}",
        ),
        Finding("Clutter", f"{clutter / max(detections, 1):.1%}", f"of {counted(detections, 'detection')}"),
        Finding(
            "To review", f"{doubtful_count(store):,}", f"of {store.rows('review'):,} links and divisions"
        ),
    ]
    if (tra := store.attrs.get("metrics", {}).get("tra")) is not None:
        found.append(Finding("TRA", f"{tra:.3f}", "against the truth"))
    return found
