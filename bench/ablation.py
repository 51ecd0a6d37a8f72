"""What each part of the smoother's model is worth: the errors without it, over those with it.

    python bench/ablation.py DATA_FOLDER epidermis/clean hl60_2/masks [--parts clumps pieces]

The folder and its inputs are those of accuracy.py; `masks` is a sequence's masks.tif. parts.toml says how
each part is switched off, and the rest of the model is learnt again without it. A ratio has 10 added to both
counts. A dash means that the whole model had already learnt to do without the part.
"""

import ast
import sys
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _common import make_parser, print_header, print_row
from accuracy import Case, make_input, read_radii

import rfscell
from rfscell import Model
from rfscell.io import read_detections
from rfscell.metrics import evaluate

PARTS = tomllib.loads(Path(__file__).with_name("parts.toml").read_text(encoding="utf-8"))
ERRORS = ("missed_cells", "false_cells", "missed_links", "false_links", "wrong_kind")
# These act only where the other part is in use.
NEEDS = {"hidden divisions": "clumps", "shared outlines": "clumps"}


def read_case(data: Path, name: str) -> Case:
    sequence, _, kind = name.partition("/")
    folder, radius = data / sequence, read_radii(data).get(sequence)
    if kind not in ("masks", "given", "clean", "noisy") or not (folder / "truth.csv").exists() or not radius:
        sys.exit(f"{name} is not SEQUENCE/INPUT for a sequence of {data} that has a truth.csv and a radius")
    truth = pd.read_csv(folder / "truth.csv")
    source = folder / "masks.tif" if kind == "masks" else make_input(folder, kind, truth, radius)
    return Case(sequence, kind, read_detections(source), truth, radius)


def run(case: Case, held: dict[str, Any]) -> tuple[int, Model]:
    result = rfscell.track(case.detections, model=Model(**held))
    scores = evaluate(result.tracks, case.truth, case.radius)
    return int(sum(scores[name] for name in ERRORS)), result.model


def is_unused(part: str, learnt: Model) -> bool:
    return learnt.replace(**PARTS[part]) == learnt or (part in NEEDS and is_unused(NEEDS[part], learnt))


def count_constants() -> tuple[int, int]:
    """The smoother's numbers, named and inline: all but 0, 0.5, 1, 2, 3 and guards like 1e-9."""
    named = inline = 0
    for path in (Path(rfscell.__file__).parent / "smooth").rglob("*.py"):
        for statement in ast.parse(path.read_text(encoding="utf-8")).body:
            numbers = [
                node.value
                for node in ast.walk(statement)
                if isinstance(node, ast.Constant) and type(node.value) in (int, float)
            ]
            if isinstance(statement, ast.Assign) and numbers:
                named += len(getattr(statement.targets[0], "elts", [0]))
            elif not isinstance(statement, ast.Assign):
                inline += sum(1e-5 < number < 1e5 and number not in (0.5, 1, 2, 3) for number in numbers)
    return named, inline


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("data", type=Path, metavar="DATA_FOLDER")
    parser.add_argument("cases", nargs="+", metavar="SEQUENCE/INPUT")
    parser.add_argument(
        "--parts", nargs="+", choices=PARTS, default=PARTS, metavar="PART", help="by default all"
    )
    asked = parser.parse_args()
    cases = [read_case(asked.data, name) for name in asked.cases]
    whole = [run(case, {}) for case in cases]
    print_header("without", *asked.cases, "geometric mean")
    print_row("nothing (errors)", *(errors for errors, _ in whole), "")
    for part in asked.parts:
        ratios = [
            np.nan if is_unused(part, learnt) else (run(case, PARTS[part])[0] + 10) / (errors + 10)
            for case, (errors, learnt) in zip(cases, whole, strict=True)
        ]
        cells = ("-" if np.isnan(ratio) else f"{ratio:.2f}" for ratio in ratios)
        print_row(part, *cells, f"{np.exp(np.nansum(np.log(ratios)) / len(cases)):.2f}")
    print("\nSet constants in rfscell/smooth: {} named, {} inline".format(*count_constants()))


if __name__ == "__main__":
    main()
