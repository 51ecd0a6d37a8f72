"""The commands in a line each, without the libraries that they need."""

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


def overview() -> str:
    """What `rfscell --help` prints."""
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
