"""A streaming XML parser that expands no entity and bounds nesting."""

from collections.abc import Callable
from typing import IO
from xml.parsers import expat

from rfscell.core.errors import InputError
from rfscell.io.limits import MAX_LINE_BYTES, MAX_NESTING

Visitor = Callable[[list[str], dict[str, str], int], None]
"""Takes an element's path from the root, its attributes and its line."""

_BLOCK_BYTES = 2**20


def scan_xml(file: IO[bytes], source: str, visit: Visitor | None = None) -> None:
    """Check a document and show each element to `visit`. Text between the tags is not kept."""
    parser = expat.ParserCreate()
    path: list[str] = []

    def refusal(problem: str) -> InputError:
        return InputError(f"{source}, line {parser.CurrentLineNumber}: {problem}. Save the file again.")

    def enter(tag: str, attributes: dict[str, str]) -> None:
        path.append(tag)
        if len(path) > MAX_NESTING:
            raise refusal(f"elements are nested deeper than the limit of {MAX_NESTING}")
        if visit:
            visit(path, attributes, parser.CurrentLineNumber)

    def refuse_doctype(*_: object) -> None:
        raise refusal("a DOCTYPE is not allowed, because XML entities are never expanded")

    parser.StartElementHandler = enter
    parser.EndElementHandler = lambda _: path.pop()
    parser.StartDoctypeDeclHandler = refuse_doctype
    fed = 0
    try:
        while block := file.read(_BLOCK_BYTES):
            parser.Parse(block if fed else block.lstrip())
            fed += len(block)
            if fed - parser.CurrentByteIndex > 2 * MAX_LINE_BYTES:
                raise refusal(f"one tag is over the limit of {MAX_LINE_BYTES // 2**20} MiB")
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise refusal(f"the XML is damaged or cut short ({expat.ErrorString(error.code)})") from error
