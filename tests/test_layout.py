"""What import-linter cannot see: it knows modules, and not the names that are taken from them."""

import ast
from pathlib import Path

import rfscell


def test_no_module_imports_a_private_name_of_another():
    taken = [
        f"{path.name}: {name.name} from {node.module}"
        for path in Path(rfscell.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.ImportFrom)
        for name in node.names
        if name.name.startswith("_") and not name.name.endswith("__")
    ]
    assert taken == []
