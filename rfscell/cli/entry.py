"""Where the `rfscell` command starts. It answers `--help` and `--version` before any library loads."""

import sys

from rfscell.core.version import __version__

PURPOSE = "Turn time-lapse detections of cells into tracks and lineage trees."
# Each is the function `name` of the module `rfscell.cli.name`.
COMMANDS = {
    "run": "Track a movie's cells, or a plate's, and save their lineages.",
    "report": "See and check a result in a dashboard, or write it as HTML.",
    "plot": "Draw a figure for a paper, or a video of the tracks.",
    "compare": "Compare cycle time, speed and growth between conditions.",
    "export": "Write a result for another tool.",
    "evaluate": "Score tracks against the truth.",
    "simulate": "Simulate a movie whose truth is known.",
}


def main() -> None:
    """Run the command line."""
    match sys.argv[1:]:
        case ["--version", *_]:
            print(f"rfscell {__version__}")
            sys.exit(0)
        case [] | ["--help" | "-h", *_] as arguments:
            print(_overview())
            sys.exit(0 if arguments else 2)

    from rfscell.cli.app import app
    from rfscell.cli.process import run_app

    run_app(app)


def _overview() -> str:
    commands = "\n".join(f"  {name:<11}{summary}" for name, summary in COMMANDS.items())
    return f"""\
Usage: rfscell COMMAND [ARGS]...

{PURPOSE}

  rfscell run detections.csv -o cells.zarr
  rfscell report cells.zarr

Commands:
{commands}

Options:
  --version  Show the version.
  --help     Show this message; after a command, show that command's options."""
