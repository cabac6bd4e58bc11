"""Open a text file however it was compressed or encoded, and refuse one that is too large."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ...core import RideMatchError

BYTES_PER_ROW = 500
_MIN_BYTE_LIMIT = 1 << 26
_BLOCK = 1 << 22
# A flipped bit in a zip's directory may read as encryption, an unknown method or a wild offset.
_DAMAGE = (
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)
_MARKS = (  # UTF-32 comes first because its mark begins with UTF-16's.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def byte_limit(max_rows: int, per_row: int = BYTES_PER_ROW) -> int:
    """One option moves every limit. A format that is held in memory whole gets fewer bytes."""
    return max(max_rows * per_row, _MIN_BYTE_LIMIT)


def check_size(
    name: str, max_rows: int, rows: float = 0, size: float = 0, per_row: int = BYTES_PER_ROW
) -> None:
    """Raise if the rows, or the bytes once unpacked, pass the limit."""
    max_bytes = byte_limit(max_rows, per_row)
    if rows > max_rows or size > max_bytes:
        raise RideMatchError(
            f"{name} is too large: the limit is {max_rows:,} rows and {max_bytes / 1e9:.3g} GB "
            "unpacked. Split it by month, or raise --max-rows if you have the memory."
        )


@contextmanager
def refusing_damage(path: Path) -> Iterator[None]:
    """Turn what unpacking a damaged file raises into one clear error."""
    try:
        yield
    except RideMatchError:
        raise
    except _DAMAGE as error:
        raise RideMatchError(f"{path} is damaged or cut short ({error}).") from None


@contextmanager
def open_bytes(path: Path) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """The unpacked stream, and the file under it, whose position tells the progress."""
    with path.open("rb") as raw, refusing_damage(path), ExitStack() as stack:
        magic = raw.read(6)
        raw.seek(0)
        stream: Any = raw
        if magic.startswith(b"\x1f\x8b"):
            stream = stack.enter_context(gzip.open(raw))
        elif magic.startswith(b"BZh"):
            stream = stack.enter_context(bz2.open(raw))
        elif magic.startswith(b"\xfd7zXZ"):
            stream = stack.enter_context(lzma.open(raw))
        elif magic.startswith(b"PK\x03\x04"):
            archive = stack.enter_context(zipfile.ZipFile(raw))
            stream = stack.enter_context(archive.open(_only_table(path, archive)))
        yield stream, raw


def _only_table(path: Path, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    tables = [
        entry
        for entry in archive.infolist()
        if entry.filename.lower().endswith((".csv", ".tsv"))
        and not PurePosixPath(entry.filename).name.startswith(".")
    ]
    if len(tables) != 1 or tables[0].flag_bits & 1:
        raise RideMatchError(
            f"{path} is a zip file that does not hold exactly one unencrypted CSV file. "
            "Unpack it and give the file that you want."
        )
    return tables[0]


def survey(path: Path, encoding: str | None, max_rows: int) -> tuple[str, bool]:
    """Check the size in one fast pass. Return the encoding, and whether it is a guess."""
    on_disk = path.stat().st_size
    check_size(str(path), max_rows, size=on_disk)
    utf8 = codecs.getincrementaldecoder("utf-8")()
    legacy: list[bytes] = []
    rows = size = 0
    with open_bytes(path) as (stream, raw):
        while block := stream.read(_BLOCK):
            if size == 0:
                encoding = _marked_encoding(path, block) or encoding
            size += len(block)
            rows += block.count(b"\n") or block.count(b"\r")
            # Half of what the file is heading for, so that one far past the limit stops early.
            ahead = max(1.0, on_disk / max(raw.tell(), 1) / 2)
            # A title, a header and blank lines are not rows. The exact count comes later.
            check_size(str(path), max_rows, rows * ahead / 1.01 - 1000, size * ahead)
            if encoding is None and not legacy:
                try:
                    utf8.decode(block)
                except UnicodeDecodeError:
                    legacy = [line for line in block.splitlines() if not line.isascii()] or [block]
    if encoding is None and not legacy and utf8.getstate()[0]:
        legacy = [utf8.getstate()[0]]
    if legacy:
        return _code_page(b"\n".join(legacy[:200])), True
    return encoding or "utf-8", False


def _marked_encoding(path: Path, start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:2000:2], start[1:2000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    if start[:2000].count(0) > 2 or b"\0" in start[:20]:
        raise RideMatchError(f"{path} is not a CSV, Parquet or Excel file.")
    return None


def _code_page(text: bytes) -> str:
    from charset_normalizer import from_bytes

    # Trip files hold too few words to overrule the commonest code page while it makes sense.
    if from_bytes(text, cp_isolation=["cp1252"], threshold=0.1).best() is not None:
        return "cp1252"
    best = from_bytes(text, cp_exclusion=["utf_16", "utf_16_be", "utf_16_le"]).best()
    keeps_ascii = best is not None and b"a,1;\n".decode(best.encoding, "replace") == "a,1;\n"
    return best.encoding if best is not None and keeps_ascii else "latin-1"


@contextmanager
def open_text(path: Path, encoding: str, *, guessed: bool) -> Iterator[IO[str]]:
    """The file's text, with line ends as they are."""
    with open_bytes(path) as (stream, _):
        try:
            yield io.TextIOWrapper(stream, encoding, "replace" if guessed else "strict", newline="")
        except UnicodeError as error:
            raise RideMatchError(
                f"{path} is not valid {encoding} ({error}). Name its encoding with --encoding."
            ) from None
