"""The files that a run writes beside its store, and the rule that none replaces an input."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from rfscell.core import atomic, urls
from rfscell.core.errors import InputError
from rfscell.model import Model
from rfscell.result import Result


class SideFiles(NamedTuple):
    """Where the tracks table, the model and the preview go, if they are asked for."""

    tracks: Path | None = None
    model: Path | None = None
    preview: Path | None = None

    def check(self, overwrite: bool) -> None:
        """Raise now what writing them would raise at the end of a long run."""
        if self.tracks:
            atomic.check_csv(self.tracks, overwrite)
        if self.model:
            if self.model.is_dir():
                raise InputError(f"{self.model} is a folder; give the name of a file")
            atomic.check(self.model, overwrite, _is_saved_model)

    def lacking(self) -> "SideFiles":
        """Those that are not there yet."""
        return SideFiles(*(None if path and path.exists() else path for path in self))

    def write_tracks(self, result: Result | Path, overwrite: bool) -> None:
        """Write the tracks table of a movie, or of a plate's store, if it is asked for."""
        if self.tracks:
            from rfscell.io.export import export

            export(result, self.tracks, "csv", overwrite=overwrite)

    def write_model(self, toml: str, overwrite: bool) -> None:
        """Write the model, if it is asked for."""
        if self.model:
            with atomic.atomic_file(self.model, overwrite, _is_saved_model) as staged:
                staged.write_text(toml, encoding="utf-8", newline="\n")


def require_apart(store: Path, files: SideFiles, inputs: Iterable[str | Path | None]) -> None:
    """Refuse outputs that would take the place of each other, or of anything that the run reads."""
    named = dict(zip(("-o", "--tracks", "--save-model", "--preview"), (store, *files), strict=True))
    outputs = {
        option: urls.locate(path).resolve()
        for option, path in named.items()
        if path and not urls.is_url(path)
    }
    others = [path for option, path in outputs.items() if option != "-o"]
    if len(set(others)) < len(others) or any(
        "-o" in outputs and path.is_relative_to(outputs["-o"]) for path in others
    ):
        raise InputError(
            "--tracks, --save-model and --preview each need a path of their own, outside the store"
        )
    for given in filter(None, inputs):
        source = Path(given).expanduser().resolve()
        for option, output in outputs.items():
            if source.exists() and output.exists() and any(map(output.samefile, (source, *source.parents))):
                raise InputError(
                    f"{option} {named[option]} would replace {given}, an input of this run, which not even "
                    "--overwrite allows; choose another path"
                )
            if option == "--preview" and (output.parent == source or output.match(str(source))):
                raise InputError(
                    f"--preview {named[option]} would become a frame of {given}; choose another folder"
                )


def _is_saved_model(path: Path) -> bool:
    try:
        return atomic.head(path).startswith(b"format_version = ") and bool(Model.load(path))
    except InputError:
        return False
