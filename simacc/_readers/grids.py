"""Rows and columns of cells, from delimited text or from a library, before a table is found."""

from __future__ import annotations

import csv
import io
import itertools
import re
import warnings
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from simacc._data.keys import natural_order
from simacc._errors import SimoutError
from simacc._readers import cells, files
from simacc._readers.records import InputFile

SPACES = " "
LONG = 500_000  # lines, from which labels are stored as categories
_DELIMITERS = "\t;,|"  # the first wins a tie: with semicolons, a comma is a decimal mark
_DECLARED = re.compile(rb'"?sep=([^\w"\n\x80-\xff])"?\n')
_PLAIN_NUMBER = {
    m: re.compile(rf"-?[0-9]{{1,15}}(?:[{m}][0-9]*)?(?:[eE][-+]?[0-9]+)?") for m in ".,"
}
_CHUNK_CELLS = 2**19
_HEAD_ROWS, _HEAD_CELLS = 200, 500_000
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
# Before 3.1, pandas rounds the last digits of a number correctly only if it is asked to.
EXACT: dict[str, Any] = {} if _PANDAS >= (3, 1) else {"float_precision": "round_trip"}


def is_comment(text: str) -> bool:
    return text.startswith(("# ", "##", "// ")) or text == "#"


@dataclass(frozen=True)
class GridRow:
    first: int  # line numbers, counted from 1; a quoted cell may span several lines
    last: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    @property
    def is_comment(self) -> bool:
        return is_comment(self.cells[0]) and (self.cells[0] != "#" or len(self.cells) == 1)

    @cached_property
    def is_words(self) -> bool:
        return not (cells.MISSING.issuperset(self.cells) or any(map(cells.is_value, self.cells)))


class CellGrid(ABC):
    """Cells that contain a table. Its layout is found from the text of the first rows."""

    point_is_usual = True  # whether 1.234 is taken for a fraction if no cell says otherwise

    def __init__(self, source: InputFile) -> None:
        self.source = source
        self.units: dict[Hashable, str] = {}  # filled in as the cells are read

    @abstractmethod
    def rows(self, *, strict: bool = False) -> Iterator[GridRow]:
        """The rows that are not empty. Unless `strict`, they end at one that cannot be split."""

    @abstractmethod
    def body(
        self, skipped: int, names: list[str], labels: Collection[str], header: GridRow, ragged: bool
    ) -> pd.DataFrame:
        """The rows below line `skipped`, indexed by line number.

        A column holds objects if any of its cells is text. `labels` keep the text of numbers.
        """

    def warn_open_end(self) -> None:  # noqa: B027
        """Warn if the last number may have lost digits."""

    @cached_property
    def head(self) -> list[GridRow]:
        taken, size = [], 0
        for row in itertools.islice(self.rows(), _HEAD_ROWS):
            taken.append(row)
            size += len(row.cells)
            if size > _HEAD_CELLS and len(taken) > 10:
                break
        return taken

    @cached_property
    def _folded(self) -> list[str]:
        return ["\0".join(row.cells).casefold() for row in self.head]

    def row_with(self, *names: str) -> GridRow | None:
        """The first row that has all these names, ignoring case, with the spelling given here."""
        spelling = {name.casefold(): name for name in names}
        for row, text in zip(self.head, self._folded, strict=True):
            if all(f"\0{name}\0" in f"\0{text}\0" for name in spelling):
                return replace(row, cells=[spelling.get(c.casefold(), c) for c in row.cells])
        return None


class TypedGrid(CellGrid):
    """Cells that a library has read. Their numbers and times have their types already."""

    def __init__(self, source: InputFile, lines: Mapping[int, Sequence[object]]) -> None:
        super().__init__(source)
        self._lines = lines  # all of one width; None is an empty cell

    @classmethod
    def of_records(cls, records: Sequence[Mapping[str, object]], source: InputFile) -> TypedGrid:
        """A row of names and a row per record. Their numbers are not the file's lines."""
        names = list({name: None for record in records for name in record})
        files.check_size(source.name, len(records), len(names))
        rows: list[Sequence[object]] = [
            names,
            *([record.get(name) for name in names] for record in records),
        ]
        return cls(replace(source, has_lines=False), dict(enumerate(rows, 1)))

    def rows(self, *, strict: bool = False) -> Iterator[GridRow]:
        for line, row in self._lines.items():
            if any(texts := ["" if cell is None else cells.plain_text(str(cell)) for cell in row]):
                yield GridRow(line, line, texts)

    def body(
        self, skipped: int, names: list[str], labels: Collection[str], header: GridRow, ragged: bool
    ) -> pd.DataFrame:
        lines = pd.Index([line for line in self._lines if line > skipped], dtype=np.int64)
        columns = list(zip(*(self._lines[line] for line in lines.tolist()), strict=True)) or [
            ()
        ] * len(names)
        body = {}
        for name, column in zip(names, columns, strict=True):
            own = pd.Series(column, lines, object)
            texts = cells.texts_in(own)
            own[texts.index] = cells.each_distinct(texts, cells.tidy)
            own[own.isna()] = np.nan
            body[name] = own if own[texts.index].count() else own.infer_objects()
        return pd.DataFrame(body, copy=False)


class TextGrid(CellGrid):
    """Delimited text, in UTF-8."""

    def __init__(self, source: InputFile, content: bytes, delimiter: str) -> None:
        super().__init__(source)
        self.content, self.delimiter = content, delimiter
        self.point_is_usual = delimiter != ";"

    def rows(self, *, strict: bool = False) -> Iterator[GridRow]:
        lines: Iterable[str] = io.TextIOWrapper(io.BytesIO(self.content), "utf-8", newline="\n")
        if self.delimiter == SPACES:
            lines = (line.strip() + "\n" for line in lines)
        reader, last = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True), 0
        try:
            for row in reader:
                if any(stripped := list(map(str.strip, row))):
                    yield GridRow(last + 1, reader.line_num, stripped)
                last = reader.line_num
        except csv.Error as error:  # a huge cell, such as a whole vector; pandas can still read it
            if strict:
                text = "A quote is never closed, or a cell is too long."
                raise self.source.error(text, last + 1) from error

    def warn_open_end(self) -> None:
        files.warn_open_end(self.content, self.source)

    def body(
        self, skipped: int, names: list[str], labels: Collection[str], header: GridRow, ragged: bool
    ) -> pd.DataFrame:
        start = 0
        for _ in range(skipped):  # pandas' skiprows fails if a title contains a quote
            start = self.content.find(b"\n", start) + 1 or len(self.content)
        lines, delimiters = _count(self.content, start, "\n" + self.delimiter)
        lines += not self.content.endswith(b"\n")
        files.check_size(self.source.name, skipped + lines, len(names))
        is_full = self.delimiter != SPACES and delimiters == lines * (len(names) - 1)
        # pandas may drop extra fields unsaid. A spare column catches them, but takes time.
        columns = names if is_full and lines >= LONG else [*names, ""]
        head = [row for row in self.head if row.first > skipped][:20]
        words = _columns_of_words(names, head)
        mark = self.source.request.decimal or self._evident_mark(head)
        texts: dict[str, Any] = dict.fromkeys(words | set(labels) if mark else names, object)
        if lines >= LONG:
            coded = words & {*labels, *_columns_of_few_names(names, self.head[-150:])}
            texts |= dict.fromkeys(coded, "category")
        try:
            frame = self._parse(start, columns, texts, mark or ".", lines)
            if changed := _changed_by_parser(frame, set(texts), self.content):
                texts |= dict.fromkeys(changed, object)
                frame = self._parse(start, columns, texts, mark or ".", lines)
        except pd.errors.ParserError as error:
            raise self._unsplit_row(skipped, len(names), header) from error
        if "" in frame and frame.pop("").count() and not ragged:
            raise self._unsplit_row(skipped, len(names), header)
        if mark == ",":
            self.source.fact(cells.DECIMAL_COMMA)
        frame.index += skipped + 1
        for name in cells.columns_of_kind(frame, "O"):
            column = frame[name]
            column = _tidied(column) if name in texts else _with_numbers(column, mark or ".")
            is_coded = column.dtype != object and name not in labels
            if is_coded and not cells.are_names(column.cat.categories):  # the first rows misled
                column = column.astype(object)
            frame[name] = column
        # Delimiters within quotes could make up for those that short rows lack.
        is_full = is_full and (lines >= LONG or self.content.find(b'"', start) < 0)
        return frame if ragged else self._check_widths(frame, skipped, header, is_full)

    def _evident_mark(self, head: list[GridRow]) -> str | None:
        """The decimal mark, if the first rows leave no doubt. Otherwise pandas converts nothing."""
        numbers = [cell for row in head for cell in row.cells[:100] if cells.is_number(cell)]
        seen = set(re.findall("[.,]", "".join(numbers)))
        if seen <= {"."} and self.point_is_usual and all("." in cells.marks_of(n) for n in numbers):
            return "."
        certain = {marks[0] for marks in map(cells.marks_of, numbers) if len(marks) == 1}
        return seen.pop() if len(seen) == 1 and certain == seen else None

    def _parse(
        self, start: int, names: list[str], dtypes: dict[str, Any], mark: str, lines: int
    ) -> pd.DataFrame:
        """The body by pandas. `dtypes` names the columns of text."""
        stream = io.BytesIO(self.content)
        stream.seek(start)
        # In a column of text, NA may be a label. A set of such words for each column is slow in a
        # wide table, so there a space, which is trimmed later, hides them from pandas.
        options: dict[str, Any] = (
            {"na_values": cells.MISSING, "converters": dict.fromkeys(dtypes, " {}".format)}
            if len(names) > max(lines, 100)
            else {
                "na_values": {n: [""] if n in dtypes else cells.MISSING for n in names},
                "dtype": dtypes,
            }
        )
        is_padded = f"{self.delimiter} ".encode() in self.content[start : start + 2**20]
        with warnings.catch_warnings(action="ignore"):  # that a column has numbers and text
            frame = pd.read_csv(
                stream,
                sep=r"\s+" if self.delimiter == SPACES else self.delimiter,
                names=names,
                index_col=False,
                decimal=mark,
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=is_padded or lines < LONG,
                low_memory=False,
                chunksize=max(_CHUNK_CELLS // len(names), 1000) if lines >= LONG else None,
                **options,
                **EXACT,
            )
            if not isinstance(frame, pd.DataFrame):
                return _joined(frame, lines)
        return _in_blocks(frame) if len(names) > 100 else frame

    def _unsplit_row(self, skipped: int, width: int, header: GridRow) -> SimoutError:
        """Find the row at which pandas stopped."""
        row = header
        for row in self.rows():
            if row.first > skipped and (any(row.cells[width:]) or len(row.cells) > width + 1):
                return self._too_wide(row.first, len(row.cells), header)
        is_found = row.last >= self.content.rstrip().count(b"\n") + 1
        return self.source.error(
            "A quote is never closed. If the file was cut off, delete its last line.",
            row.first if is_found else row.last + 1,
        )

    def _too_wide(self, line: Hashable, fields: int, header: GridRow) -> SimoutError:
        return self.source.error(
            f"This row has {fields} fields, but the header on line {header.first} has "
            f"{len(header.cells)}. Name every column, and quote any cell that holds the "
            f"delimiter {self.delimiter!r}.",
            line,
        )

    def _check_widths(
        self, frame: pd.DataFrame, skipped: int, header: GridRow, is_full: bool
    ) -> pd.DataFrame:
        """Raise an error for rows with too many fields, and warn about rows with too few."""
        width = len(header.cells)
        beyond = set(
            frame.iloc[:, width:].dropna(how="all").index if frame.shape[1] > width else ()
        )
        if lines := beyond - {row.first for row in self.head if row.is_comment}:
            raise self._too_wide(min(lines), frame.shape[1], header)
        width = max((i + 1 for i, name in enumerate(header.cells) if name), default=width)
        if is_full or not frame.iloc[:, width - 1].hasnans:
            return frame
        below = (row for row in self.rows() if row.first > skipped and not row.is_comment)
        short = [row for row in below if len(row.cells) < width]
        if short and short[-1].last == self.content.count(b"\n") + 1:
            self.source.warn(files.CUT_OFF, short.pop().first)
            frame = frame.iloc[:-1]
        if short := [row for row in short if not (row.filled == 1 and row.is_words)]:
            self.source.warn(
                f"This row has {len(short[0].cells)} fields, but the header has {width}. In every "
                "short row, the last values were read as missing. Check that no value has moved "
                "to the left.",
                short[0].first,
            )
        return frame


def _in_blocks(frame: pd.DataFrame) -> pd.DataFrame:
    """pandas keeps each parsed column apart, which slows every later step on a wide table."""
    others = frame.columns[(frame.dtypes != np.dtype(float)).to_numpy()]
    if len(others) > 10:
        return frame.copy()
    kept = {name: frame[name] for name in others}
    frame[others] = 0.0
    frame = pd.DataFrame(frame.to_numpy(), columns=frame.columns, copy=False)
    for name, column in kept.items():
        frame[name] = column
    return frame


def _joined(chunks: Iterable[pd.DataFrame], most_rows: int) -> pd.DataFrame:
    """The chunks are copied as they come. To keep them all first would double the memory."""
    columns: dict[Hashable, Any] = {}
    end = 0
    for chunk in chunks:
        start, end = end, end + len(chunk)
        for name, column in chunk.items():
            if isinstance(column.dtype, pd.CategoricalDtype):
                columns.setdefault(name, []).append(
                    column.cat.set_categories(
                        column.cat.categories.astype(object), rename=True
                    ).array
                )
                continue
            values = column.to_numpy(dtype=object if column.dtype == bool else None)
            whole = columns[name] if start else np.empty(most_rows, values.dtype)
            columns[name] = whole.astype(np.result_type(whole, values), copy=False)
            columns[name][start:end] = values
    series = {
        name: pd.Series(union_categoricals(own))
        if isinstance(own, list)
        else pd.Series(own[:end], dtype=own.dtype, copy=False)
        for name, own in columns.items()
    }
    return pd.DataFrame(series, copy=False)


def _changed_by_parser(frame: pd.DataFrame, texts: set[str], content: bytes) -> set[str]:
    """The columns that the first rows wrongly showed to be plain numbers."""
    floats = frame.select_dtypes(float)
    values = floats.to_numpy()
    size = np.fmax(np.fmax.reduce(values, initial=0), -np.fmin.reduce(values, initial=0))
    # An empty line turns integers into floats, which are exact only up to 2**53.
    changed = set(floats.columns[(size >= 2**53) & (size <= 2**64)])
    if _PANDAS < (3, 0) and b"%d" % -(2**63) in content:  # which is read as missing
        changed |= set(floats.columns)
    # Where other cells are not plain numbers, NA may be a label, and 1.234 above a thousand.
    for name in set(cells.columns_of_kind(frame, "O")) - texts:
        some = [str(cell) for cell in cells.sample(frame[name]).dropna()]
        if len(frame) < LONG or not all(
            any(p.fullmatch(t) for p in _PLAIN_NUMBER.values()) for t in some
        ):
            changed.add(name)
    return changed - {""}


def _count(content: bytes, start: int, characters: str) -> list[int]:
    """How often each character occurs, several times as fast as `bytes.count` finds it."""
    codes, size = np.frombuffer(content, np.uint8), 2**17
    counts = np.zeros(len(characters), dtype=np.int64)
    for piece in (codes[at : at + size] for at in range(start, len(codes), size)):
        counts += [np.count_nonzero(piece == ord(each)) for each in characters]
    return counts.tolist()


def _columns_of_words(names: list[str], head: list[GridRow]) -> set[str]:
    columns = itertools.zip_longest(*(row.cells for row in head), fillvalue="")
    return {
        name
        for name, some in zip(names, columns, strict=False)
        if not any(map(cells.is_number, some)) and not cells.MISSING.issuperset(some)
    }


def _columns_of_few_names(names: list[str], head: list[GridRow]) -> set[str]:
    columns = zip(names, *(row.cells for row in head), strict=False)
    return {n for n, *some in columns if len(set(some)) <= 20 and cells.are_names(some)}


def _tidied(column: cells.Column) -> cells.Column:
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, labels = pd.factorize(np.array([*map(cells.tidy, column.cat.categories)], object))
        order = natural_order(pd.Index(labels, dtype=object))
        own = column.cat.codes.to_numpy()
        ranks = np.append(np.append(np.argsort(order), -1)[codes], -1).astype(own.dtype)
        coded = pd.Categorical.from_codes(ranks[own], pd.Index(labels[order], dtype=object))
        return pd.Series(coded, column.index, copy=False)
    return cells.each_distinct(column, cells.tidy)


def _with_numbers(column: cells.Column, mark: str) -> cells.Column:
    """In a long table, one word makes pandas keep a whole chunk of numbers as text."""
    values = column.to_numpy(dtype=object, copy=True)
    plain, places = _PLAIN_NUMBER[mark].fullmatch, cells.are_texts(values)
    values[places] = [
        float(t.replace(",", ".")) if plain(t) else cells.tidy(t) for t in values[places]
    ]
    return pd.Series(values, column.index, object)


def from_text(content: bytes, source: InputFile) -> TextGrid:
    """The text, split by the delimiter that gives most lines equally many cells."""
    if declared := _DECLARED.match(content):  # Excel's first line
        return TextGrid(source, content, declared[1].decode())
    split = {each: TextGrid(source, content, each) for each in [*_DELIMITERS, SPACES]}
    if b',""' in content[:100_000] and (inner := unwrapped(split[","])):
        return inner
    shares = {each: _consistency(grid.head) for each, grid in split.items()}
    best, whole = max(_DELIMITERS, key=shares.__getitem__), split["\t"].head
    body = [row.cells[0] for row in whole[len(whole) // 2 :]]

    def has_one_name(rows: list[GridRow]) -> bool:
        names = [row for row in rows if row.is_words]
        return bool(names) and "," not in names[-1].cells[0]

    def values(delimiter: str) -> int:
        return sum(cells.is_value(cell) for row in split[delimiter].head for cell in row.cells)

    are_numbers = all(map(cells.is_value, body))
    if (best == "," and are_numbers and has_one_name(whole)) or (
        len(whole) > 1 and all(map(cells.is_quantity, body)) and has_one_name(whole[:1])
    ):
        return split["\t"]  # one column, of cells such as 1,5 or 4 min
    # A table aligned with spaces may have commas or semicolons in its cells.
    if shares[best] and not (shares[SPACES] > shares[best] and values(SPACES) > values(best)):
        return split[best]
    has_numbers = any(not row.is_words for row in split[SPACES].head if len(row.cells) > 1)
    is_grouped = are_numbers and shares[SPACES] < 1  # 1 234.5
    return split[SPACES if shares[SPACES] and has_numbers and not is_grouped else "\t"]


def unwrapped(grid: CellGrid) -> TextGrid | None:
    """The lines of a CSV file that a spreadsheet has put each into a single cell."""
    later = grid.head[len(grid.head) // 2 :]
    if not (later and all(row.filled == 1 and ',"' in row.cells[0] for row in later)):
        return None
    return TextGrid(grid.source, "".join(f"{row.cells[0]}\n" for row in grid.rows()).encode(), ",")


def _consistency(head: list[GridRow]) -> float:
    """The fraction of rows with the usual width of the later rows, or 0 if that width is 1."""
    widths = [len(row.cells) for row in head if not row.is_comment]
    later = Counter(widths[len(widths) // 2 :])
    usual = max(later, key=lambda width: (later[width], width), default=1)
    return widths.count(usual) / len(widths) if usual > 1 else 0
