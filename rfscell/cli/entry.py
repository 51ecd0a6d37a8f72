"""Where the `rfscell` command starts. It answers `--help` and `--version` before any library loads."""

import sys

from rfscell.cli.overview import overview
from rfscell.core.version import __version__


def main() -> None:
    """Run the command line."""
    match sys.argv[1:]:
        case ["--version", *_]:
            print(f"rfscell {__version__}")
            sys.exit(0)
        case [] | ["--help" | "-h", *_] as arguments:
            print(overview())
            sys.exit(0 if arguments else 2)

    from rfscell.cli.app import app
    from rfscell.cli.process import run_app

    run_app(app)
