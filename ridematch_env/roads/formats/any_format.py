"""Tell a network's format from its content, whatever the file is called."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any
from xml.etree.ElementTree import ParseError

from ...core import RideMatchError
from ..network import Draft
from .graphs import read_graphml, read_node_link
from .link_tables import find_tables, read_tables
from .matsim import read_matsim
from .osm import read_osm

_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_DAMAGE = (
    *(EOFError, OSError, zlib.error, lzma.LZMAError),  # from unpacking
    *(ParseError, RuntimeError, ValueError),  # from parsing; osmium raises RuntimeError
    *(AttributeError, LookupError, TypeError),  # from content of the wrong shape
)


def source_files(path: Path) -> dict[str, Path]:
    """The files that hold the network, by their role."""
    if not path.exists():
        raise RideMatchError(f"The road network {path} does not exist.")
    if not (path.is_file() or path.is_dir()):
        raise RideMatchError(f"{path} is not a file or a folder; give a road network.")
    return find_tables(path) or {"network": path}


def read_file(files: Mapping[str, Path], draft: Draft) -> None:
    try:
        if "network" not in files:
            return read_tables({role: (f, _unpacked(f, draft)) for role, f in files.items()}, draft)
        content = _unpacked(files["network"], draft)
        start = content[: 1 << 16].replace(b"\0", b"")  # as ASCII, even from UTF-16
        root = re.search(rb"<(osm|graphml|network)[\s>]", start)
        stream: IO[bytes] = io.BytesIO(content)
        if b"OSMHeader" in start[:32]:
            return read_osm(content, "pbf", draft)
        if re.match(rb"[\x80-\xff\s]*\{", start):
            return read_node_link(stream, draft)
        if root and root[1] == b"osm":
            return read_osm(content, "osm", draft)
        if root:
            draft.check_links(content.count(b"<edge " if root[1] == b"graphml" else b"<link "))
            return (read_graphml if root[1] == b"graphml" else read_matsim)(stream, draft)
    except RideMatchError:
        raise
    except MemoryError:
        raise RideMatchError(
            f"{draft.name} is too large for the memory that is free. Cut it to your city."
        ) from None
    except _DAMAGE as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise RideMatchError(
            f"{draft.name} is damaged or cut short ({cause}). Download or export it again."
        ) from None
    raise RideMatchError(
        f"{draft.name} is not a road network. Give an OpenStreetMap extract, GraphML, node-link "
        "JSON, a MATSim network, or a folder with nodes.csv and links.csv."
    )


def _unpacked(path: Path, draft: Draft) -> bytes:
    with path.open("rb") as file:
        magic = file.read(6)
    packing = next((module for mark, module in _PACKED.items() if magic.startswith(mark)), io)
    # Measured first, so that a small file which unpacks to a huge one never fills the memory.
    with packing.open(path, "rb") as file:
        while file.read(1 << 22):
            draft.check_bytes(file.tell())
        size = file.tell()
        file.seek(0)
        content: bytes = file.read(size)  # Without the size, it is held twice.
    if not content or content.isspace():
        raise RideMatchError(f"{path} is empty; give a road network.")
    return content
