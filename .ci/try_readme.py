"""Run the README's first examples against the installed package, away from the sources and any compiler."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

README = Path(__file__).resolve().parents[1] / "README.md"


def first_example(language: str, start: str) -> str:
    """The first block of code in a language that begins with `start`."""
    blocks = re.findall(rf"```{language}\n(.*?)```", README.read_text(encoding="utf-8"), re.DOTALL)
    return next(block for block in blocks if block.startswith(start))


def main() -> None:
    scripts = sysconfig.get_path("scripts")
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    lines = first_example("sh", "rfscell ").splitlines()
    commands = [shlex.split(line, comments=True) for line in lines if line.startswith("rfscell ")]
    commands.append([sys.executable, "-c", first_example("python", "import rfscell")])
    with tempfile.TemporaryDirectory() as folder:
        for program, *arguments in commands:
            print("$", program, *arguments, flush=True)
            command = [shutil.which(program, path=scripts) or program, *arguments]
            subprocess.run(command, cwd=folder, env=environment | {"PATH": scripts}, check=True)


if __name__ == "__main__":
    main()
