"""From a file's bytes to its lines: archives and encodings."""

import codecs
import contextlib
import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from osm_gym.graphs.limits import check_size
from osm_gym.support.errors import InputError
from osm_gym.support.files import unreadable

ARCHIVE_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError, OverflowError)
_BLOCK = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


@dataclass(frozen=True)
class TextFile:
    path: Path
    name: str  # Of the file itself, also when it came out of an archive.
    data: bytes
    encoding: str
    notes: tuple[str, ...]

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each line with its number, counted from 1."""
        return enumerate(io.TextIOWrapper(io.BytesIO(self.data), self.encoding), 1)

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")


def _only_member(path: Path, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    members = [
        member
        for member in archive.infolist()
        if member.filename
        and not member.is_dir()
        and not PurePosixPath(member.filename).name.lower().startswith((".", "readme", "license", "meta."))
    ]
    if any(member.filename.startswith("xl/") for member in members):
        raise InputError(f"{path} is an Excel workbook. Save the sheet as CSV.")
    if len(members) != 1:
        names = ", ".join(member.filename for member in members[:5])
        raise InputError(f"{path} holds {len(members)} data files ({names}), not one. Unpack the one to read.")
    return members[0]


def _read_bounded(path: Path, stream: IO[bytes] | gzip.GzipFile) -> bytes:
    """Measure first, a block at a time, so that an archive that lies about its size costs no memory."""
    size = unbroken = 0
    while block := stream.read(_BLOCK):
        size += len(block)
        check_size(str(path), size=size)
        unbroken = 0 if b"\n" in block or b"\r" in block else unbroken + len(block)
        if unbroken >= _BLOCK:
            raise InputError(f"{path} has a line of over {_BLOCK:,} bytes. Give a text file with one edge a line.")
    stream.seek(0)
    return stream.read(size)


def _unpack(path: Path) -> tuple[str, bytes]:
    with contextlib.ExitStack() as stack:
        try:
            check_size(str(path), size=path.stat().st_size)
            stream: Any = stack.enter_context(path.open("rb"))
            magic, name = stream.peek(4)[:4], path.name
        except OSError as error:
            raise unreadable(path, error) from error
        try:
            if magic.startswith(b"\x1f\x8b"):
                stream, name = stack.enter_context(gzip.GzipFile(fileobj=stream)), name.removesuffix(".gz")
            elif magic in (b"PK\x03\x04", b"PK\x05\x06"):
                archive = stack.enter_context(zipfile.ZipFile(stream))
                member = _only_member(path, archive)
                check_size(str(path), size=member.file_size)
                stream, name = stack.enter_context(archive.open(member)), member.filename
            return name, _read_bounded(path, stream)
        except InputError:
            raise
        except ARCHIVE_ERRORS as error:
            raise InputError(f"{path} is a damaged or truncated archive ({error}). Fetch or pack it again.") from error


def _likely_encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    head = data[:4096]
    if head.count(0) > len(head) // 4:
        return ("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be",)
    # A code page cannot be told from the bytes. A wrong one changes only how labels are spelled.
    return "utf-8", "cp1252", "latin-1"


def _refuse_mixed_encodings(path: Path, data: bytes) -> None:
    """A code page would misspell the UTF-8 part of such a file, and so could split one vertex in two."""
    text = data.decode("utf-8", "replace")
    strays = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) >= 2 * strays:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"{path}, line {line}: this is not UTF-8, though other lines are. Fix it, or name the encoding."
        )


def read_text(path: Path, encoding: str | None) -> TextFile:
    name, data = _unpack(path)
    choices = (encoding,) if encoding else _likely_encodings(data)
    for choice in choices:
        try:
            text = data.decode(choice)
        except LookupError:
            raise InputError(f"Unknown encoding {choice!r}. Use a Python codec name, such as cp1251.") from None
        except UnicodeError as error:
            failure = error
            if len(choices) > 1 and choice == "utf-8":
                _refuse_mixed_encodings(path, data)
            continue
        notes = () if choice == choices[0] else (f"not UTF-8, so read as {choice} (set the encoding to change that)",)
        file = TextFile(path, name, data, choice, notes)
        if "\0" in text:
            line = text.count("\n", 0, text.index("\0")) + 1
            raise file.error(line, "binary data where text should be. Give a text file, or gzip or zip of one.")
        return file
    raise InputError(f"{path} is not valid {choices[-1]} ({failure}). Save it as UTF-8, or name its encoding.")
