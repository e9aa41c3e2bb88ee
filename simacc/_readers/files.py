"""From paths to bytes and text, within the size limits.

Only local files are opened, and parsers receive bytes, never a path. Zip files are unpacked in
memory, and the names in them serve only as labels.
"""

from __future__ import annotations

import glob
import gzip
import importlib
import io
import itertools
import os
import re
import sys
import tempfile
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

import charset_normalizer
import pandas as pd

from simacc import _checks
from simacc._data.keys import natural_order
from simacc._errors import Fix, Message, SimoutError
from simacc._readers.records import InputFile, Request, quoted

LIMITS = {
    "files": 100_000,
    "bytes": 4 * 2**30,  # of all files together, and of each file after decompression
    "bytes in a workbook": 2**30,  # after decompression
    "columns": 100_000,
    "cells": 500_000_000,
}
ZIP_START = b"PK\x03\x04"
CUT_OFF = (
    "Left out the last line, which is incomplete. If the file was cut off, its last run is "
    "incomplete too."
)
_URL = re.compile(r"[a-z][a-z0-9+.:-]+://", re.IGNORECASE)
_ENDINGS = re.compile(r"(?<=.)(\.SummaryStats)?\.[a-z]\w*(\.gz)?$", re.IGNORECASE)
_WILDCARD = re.compile(r"(\*|\{[^{}/\\]+\})")
_GZIP = b"\x1f\x8b"
_WIDE_MARKS = (b"\xff\xfe", b"\xfe\xff")
_CHUNK = 2**24
_HELD = 2**28  # bytes that are kept in memory before the size of a stream is known
_STANDARD_INPUT = Path("<standard input>")
_OUTPUT = re.compile(
    r"\.(csv|tsv|tab|txt|dat|out|rep|log|sca|vec|xvg|xml|jsonl?|ndjson|xls[xm]?|ods|parquet|pq|nc4?)"
    r"(\.gz)?$",
    re.IGNORECASE,
)
_OMNETPP = re.compile(r"\.(sca|vec)(\.gz)?$")
_INDEXES = (".vci", ".sci")
_NOT_OUTPUT = re.compile(r"(^|/)(\.[^./]|~\$|__MACOSX/|(?i:readme|licen[cs]e)[^/]*$)")


def check_limit(subject: str, size: int, unit: str, *advice: str | Fix) -> None:
    if size > LIMITS[unit]:
        raise SimoutError(
            f"{subject}: over the limit of {LIMITS[unit]:,} {unit}. ",
            *(advice or ["Export fewer responses, or read it in parts."]),
        )


def check_size(subject: str, rows: int, columns: int) -> None:
    check_limit(subject, columns, "columns")
    check_limit(subject, rows * columns, "cells")


def find(paths: object, request: Request) -> list[InputFile]:
    """An `InputFile` for each file, in the order given."""
    given = [None] if paths is None else _checks.listed(paths)
    parts: dict[Path, dict[str, str]] = {}
    each = itertools.chain.from_iterable(_expand(path, request, parts) for path in given)
    found = list(itertools.islice(each, LIMITS["files"] + 1))
    check_limit("The list of files", len(found), "files")
    # A pattern such as results/* also matches the indexes that OMNeT++ writes.
    found = [path for path in found if path.suffix not in _INDEXES] or found
    if not found:
        raise SimoutError("The list of files is empty. Check the pattern that it came from.")
    check_limit(str(found[0]) if len(found) == 1 else "The files", sum(map(_size, found)), "bytes")
    resolved = pd.Index([path.resolve() for path in found])
    if resolved.has_duplicates:
        raise SimoutError(
            f"{found[resolved.duplicated().argmax()]} is given twice. List it only once."
        )
    names = ["standard input"] if found == [_STANDARD_INPUT] else shortest_names(found)
    labels = _without_endings(names)
    return [
        InputFile(path, name, label, request, parts=parts.get(path, {}))
        for path, name, label in zip(found, names, labels, strict=True)
    ]


def _without_endings(names: list[str]) -> list[str]:
    labels = [_ENDINGS.sub("", name) for name in names]
    return labels if len(set(labels)) == len(labels) else names


def member_labels(names: list[str]) -> list[str]:
    """Labels for the members of an archive, which are chosen as those of files are."""
    return _without_endings(_distinct_tails([name.split("/") for name in names]))


def outputs_among(names: list[str], container: str, request: Request) -> list[str]:
    """The files of a folder or an archive that may hold output, in natural order."""
    names = [n for n in names if not (_NOT_OUTPUT.search(n) or n.endswith(_INDEXES))]
    kept = list(filter(_OMNETPP.search, names)) or list(filter(_OUTPUT.search, names))
    if kept and (others := sorted(set(names) - set(kept))):
        request.facts.append(f"Left out other files in {container}: {quoted(others)}.")
    return [kept[i] for i in natural_order(pd.Index(kept, dtype=object))] if kept else []


def _in_folder(folder: Path, request: Request) -> list[Path]:
    """Its output files, or those of its folders if each of these is a system."""
    by_folder = "folders" in request.names.roles.get("system", [])
    for pattern in ("*/*", "*") if by_folder else ("*",):
        inside = (path for path in folder.glob(pattern) if path.is_file())
        names = [
            path.relative_to(folder).as_posix()
            for path in itertools.islice(inside, LIMITS["files"] + 1)
        ]
        check_limit(str(folder), len(names), "files")
        if kept := outputs_among(names, str(folder), request):
            return [folder / name for name in kept]
    raise SimoutError(
        f"{folder} is a folder with no output files. Name the files, or use ",
        Fix(system="folders"),
        " if it holds a folder for each system.",
    )


def _expand(path: object, request: Request, parts: dict[Path, dict[str, str]]) -> list[Path]:
    """The files of one path. `parts` gets what each of them has in place of a {name}."""
    text = os.fspath(path) if isinstance(path, str | os.PathLike) else None
    if not isinstance(text, str) or "\n" in text or "\0" in text:
        raise SimoutError(
            f"read_log takes the path of a file, or a list of paths; got {repr(path)[:60]}."
        )
    if _URL.match(text):
        raise SimoutError(f"{text} is a URL, and only local files are read. Download it first.")
    if path == "-":
        return [_STANDARD_INPUT]
    text = os.path.expanduser(text)
    if os.path.isdir(text):
        return _in_folder(Path(text), request)
    if not _WILDCARD.search(text) or os.path.exists(text):
        return [Path(text)]
    plain = re.sub(r"\{(\w+):[^{}/\\]*\}", r"{\1}", text)  # {rep:03d}, as in the model's f-string
    pieces = _WILDCARD.split(os.path.normpath(plain))  # literal text and wildcards in turn
    pattern = "".join("*" if i % 2 else glob.escape(piece) for i, piece in enumerate(pieces))
    matches = {match: _parts(pieces, match) for match in glob.glob(re.sub(r"\*+", "*", pattern))}
    parts |= {Path(match): own for match, own in matches.items() if own}
    names = pd.Index([match for match, own in matches.items() if own is not None], dtype=object)
    if names.empty:
        raise SimoutError(f"No file matches {text}.")
    return [Path(match) for match in names[natural_order(names)]]


def _parts(pieces: list[str], path: str) -> dict[str, str] | None:
    """None if the path does not match, as when a name that occurs twice has two values."""
    names = list(dict.fromkeys(piece for piece in pieces[1::2] if piece != "*"))
    if not names:
        return {}

    within, regex = f"[^{re.escape(os.sep)}]", ""
    groups = {name: f"(?P<_{i}>{within}+)" for i, name in enumerate(names)} | {"*": f"{within}*"}
    # The groups are greedy, so "{policy}_{n}" divides round_robin_4 at its last underscore.
    for i, piece in enumerate(pieces):
        regex += groups[piece] if i % 2 else re.escape(piece)
        if i % 2 and piece != "*":
            groups[piece] = f"(?P=_{names.index(piece)})"
    match = re.fullmatch(regex, path)
    return match and dict(zip((name[1:-1] for name in names), match.groups(), strict=True))


def _size(path: Path) -> int:
    if path is _STANDARD_INPUT:
        return 0  # checked while it is read
    try:
        size = path.stat().st_size
    except OSError as error:
        raise SimoutError(f"{path}: {error.strerror}.") from error
    if path.is_dir():
        raise SimoutError(f"{path} is a folder. Pass the files in it, such as {path / '*.csv'}.")
    if not path.is_file():
        raise SimoutError(f"{path} is not a regular file. Save the output to a file first.")
    return size


def shortest_names(paths: list[Path]) -> list[str]:
    """The file names, with as many parent folders as are needed to make them distinct."""
    return _distinct_tails([path.absolute().parts for path in paths])


def _distinct_tails(parts: Sequence[Sequence[str]]) -> list[str]:
    for depth in range(1, max(map(len, parts)) + 1):
        names = ["/".join(each[-depth:]) for each in parts]
        if len(set(names)) == len(names):
            break
    # A name that the file system could not decode could not be written to an HTML report.
    return [name.encode(errors="backslashreplace").decode() for name in names]


def load(source: InputFile) -> bytes:
    """The content of a file, decompressed if it is a gzip file."""
    try:
        if source.path is not _STANDARD_INPUT:
            return unpacked(source.path.read_bytes(), source)
        stream = getattr(sys.stdin, "buffer", None)
        if stream is None or stream.isatty():
            raise source.error("Nothing is piped in. Name a file, or pipe the output to simacc.")
        with tempfile.SpooledTemporaryFile(_HELD) as spool:
            while chunk := stream.read(_CHUNK):
                check_limit(source.name, spool.tell() + len(chunk), "bytes")
                spool.write(chunk)
            spool.seek(0)
            return unpacked(spool.read(), source)
    except OSError as error:
        raise source.error(f"{error.strerror}.") from error


def unpacked(content: bytes, source: InputFile, used: int = 0) -> bytes:
    """Decompress gzip. `used` bytes of the limit are taken by the rest of an archive."""
    if not content.startswith(_GZIP):
        return content
    try:
        with gzip.open(io.BytesIO(content)) as stream:
            start = stream.read(_HELD)
            size = stream.seek(LIMITS["bytes"] + 1)  # this counts the rest, and keeps none of it
            check_limit(source.name, used + size, "bytes")
            if size == len(start):
                return start
            stream.seek(0)
            return stream.read(size)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise source.error(f"The gzip file is damaged or cut off ({error}).") from error


@contextmanager
def damage_reported(source: InputFile, kind: str) -> Iterator[None]:
    try:
        yield
    except (SimoutError, MemoryError):
        raise
    except Exception as error:  # the libraries raise almost any type for a damaged file
        raise source.error(f"The {kind} is damaged or cut off ({error}).") from error


class ZipArchive:
    def __init__(self, content: bytes, source: InputFile) -> None:
        self._source = source
        with damage_reported(source, "zip file or workbook"):
            self._zip = zipfile.ZipFile(io.BytesIO(content))
        check_limit(source.name, len(self._zip.infolist()), "files")
        # PowerShell's Compress-Archive separates folders by backslashes.
        every = [(each.filename.replace("\\", "/"), each) for each in self._zip.infolist()]
        self._members = dict(every)
        self.names = [name for name in self._members if not name.endswith("/")]
        if len(self.names) < sum(not name.endswith("/") for name, _ in every):
            raise source.error("Two members of the zip file have the same name. Pack it again.")

    def size(self, names: list[str]) -> int:
        """The size that the archive states. `read` never returns more."""
        return sum(self._members[name].file_size for name in names)

    def read(self, name: str) -> bytes:
        member = self._members[name]
        if member.flag_bits & 1:
            raise self._source.error("The zip file has a password. Unpack it first.")
        # Python cannot bound the memory that the other methods take.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise self._source.error("The zip file is not compressed by Deflate. Unpack it first.")
        with (
            damage_reported(self._source, "zip file or workbook"),
            self._zip.open(member) as stream,
        ):
            return b"".join(iter(lambda: stream.read(_CHUNK), b""))


def library(name: str, extra: str, source: InputFile) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise source.error(f'This file needs {name}: pip install "simacc[{extra}]".') from error


def refuse_doctype(xml: bytes, source: InputFile) -> None:
    """Without a document type there are no entities, which could expand without bound."""
    if b"<!DOCTYPE" in xml or "<!DOCTYPE".encode("utf-16-le")[:-1] in xml:
        raise source.error(
            "This XML or HTML has a document type (<!DOCTYPE ...>), which is never read because it "
            "can define entities. Delete that declaration, or export the table as CSV."
        )


def decode(content: bytes, source: InputFile) -> bytes:
    """The text in UTF-8, with lines that end in a line feed."""
    if source.request.encoding or not content.isascii() or b"\0" in content[:4]:
        text = _text(content, source).replace("\ufeff", "").replace("\u200b", "")
        content = unicodedata.normalize("NFC", text).encode(errors="replace")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (place := content.find(b"\0")) >= 0:
        raise source.error(
            "Found a zero byte, so this is not a text file, or a crash damaged it. Export it "
            "as CSV.",
            line_at(content, place),
        )
    content = content.removesuffix(b"\x1a")  # DOS's end of file, which `copy` still appends
    if not content or content.isspace():
        raise source.error("The file is empty. Check that the simulation ran to its end.")
    return content


def _text(content: bytes, source: InputFile) -> str:
    if encoding := source.request.encoding:
        try:
            return content.decode(encoding)
        except (LookupError, UnicodeError) as error:
            raise source.error(
                f"This is not {encoding} text, or there is no text encoding {encoding!r}. Use "
                "another, such as 'cp1252' or 'shift_jis', or save it as UTF-8."
            ) from error
    # Given a free choice, the library takes short Western text for UTF-16, and a minus sign in
    # UTF-8 for three Western letters. Its usual threshold finds tables too untidy to be text.
    is_wide = 4 * content[:4096].count(0) > len(content[:4096]) or content.startswith(_WIDE_MARKS)
    pages = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"] if is_wide else ["utf_8", "cp1252"]
    found = charset_normalizer.from_bytes(
        content, cp_isolation=pages, threshold=10, preemptive_behaviour=False
    )
    best = next((each for each in found if "utf_8" in each.could_be_from_charset), found.best())
    if best is None:
        raise source.error(
            Message(
                "This is not text in UTF-8, UTF-16 or Windows-1252. Name its encoding with ",
                Fix(encoding=...),
                ", or export it as CSV in UTF-8.",
            )
        )
    if best.encoding == "cp1252":
        text = "The text was read as Windows-1252. If names look wrong, use "
        message = Message(text, Fix(encoding=...), ".")
        if best.chaos > 0.2:  # the library's usual threshold
            source.warn(message)
        else:
            source.fact(str(message))
    return str(best)


def line_at(content: bytes, place: int) -> int:
    return content.count(b"\n", 0, place) + 1


def warn_open_end(content: bytes, source: InputFile) -> None:
    """Warn that the last number may have lost digits. Simulators end every line that they write."""
    if content[-1:].isdigit():
        source.warn(
            "The last line has no line ending, so the file may have been cut off within its last "
            "number. If the file is complete, add the line ending.",
            line_at(content, len(content)),
        )
