"""From a file on disk to plain bytes and text: size limits, archives and encodings."""

from __future__ import annotations

import codecs
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

from gridkeel.errors import InputError
from gridkeel.readers.tables.spooled import LARGE_BYTES, line_blocks

if TYPE_CHECKING:
    from zipfile import ZipFile

MAX_BYTES = 400_000_000
MAX_MEMBERS = 5000
_MAX_RATIO = 100  # readings pack about tenfold, bombs a thousandfold
_ALWAYS_ALLOWED_BYTES = 16_000_000
_MAX_DEPTH = 3
_DOCUMENTS = {".pdf", ".md", ".html", ".htm", ".xsl", ".xslt", ".xsd", ".png", ".jpg", ".doc", ".docx"}
_PLAIN = {
    **dict.fromkeys("\ufeff\u200b\u200e\u200f", ""),
    **dict.fromkeys("\xa0\u202f\u2009\u3000", " "),
    **dict(zip("０１２３４５６７８９．－", "0123456789.-", strict=True)),
}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_file(path: Path) -> bytes:
    try:
        if not path.is_file():
            cause = "is not a plain file" if path.exists() else "no such file"
            raise InputError(f"{path}: {cause}. Check the path.")
        if path.stat().st_size > MAX_BYTES:
            raise InputError(
                f"{path}: is too large: the limit is {MAX_BYTES // 10**6} MB. Split it, and list the parts."
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path and its permissions.") from None


def unpack(data: bytes, name: str) -> Iterator[tuple[str, bytes]]:
    """The name and bytes of each file inside gzip and zip, or of the file itself. A workbook stays whole."""
    return _Unpacker(name, len(data)).open(data, name, 0)


class _Unpacker:
    """An unpacker with one allowance for all that a file unpacks to, however deeply it is nested."""

    def __init__(self, name: str, packed_bytes: int) -> None:
        self.name = name
        self.bytes_left = min(MAX_BYTES, max(_ALWAYS_ALLOWED_BYTES, _MAX_RATIO * packed_bytes))
        self.members_left = MAX_MEMBERS
        self.limit = f"{self.bytes_left / 1e6:,.0f} MB for an archive of its size, and {MAX_MEMBERS:,} files"

    def open(self, data: bytes, name: str, depth: int) -> Iterator[tuple[str, bytes]]:
        if depth > _MAX_DEPTH:
            raise InputError(f"{self.name}: is packed too many times over. Unpack it first.")
        if data.startswith(b"\x1f\x8b"):
            yield from self.open(self._gunzip(data), name, depth + 1)
        elif data.startswith(b"PK\x03\x04"):
            members = self._unzip(data)
            if "xl/workbook.xml" in members:
                _refuse_entities(members, name)
                yield name, data
            elif "mimetype" in members or "[Content_Types].xml" in members:
                raise InputError(f"{name}: is an office document of another kind. Save it as .xlsx or CSV.")
            else:
                for member in filter(_may_hold_data, sorted(members)):
                    yield from self.open(members[member], f"{name}/{member}", depth + 1)
        else:
            yield name, data

    def _gunzip(self, data: bytes) -> bytes:
        import gzip

        pieces = io.BytesIO()
        try:
            with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
                while piece := stream.read(1 << 22):
                    self._spend(len(piece))
                    pieces.write(piece)
        except (OSError, EOFError, zlib.error) as error:
            raise self._damaged(error) from None
        return pieces.getvalue()

    def _unzip(self, data: bytes) -> dict[str, bytes]:
        import zipfile

        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                return self._members(archive)
        except InputError:
            raise
        except (zipfile.BadZipFile, OSError, EOFError, ValueError, RuntimeError, OverflowError, zlib.error) as error:
            raise self._damaged(error) from None

    def _members(self, archive: ZipFile) -> dict[str, bytes]:
        members = archive.infolist()
        self.members_left -= len(members)
        self._spend(sum(member.file_size for member in members))
        contents = {}
        for member in members:
            if member.compress_type not in (0, 8):  # only these can be unpacked a bounded piece at a time
                raise InputError(f"{self.name}: uses an unusual kind of compression. Unpack it first.")
            with archive.open(member) as stream:
                contents[member.filename] = stream.read(member.file_size + 1)
        return contents

    def _spend(self, size: int) -> None:
        self.bytes_left -= size
        if self.bytes_left < 0 or self.members_left < 0:
            raise InputError(
                f"{self.name}: unpacks to something too large: the limit is {self.limit}. "
                "If you trust it, unpack it first."
            )

    def _damaged(self, error: Exception) -> InputError:
        return InputError(f"{self.name}: the archive is damaged or locked ({error}). Download or unpack it again.")


def _may_hold_data(member: str) -> bool:
    path = PurePosixPath(member.lower())
    hidden = any(part.startswith((".", "__macosx", "readme", "license")) for part in path.parts)
    return not (hidden or member.endswith("/") or path.suffix in _DOCUMENTS)


def _refuse_entities(members: dict[str, bytes], name: str) -> None:
    for member, content in members.items():
        if member.endswith((".xml", ".rels")) and b"<!ENTITY" in content.replace(b"\0", b""):
            raise InputError(f"{name}: declares XML entities, which are refused as unsafe. Save it again, or as CSV.")


def to_utf8(data: bytes, name: str, encoding: str | None = None) -> bytes:
    """Text as UTF-8 with Unix line ends and plain spaces. What is not Unicode is taken as Windows-1252."""
    if len(data) > LARGE_BYTES and not (encoding or _marked_encoding(data)) and (b"\r" in data or not data.isascii()):
        text = io.BytesIO()  # a block at a time, since each step makes a copy
        text.writelines(_to_utf8(block, name, None) for block in line_blocks(data))
        return text.getvalue()
    return _to_utf8(data, name, encoding)


def _to_utf8(data: bytes, name: str, encoding: str | None) -> bytes:
    if encoding or not data.isascii() or b"\0" in data[:200]:
        data = plain_text(_decode(data, name, encoding or _marked_encoding(data))).encode(errors="replace")
    data = data.rstrip(b"\0\x1a")
    if b"\0" in data:
        if re.search(rb"^\0|[\x01-\x08\x0e-\x19]", data[:4000]):
            raise InputError(f"{name}: is not text, or is damaged. Give CSV, xlsx, JSON, XML or Parquet.")
        data = data.replace(b"\0", b" ")  # padding
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def plain_text(text: str) -> str:
    """Return text without invisible marks, and with ordinary spaces and digits."""
    if not text.isascii():
        for odd, plain in _PLAIN.items():
            text = text.replace(odd, plain)
    return text


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:200]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _decode(data: bytes, name: str, encoding: str | None) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except (ValueError, LookupError) as error:
        if encoding:
            raise InputError(
                f"{name}: is not {encoding} text ({error}). Set `encoding`, or save it as UTF-8."
            ) from None
    # Byte by byte, since a file may have been edited in both.
    windows = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
    return data.decode(errors="surrogateescape").translate(windows)
