"""What a store's metadata may say.

zarr decodes with whatever codec a store names, and allocates whatever shape it declares. A store
may come from anyone, so only what tgpe can have written is let in: zarr 3, with plain codecs.
"""

import itertools
import json
import math
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from tgpe.common.wording import shortened

Node = dict[str, Any]  # the metadata of an array or a group

METADATA = "zarr.json"
NUMBER_BYTES = {
    name: np.dtype(name).itemsize
    for name in (
        *("bool", "float16", "float32", "float64", "complex64", "complex128"),
        *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
    )
}
_ITEM_BYTES = NUMBER_BYTES | {"string": 4, "variable_length_bytes": 4}  # at least its length
_SIZED_TYPES = ("fixed_length_utf32", "null_terminated_bytes", "raw_bytes")
# tgpe chooses bytes, vlen-utf8 and zstd. The rest could come with the `encoding` of a user's array.
_LAYOUTS = ("bytes", "vlen-utf8", "vlen-bytes", "transpose", "crc32c")
_COMPRESSORS = ("zstd", "gzip", "blosc")
# So could those codecs of numcodecs that make only numbers or bytes.
_NUMCODECS = (
    *("delta", "bitround", "quantize", "fixedscaleoffset", "astype", "packbits", "shuffle"),
    *("crc32", "crc32c", "adler32", "fletcher32", "jenkins_lookup3"),
    *("zlib", "gzip", "bz2", "lzma", "lz4", "zstd", "blosc", "zfpy", "pcodec"),
)
_BEST_COMPRESSION = 2**15  # zstd's, which gives 128 kB of equal bytes from 4
_BEST_DEFLATION = 1032  # the zip's own
_MOST_METADATA_BYTES = 10**8


class RefusedStore(ValueError):
    """The message says what is wrong with the store."""


def checked_root(archive: zipfile.ZipFile) -> Node:
    """The store's metadata, with that of all its arrays, each of which its members can fill."""
    members = archive.infolist()
    if any(x.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for x in members):
        raise _foreign("such a packing of its zip")
    if sum(member.compress_size for member in members) > archive.start_dir:
        raise RefusedStore("its members declare more bytes than it holds")
    root = _read_node(archive, METADATA)
    _require_zarr_3(root)
    for name, node in nodes_of(root).items():
        _check_node(archive, name, node)
    return root


def check_for_plain_readers(archive: zipfile.ZipFile) -> None:
    """Also what tgpe never looks at, but zarr may: each array's own copy of its metadata."""
    nodes = nodes_of(checked_root(archive))
    for member in archive.namelist():
        name, _, file = member.rpartition("/")
        if file in (".zarray", ".zgroup", ".zmetadata"):
            raise _foreign("metadata of zarr 2")
        if file == METADATA and name:
            if name not in nodes:
                raise _foreign(f"the unlisted array {shortened(name)}")
            _check_node(archive, name, _read_node(archive, member))


def nodes_of(root: Node) -> dict[str, Node]:
    return root["consolidated_metadata"]["metadata"]


def declared_bytes(node: Node) -> int:
    return math.prod(node["shape"]) * _item_bytes(node["data_type"])


def _foreign(what: str) -> RefusedStore:
    return RefusedStore(f"tgpe writes no store with {what}")


def _read_node(archive: zipfile.ZipFile, member: str) -> Node:
    if (size := archive.getinfo(member).file_size) > _MOST_METADATA_BYTES:
        raise RefusedStore(f"it declares {size:,} bytes of metadata")
    with archive.open(member) as file:
        return json.loads(file.read(size))


def _require_zarr_3(node: Node) -> None:
    if (version := node.get("zarr_format")) != 3:
        raise _foreign(f"zarr format {shortened(version)}")


def _check_node(archive: zipfile.ZipFile, name: str, node: Node) -> None:
    _require_zarr_3(node)
    if node["node_type"] == "group":
        if node.get("consolidated_metadata") and nodes_of(node):
            raise _foreign("nested metadata")
        return
    grid, keys = node["chunk_grid"], node["chunk_key_encoding"]
    if (grid["name"], keys["name"]) != ("regular", "default") or node.get("storage_transformers"):
        raise _foreign("such a layout of chunks")
    shape, chunk = node["shape"], grid["configuration"]["chunk_shape"]
    if not all(type(length) is int and length >= 0 for length in (*shape, *chunk)):
        raise _foreign(f"the shape {shortened(shape)}")
    compressors = list(_compressors(node["codecs"]))
    chunk_bytes = math.prod(chunk) * _item_bytes(node["data_type"])
    least = chunk_bytes // _BEST_COMPRESSION if compressors else chunk_bytes
    if not all(shape):
        return
    counts = [-(-length // max(1, size)) for length, size in zip(shape, chunk, strict=True)]
    too_large = RefusedStore(f"its array {shortened(name)} declares more values than it holds")
    if math.prod(counts) > len(archive.filelist) or not all(chunk):
        raise too_large
    for place in itertools.product(*map(range, counts)):
        # Every chunk is written, so a missing one is damage: zarr would read it as NaN.
        if not (member := archive.NameToInfo.get("/".join([name, "c", *map(str, place)]))):
            raise RefusedStore(f"a chunk of {name} is missing")
        deflation = _BEST_DEFLATION if member.compress_type == zipfile.ZIP_DEFLATED else 1
        if min(member.file_size, deflation * member.compress_size) < least:
            raise too_large


def _compressors(codecs: list[dict[str, Any]]) -> Iterator[str]:
    """The codecs that may shrink a chunk. It refuses any that is not known to be plain."""
    for codec in codecs:
        if (name := codec["name"]) == "sharding_indexed":
            inner = codec["configuration"]
            yield from _compressors([*inner["codecs"], *inner["index_codecs"]])
        elif name in _COMPRESSORS:
            yield name
        elif (own := name.removeprefix("numcodecs.")) != name and own in _NUMCODECS:
            if (meant := codec.get("configuration", {}).get("id", own)) != own:
                raise _foreign(f"the codec {shortened(meant)}")
            yield own
        elif name not in _LAYOUTS:
            raise _foreign(f"the codec {shortened(name)}")


def _item_bytes(kind: Any) -> int:
    if isinstance(kind, str):
        if kind in _ITEM_BYTES:
            return _ITEM_BYTES[kind]
    elif kind["name"] in _SIZED_TYPES:
        return max(1, int(kind["configuration"]["length_bytes"]))
    elif kind["name"] in ("structured", "struct"):
        fields = kind["configuration"]["fields"]
        return sum(_item_bytes(x["data_type"] if isinstance(x, dict) else x[1]) for x in fields)
    raise _foreign(f"the data type {shortened(kind)}")
