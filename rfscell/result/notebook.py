"""How a result shows itself in a notebook: a picture, its warnings and its parts."""

from collections.abc import Iterable, Mapping
from html import escape

import numpy as np
import xarray as xr

from rfscell.result.columns import read_columns

_MOST_ROWS = 10_000  # in the picture; a larger movie shows its first frames
_SIDE = 320
_PARTS = {
    "cells": "a row for each track: fate, cycle time, speed, means",
    "tracks": "a row for each cell in each frame",
    "summary": "cycle time, speed and rates, with intervals",
    "detections": "each detection, and how likely it is to be false",
    "review": "the links and divisions most worth checking",
    "statistics": "counts of cells and divisions by frame",
}


def as_html(tree: xr.DataTree, counts: Mapping[str, int], warnings: Iterable[str]) -> str:
    """Plain HTML and SVG, which needs no plotting library and stays in a saved notebook."""
    alerts = "".join(
        f'<p style="border-left:4px solid #d55e00;padding-left:.6em"><b>Warning:</b> {escape(text)}</p>'
        for text in warnings
    )
    facts = [
        (
            "Found",
            ", ".join(f"{count:,} {name[: -1 if count == 1 else None]}" for name, count in counts.items()),
        )
    ]
    parts = _table([*facts, *((f".{name}", text) for name, text in _PARTS.items())])
    model = _table(tree.attrs.get("model_summary", []))
    return (
        f"<div><strong>rfscell result</strong> <code>{escape(tree.attrs.get('source', ''))}</code>{alerts}"
        f'<div style="display:flex;flex-wrap:wrap;gap:1.5em;margin-top:.5em">{_picture(tree)}'
        f"<div>{parts}<details><summary>The model</summary>{model}</details></div></div></div>"
    )


def _table(rows: Iterable[tuple[str, str]]) -> str:
    style = 'style="text-align:left;padding-right:1em"'
    cells = (
        f"<tr><th {style}>{escape(topic)}</th><td {style}>{escape(text)}</td></tr>" for topic, text in rows
    )
    return f"<table>{''.join(cells)}</table>"


def _picture(tree: xr.DataTree) -> str:
    """The tracks from above, with a colour for each family."""
    tracks = read_columns(tree, "tracks", ["frame", "id", "x", "y"], slice(_MOST_ROWS))
    if tracks.empty:
        return ""
    family = read_columns(tree, "lineage", ["id", "family"]).set_index("id")["family"]
    points = tracks[["x", "y"]].to_numpy() * tree.attrs["scale"][:2]
    points -= points.min(axis=0)
    points = np.round(4 + points * (_SIDE - 8) / (points.max() or 1), 1)
    # The last point comes twice, so that a track of one frame is a dot.
    lines = "".join(
        f'<polyline stroke="hsl({family[cell] * 137.5 % 360:.0f},65%,48%)" '
        f'points="{" ".join(map(str, points[[*rows, rows[-1]]].ravel()))}"/>'
        for cell, rows in tracks.groupby("id").indices.items()
    )
    width, height = points.max(axis=0) + 4
    is_whole = tree.children["tracks"].sizes["row"] <= _MOST_ROWS
    caption = "Tracks" if is_whole else f"Tracks up to frame {tracks['frame'].max()}"
    return (
        f'<div><svg role="img" width="{width:.0f}" height="{height:.0f}" fill="none" stroke-width="1.4" '
        f'stroke-linecap="round" stroke-linejoin="round" style="border:1px solid #8886">{lines}</svg>'
        f"<br><small>{caption}, coloured by family</small></div>"
    )
