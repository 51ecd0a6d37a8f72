"""A tree as the files of a Zarr 3 store.

Zarr takes longer to load, and to write a hundred small arrays, than a small movie takes to track, and its
threads write on after Ctrl-C. So plain arrays are encoded here, a chunk at a time, exactly as it would.
"""

import base64
import json
import math
import struct
import warnings
from collections.abc import Iterator, Mapping
from threading import Lock
from typing import Any

import numpy as np
import xarray as xr

METADATA = "zarr.json"
CHUNK_PREFIX = "c."

_CHUNK_SIZE = 2**16  # values; a few frames of a large table
_CHUNK_KEYS = {"name": "default", "configuration": {"separator": "."}}
# Twice as fast as the default level, for files that are a twentieth larger. The checksum reveals damage.
_ZSTD: dict[str, Any] = {"level": 1, "checksum": True}
_COMPRESSOR = {"name": "zstd", "configuration": _ZSTD}
_NAN = base64.b64encode(struct.pack("<d", math.nan)).decode()  # as xarray writes `_FillValue`
_FILL_VALUES = {"b": False, "i": 0, "u": 0, "f": "NaN", "O": "", "T": ""}
_WARNING_FILTERS = Lock()  # All threads share them.


def zarr_files(tree: xr.DataTree) -> Iterator[tuple[str, bytes]]:
    """Each file's key and content. The root's metadata, which makes the store readable, comes last."""
    groups = {node.path[1:]: node.to_dataset(inherit=False) for node in tree.subtree}
    if not all(map(_is_plain, groups.values())):
        yield from sorted(files_by_xarray(tree).items(), key=lambda file: file[0] == METADATA)
        return
    nodes: dict[str, dict[str, Any]] = {}
    for path, group in groups.items():
        metadata = {"attributes": group.attrs, "zarr_format": 3, "node_type": "group"}
        nodes[path] = metadata | _consolidated({})
        if path:
            yield f"{path}/{METADATA}", _json(metadata)
        for name, variable in group.variables.items():
            key = f"{path}/{name}".removeprefix("/")
            nodes[key] = _array_metadata(variable)
            if name in group.data_vars and (coordinates := _auxiliary_coordinates(group, variable)):
                nodes[key]["attributes"]["coordinates"] = " ".join(coordinates)
            yield f"{key}/{METADATA}", _json(nodes[key])
            yield from zip(chunk_keys(key, nodes[key]), _chunks(variable), strict=True)
    root = nodes.pop("")
    # Zarr's reader expects the members of a group side by side.
    order = sorted(nodes, key=lambda key: (key.count("/"), key.casefold()))
    yield METADATA, _json(root | _consolidated({key: nodes[key] for key in order}))


def files_by_xarray(tree: xr.DataTree) -> dict[str, bytes]:
    """The files of any tree, such as one to which a user has added dates."""
    from zarr.storage import MemoryStore

    shared = {"chunk_key_encoding": _CHUNK_KEYS, "compressors": [_COMPRESSOR]}
    encoding = {
        node.path: {
            name: {"chunks": _chunk_shape(array), **shared} if array.ndim else {}
            for name, array in node.to_dataset(inherit=False).variables.items()
        }
        for node in tree.subtree
    }
    files: dict[str, Any] = {}
    store = MemoryStore(files)
    # xarray would consolidate anew after every group.
    tree.to_zarr(store, encoding=encoding, zarr_format=3, consolidated=False, write_empty_chunks=True)
    consolidate(store)
    return {key: content.to_bytes() for key, content in files.items()}


def consolidate(store: Any) -> None:
    """Gather all metadata in the root, which marks a store as finished."""
    import zarr

    with _WARNING_FILTERS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        warnings.filterwarnings("ignore", r"Object at \.")  # macOS adds hidden files on foreign disks.
        zarr.consolidate_metadata(store)


def chunk_keys(path: str, metadata: Mapping[str, Any]) -> list[str]:
    """The keys of an array's chunks."""
    chunk = metadata["chunk_grid"]["configuration"]["chunk_shape"]
    counts = [math.ceil(size / max(step, 1)) for size, step in zip(metadata["shape"], chunk, strict=True)]
    separator = metadata["chunk_key_encoding"]["configuration"]["separator"]
    return [separator.join([f"{path}/c", *map(str, index)]) for index in np.ndindex(*counts)]


def _is_plain(group: xr.Dataset) -> bool:
    """Whether xarray would store a group's names, values and attributes as they are."""
    listed = {name for array in group.data_vars.values() for name in _auxiliary_coordinates(group, array)}
    return set(group.coords) <= {*group.dims, *listed} and all(
        all(isinstance(each, str) and each.strip(".") for each in (name, *variable.dims))
        and variable.ndim
        and variable.dtype.kind in _FILL_VALUES
        and variable.dtype.isnative
        and "_FillValue" not in variable.attrs
        and (variable.dtype != object or set(map(type, variable.values.flat)) == {str})
        for name, variable in group.variables.items()
    )


def _auxiliary_coordinates(group: xr.Dataset, array: xr.Variable | xr.DataArray) -> list[str]:
    """The coordinates along an array that are no dimensions. Its attributes list them, with spaces."""
    names = (name for name in group.coords if isinstance(name, str) and " " not in name)
    return sorted(
        name
        for name in names
        if name not in group.dims and set(group.variables[name].dims) <= set(array.dims)
    )


def _consolidated(nodes: dict[str, Any]) -> dict[str, Any]:
    return {"consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": nodes}}


def _array_metadata(variable: xr.Variable) -> dict[str, Any]:
    dtype = variable.dtype
    is_text = dtype.kind in "OT"
    layout: dict[str, Any] = {"name": "vlen-utf8", "configuration": {}} if is_text else {"name": "bytes"}
    if not is_text and dtype.itemsize > 1:
        layout["configuration"] = {"endian": "little"}
    return {
        "shape": variable.shape,
        "data_type": "string" if is_text else dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": _chunk_shape(variable)}},
        "chunk_key_encoding": _CHUNK_KEYS,
        "fill_value": _FILL_VALUES[dtype.kind],
        "codecs": [layout, _COMPRESSOR],
        "attributes": variable.attrs | ({"_FillValue": _NAN} if dtype.kind == "f" else {}),
        "dimension_names": variable.dims,
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }


def _chunk_shape(variable: xr.Variable) -> tuple[int, ...]:
    """Chunks are cut along the first dimension only."""
    length, *rest = (max(size, 1) for size in variable.shape)
    return (min(length, math.ceil(_CHUNK_SIZE / math.prod(rest))), *rest)


def _chunks(variable: xr.Variable) -> Iterator[bytes]:
    from numcodecs import VLenUTF8, Zstd

    shape, kind = _chunk_shape(variable), variable.dtype.kind
    dtype = np.dtype(object) if kind in "OT" else variable.dtype.newbyteorder("<")
    for start in range(0, len(variable) if variable.size else 0, shape[0]):
        # A large array may be on disk, and is never read whole.
        values = (variable[start : start + shape[0]] if len(variable) > shape[0] else variable).values
        chunk = np.full(shape, np.nan if kind == "f" else _FILL_VALUES[kind], dtype)  # The last is padded.
        chunk[: len(values)] = values
        yield Zstd(**_ZSTD).encode(VLenUTF8().encode(chunk) if kind in "OT" else chunk)


def _json(metadata: Mapping[str, Any]) -> bytes:
    def from_numpy(value: Any) -> Any:
        if not isinstance(value, np.ndarray | np.generic):
            raise TypeError(f"an attribute of type {type(value).__name__} cannot be stored")
        return value.tolist()

    return json.dumps(metadata, default=from_numpy).encode()
