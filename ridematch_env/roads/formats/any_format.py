"""Tell a network's format from its content, whatever the file is called."""

import bz2
import csv
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any
from xml.etree.ElementTree import ParseError

from ...core import RideMatchError
from ..draft import Draft
from .graphs import read_graphml, read_node_link
from .link_tables import find_tables, read_tables
from .matsim import read_matsim
from .osm import read_osm
from .plain_table import parquet_rows
from .sumo import read_sumo
from .tntp import find_tntp, read_tntp

_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
# By the root of an XML file: its reader, and what it writes once for each link.
_XML = {
    b"graphml": (read_graphml, b"<edge "),
    b"network": (read_matsim, b"<link "),
    b"net": (read_sumo, b"<edge "),
}
_DAMAGE = (
    *(EOFError, OSError, zlib.error, lzma.LZMAError),  # from unpacking
    *(csv.Error, ParseError, RuntimeError, ValueError),  # from parsing; osmium raises RuntimeError
    *(AttributeError, LookupError, TypeError),  # from content of the wrong shape
)


def source_files(path: Path) -> dict[str, Path]:
    """The files that hold the network, by their role."""
    if not path.exists():
        raise RideMatchError(f"The road network {path} does not exist.")
    if not (path.is_file() or path.is_dir()):
        raise RideMatchError(f"{path} is not a file or a folder; give a road network.")
    return find_tntp(path) or find_tables(path) or {"network": path}


def read_file(files: Mapping[str, Path], draft: Draft) -> None:
    try:
        if "network" in files:
            return _read_one_file(files["network"], draft)
        for role, file in files.items():
            _check_rows(file, draft, rows_per_link=2 if role == "nodes" else 1)
        contents = {role: (file, _content(file, draft)) for role, file in files.items()}
        return (read_tntp if "tntp" in files else read_tables)(contents, draft)
    except RideMatchError:
        raise
    except _DAMAGE as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise RideMatchError(
            f"{draft.name} is damaged or cut short ({cause}). Download or export it again."
        ) from None


def _read_one_file(path: Path, draft: Draft) -> None:
    with _open(path) as stream:
        start = stream.read(1 << 16).replace(b"\0", b"")  # as ASCII, even from UTF-16
        stream.seek(0)
        root = re.search(
            rb"<(osm|graphml|network|net)[\s>]", re.sub(rb"(?s)<!--.*?-->", b"", start)
        )
        if b"OSMHeader" in start[:32]:
            return read_osm(_content(path, draft), "pbf", draft)
        if re.match(rb"[\x80-\xff\s]*\{", start):
            _check_marks(path, draft, b'"source"')
            return read_node_link(stream, draft)
        if root and root[1] == b"osm":
            return read_osm(_content(path, draft), "osm", draft)
        if root:
            read, mark = _XML[root[1]]
            _check_marks(path, draft, mark)
            return read(stream, draft)
    _content(path, draft)  # An empty or oversized file has a message of its own.
    raise RideMatchError(
        f"{draft.name} is not a road network. Give an OpenStreetMap extract, GraphML, node-link "
        "JSON, a MATSim, SUMO or TNTP network, or a folder with nodes.csv and links.csv."
    )


def _open(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        magic = file.read(6)
    packing = next((module for mark, module in _PACKED.items() if magic.startswith(mark)), io)
    stream: IO[bytes] = packing.open(path, "rb")
    return stream


def _chunks(path: Path, draft: Draft) -> Iterator[bytes]:
    """Sizes are found from these, so that a huge file is refused before it fills the memory."""
    with _open(path) as file:
        while chunk := file.read(1 << 22):
            draft.check_bytes(file.tell())
            yield chunk


def _check_marks(path: Path, draft: Draft, mark: bytes) -> None:
    links = 0
    for chunk in _chunks(path, draft):
        links += chunk.count(mark) - chunk.count(b'function="internal"')  # in SUMO's junctions
        draft.check_links(links)


def _check_rows(path: Path, draft: Draft, rows_per_link: int) -> None:
    rows = 0
    for number, chunk in enumerate(_chunks(path, draft)):
        if number == 0 and chunk.startswith(b"PAR1"):
            return draft.check_links(parquet_rows(_content(path, draft)) // rows_per_link)
        # Less one, for the header or for a line that began in the last chunk.
        rows += sum(1 for line in chunk.splitlines() if line.strip(b" \t,;\0")) - 1
        draft.check_links(rows // rows_per_link)


def _content(path: Path, draft: Draft) -> bytes:
    size = sum(map(len, _chunks(path, draft)))
    with _open(path) as file:
        content = file.read(size)  # Without the size, it is held twice.
    if not content or content.isspace():
        raise RideMatchError(f"{path} is empty; give a road network.")
    return content
