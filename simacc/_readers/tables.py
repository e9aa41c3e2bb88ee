"""Where a table starts and ends among the cells: its header, units, notes and summary rows."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Collection, Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from simacc._data.frames import summary_rows
from simacc._data.roles import named_like_rep, named_like_summary, role_of
from simacc._errors import Message, SimoutError, plural
from simacc._readers import cells, files
from simacc._readers.grids import CellGrid, GridRow, is_comment
from simacc._readers.records import PLAIN, RawTable, excerpt, quoted

_UNNAMED = re.compile(r"(Unnamed: \d+)?")
_STATISTIC = re.compile(
    r"(?<![a-z])(CI|conf\w*|mean|average|avg|total|std|dev\w*|error)(?![a-z])", re.IGNORECASE
)
_LAST_ROWS = 200  # that are searched for totals and footnotes
_MOST_SEARCHED = 500_000  # cells; larger tables are not kept by hand


class TableBody:
    """The rows below a header. In `frame`, columns that are not plain numbers are still objects."""

    def __init__(
        self,
        grid: CellGrid,
        header: GridRow,
        *,
        named: bool = True,
        labels: Collection[str] = (),  # columns of labels, even if they look like numbers
        ragged: bool = False,  # the format's rows are known to differ in length
    ) -> None:
        self.grid, self.source, self.header = grid, grid.source, header
        skipped = header.last if named else header.first - 1
        head = [row for row in grid.head if row.first > skipped]
        width = max(len(row.cells) for row in [header, *head])
        files.check_size(self.source.name, 1, width)
        self.names, self.unnamed = self._column_names(header.cells if named else [], width)
        asked = self.source.request.names
        labels = {*labels, *map(str, [*asked.by, *asked.roles.get("system", ())])}
        self.labels = {name for name in self.names if name in labels or role_of(name) == "system"}
        if named and self._has_row_of_units(head):
            skipped = head[0].last
        frame = grid.body(skipped, self.names, self.labels, header, ragged)
        self.frame = self._data_rows(_without_empty_rows(frame))
        if self.frame.empty:
            raise self.source.error("There are no rows below the header.", header.first)

    def typed(self) -> tuple[pd.DataFrame, dict[Hashable, Message]]:
        """The typed frame without empty unnamed columns, and the errors of unreadable columns."""
        empty = [name for name in self.unnamed if not self.frame[name].count()]
        return cells.typed(
            self.frame.drop(columns=empty) if empty else self.frame,
            self.source,
            self.labels,
            self.grid.units,
            point_is_usual=self.grid.point_is_usual,
        )

    def with_numbers(self, names: list[str]) -> pd.DataFrame:
        """The typed frame of a format in which these columns must be numbers."""
        frame, unreadable = self.typed()
        for name in names:
            if frame[name].dtype.kind not in "iuf":
                why = unreadable.get(name, self.source.about(f"{name!r} holds no numbers."))
                raise SimoutError(*why.parts)
        return frame

    def as_log(self) -> RawTable:
        """The table without the row numbers that pandas and R write in an unnamed column."""
        frame, unreadable = self.typed()
        asked = self.source.request.names
        numbers = [
            name
            for name in self.unnamed
            if name in frame
            and name not in [*asked.keys, *(asked.values or [])]
            and _numbers_rows(frame[name], is_first=name == frame.columns[0])
        ]
        return RawTable(PLAIN, frame.drop(columns=numbers) if numbers else frame, unreadable)

    def _column_names(self, given: list[str], width: int) -> tuple[list[str], list[str]]:
        given = [" ".join(name.split()) for name in given] + [""] * (width - len(given))
        given[0] = given[0].removeprefix("# ")
        blank = [bool(_UNNAMED.fullmatch(name)) for name in given]
        wanted = [f"column {i + 1}" if blank[i] else name for i, name in enumerate(given)]
        names = self.source.distinct("Columns", wanted, self.header.first)
        return names, list(itertools.compress(names, blank))

    def _has_row_of_units(self, head: list[GridRow]) -> bool:
        """Take the units from a row of words under the header, if one is above numbers."""
        if len(head) < 2 or not head[0].is_words or head[0].is_comment:
            return False
        found: dict[str, str] = {}
        columns = itertools.zip_longest(*(row.cells for row in head[:20]), fillvalue="")
        for name, (text, *below) in zip(self.names, columns, strict=False):
            under = [cell for cell in below if cell not in cells.MISSING][:3]
            is_numeric = under and all(cells.is_value(c) or cells.is_duration(c) for c in under)
            if is_numeric and text not in {*cells.MISSING, name} and name not in self.labels:
                found[name] = text
        if not any(map(cells.unit_in, found.values())):
            return False
        self.grid.units |= {
            n: cells.unit_in(t) or t for n, t in found.items() if role_of(n) != "rep"
        }
        return True

    def _data_rows(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Drop comments, repeated headers, and any footnotes or totals at the end."""
        texts = cells.columns_of_kind(frame, "O")
        if not texts:
            return frame
        first, name = frame[texts[0]], texts[0]
        words = cells.texts_in(first).unique() if first.dtype == object else first.cat.categories
        odd = [word for word in words if word == name or is_comment(word)]
        rows = frame[first.isin(odd)].astype(object) if odd else frame.iloc[:0]
        is_header = (rows[texts] == texts).sum(axis=1) == max(
            len(self.names) - len(self.unnamed), 1
        )
        if is_header.any():
            self.source.warn(
                "The header is repeated, and the tables were read as one. If they are different "
                "runs and no column identifies the run, put each table in its own file.",
                is_header.idxmax(),
            )
        dropped = [*rows.index[is_header], *self._comments(rows[rows[name] != name])]
        data = frame.drop(index=dropped) if dropped else frame
        data = data.iloc[: len(data) - self._footnotes(data)]
        if len(data) == len(frame):
            return frame
        coded = [name for name in texts if frame[name].dtype != object]
        return data.assign(**{name: data[name].cat.remove_unused_categories() for name in coded})

    def _comments(self, rows: pd.DataFrame) -> list[Hashable]:
        """A row that starts with a label such as '# 1' has every field and a value."""
        filled, width = rows.notna().sum(axis=1), len(self.header.cells)
        sparse = set(rows.index[filled * 2 <= max(width, 2)])
        if (filled[list(sparse)] > 1).any():
            marked = (row for row in self.grid.rows() if row.is_comment)
            labels = {
                cells.tidy(r.cells[0]) for r in marked if len(r.cells) >= width and not r.is_words
            }
            sparse -= set(rows.index[rows.iloc[:, 0].isin(labels)])
        return list(sparse)

    def _footnotes(self, frame: pd.DataFrame) -> int:
        """How many of the last rows start with a word, and are a summary or a note."""
        tail = frame.iloc[-_LAST_ROWS:]
        values, words = tail.to_numpy(dtype=object), list[str]()
        is_filled = pd.notna(values)
        for i in range(len(tail) - 1, 0, -1):
            place = int(is_filled[i].argmax())
            word, column = values[i, place], frame.iloc[: len(frame) - len(words), place]
            if not isinstance(word, str) or cells.is_value(word) or word in cells.MISSING:
                break
            is_footer = (
                named_like_summary(word)
                or (is_filled[i].sum() == 1 and frame.iloc[0].count() > 1)
                or self._is_in_summary(column.iloc[-_LAST_ROWS:].dropna())
            )
            if not is_footer or (column == word).sum() > 1:
                break
            words.insert(0, word)
        if words:
            rows = f"row {excerpt(words[0])}, which looks"
            self.source.warn(
                f"Left out the {rows if len(words) == 1 else f'rows {quoted(words)}, which look'} "
                "like a summary or a footnote.",
                tail.index[-len(words)],
            )
        return len(words)

    def _is_in_summary(self, column: cells.Column) -> bool:
        """Whether a column of numbers ends in labels such as '95% CI', set apart or with 'Mean'."""
        ending = list(itertools.takewhile(lambda c: not cells.is_number(c), column.iloc[:-20:-1]))
        above = column.iloc[: -len(ending)]
        if len(above) < 2 or not all(map(cells.is_number, above.iloc[-20:])):
            return False
        is_apart = (
            column.index[len(above)] > above.index[-1] + 1
            and len(above) > above.index[-1] - above.index[0]
        )
        is_named = any(named_like_summary(word) or _STATISTIC.search(str(word)) for word in ending)
        return is_named or (is_apart and column.name not in self.labels)


def _without_empty_rows(frame: pd.DataFrame) -> pd.DataFrame:
    maybe_empty = frame.iloc[:, -1].hasnans and frame.iloc[:, 0].hasnans
    return frame.dropna(how="all") if maybe_empty else frame


def _numbers_rows(column: cells.Column, *, is_first: bool) -> bool:
    """Elsewhere than in front, distinct numbers may be results, so they must count from 0 or 1."""
    if column.dtype.kind != "i":
        return False
    counts = column.min() in (0, 1) and column.max() - column.min() == len(column) - 1 > 1
    return bool(is_first or counts) and column.is_unique


def read(grid: CellGrid, header: GridRow | None = None) -> RawTable:
    """A plain table, in which the roles are found from the columns or given by the caller."""
    source = grid.source
    if header is None and (stacked := _stacked_header(grid.head)):
        raise source.error(
            "The header has several rows, as pandas writes for columns with several levels. Give "
            "each column a single name, or read it with pandas and use its accessor, .simout.",
            stacked.first,
        )
    start, named = (header, True) if header else _find_header(grid.head)
    if not named:
        source.warn(
            "This row holds numbers, so it was read as data, and the columns are called "
            "'column 1' and so on. If it is the header, use names that are not numbers.",
            start.first,
        )
    above = [row for row in grid.head if row.first < start.first]
    if numbers := [row for row in above if not (row.is_words or row.is_comment)]:
        source.warn(
            f"Left out {excerpt(' '.join(numbers[0].cells).strip())} and everything else above "
            f"line {start.first}, where the table seems to start.",
            numbers[0].first,
        )
    table = TableBody(grid, start, named=named)
    if named and table.unnamed == table.names[1:] == ["column 2"]:
        return _times_and_values(table)
    _drop_side_notes(table)
    log = table.as_log() if named else RawTable(PLAIN, *table.typed())
    return replace(log, frame=_without_summaries(log.frame, table))


def _find_header(head: list[GridRow]) -> tuple[GridRow, bool]:
    """The first row of the table, below any title, and whether it contains column names."""
    marked = list(itertools.takewhile(lambda row: row.cells[0] == "#", head))
    below = [row for row in head if row.cells[0] != "#"]
    is_numpy = marked and below and marked[-1].is_words and not below[0].is_words
    if is_numpy and all(len(row.cells) == len(marked[-1].cells) - 1 for row in below):
        return replace(marked[-1], cells=marked[-1].cells[1:]), True  # such as `# wait cost`
    plain = [row for row in head if not row.is_comment] or head
    data = [row for row in plain if not row.is_words] or plain
    width = max(row.filled for row in data)
    start = next(row for row in data if 2 * row.filled > width)
    for candidates in (plain, head):  # NumPy writes its header as a comment
        words = [row for row in candidates if row.is_words and row.last < data[-1].first]
        above = [row for row in words if row.last < start.first]
        if width == 1 and above:
            return above[-1], True
        best = max(words, key=lambda row: row.filled, default=None)
        if best is None or any(row.last < best.first and row.filled >= best.filled for row in data):
            continue
        # Some columns may lack names, as the row numbers that pandas writes do.
        if 2 * best.filled > width or (best.last + 1 == start.first and len(best.cells) >= width):
            return best, True
    return start, _names_among_numbers(start, [row for row in data if row.first > start.first])


def _names_among_numbers(first: GridRow, below: list[GridRow]) -> bool:
    """Whether a row with numbers is a header, such as `rep,1,2,3` or `0,1,2`."""
    if len(first.cells) > 1 and first.cells == [str(i) for i in range(len(first.cells))]:
        return True
    columns = zip(first.cells, *(row.cells for row in below[:5]), strict=False)
    return first.is_words or any(
        (name == "" if i == 0 and name in cells.MISSING else name not in cells.MISSING)
        and not cells.is_value(name)
        and (any(map(cells.is_value, values)) or role_of(name) == "system")
        for i, (name, *values) in enumerate(columns)
    )


def _stacked_header(head: list[GridRow]) -> GridRow | None:
    """The last row of a header of several rows, as pandas writes for MultiIndex columns."""
    above = list(itertools.takewhile(lambda row: row.is_words, head))
    if not 3 <= len(above) < len(head):
        return None
    alike = len({len(row.cells) for row in [*above[-3:], head[len(above)]]}) == 1
    ends = [bool(row.cells[-1]) for row in above[-3:]]
    return above[-1] if alike and ends == [True, True, False] else None


def _times_and_values(table: TableBody) -> RawTable:
    """OMNeT++ exports a vector as times and values, with its name above the times."""
    frame, unreadable = table.typed()
    if frame.shape[1] < 2 or unreadable or not frame.iloc[:, 0].is_monotonic_increasing:
        return RawTable(PLAIN, frame, unreadable)
    table.source.warn(
        "The second column has no name. It was read as the values, and the first as their times.",
        table.header.first,
    )
    name = table.names[0] if table.names[0].casefold() != "time" else "value"
    return RawTable(PLAIN, frame.set_axis(["time", name], axis=1), obs="time")


def _drop_side_notes(table: TableBody) -> None:
    """Leave out the notes and boxes of totals that people keep to the right of a table."""
    frame, names, request = table.frame, table.names, table.source.request
    if not 0 < len(table.unnamed) < len(names):
        return
    first = next(i for i, name in enumerate(names) if name not in table.unnamed)
    gap = next((n for n in names[first:] if n in table.unnamed and not frame[n].count()), names[-1])
    beside = names[names.index(gap) + 1 :]
    if not any(map(named_like_summary, [*beside, *frame[beside].iloc[:20].to_numpy().ravel()])):
        beside = list(itertools.takewhile(table.unnamed.__contains__, reversed(names)))[::-1]
    filled = frame[beside].notna()
    is_asked = set(beside) & {*request.names.keys, *(request.chosen([*beside]) or [])}
    if is_asked or not (filled.any(axis=None) and (2 * filled.sum() < len(frame)).all()):
        return
    note = frame[beside].dropna(how="all").iloc[0].dropna()
    table.source.warn(
        f"Left out {excerpt(note.iloc[0])} and the other cells to the right of the table, as "
        "notes. If they are data, put them in named columns of the table.",
        note.name,
    )
    table.unnamed = [name for name in table.unnamed if name not in beside]
    table.frame = frame.drop(columns=beside).dropna(how="all")


def _without_summaries(frame: pd.DataFrame, table: TableBody) -> pd.DataFrame:
    """Leave out last rows that hold statistics of those above, such as a mean without a label."""
    if frame.size > _MOST_SEARCHED or (numbers := frame.select_dtypes("number", "timedelta")).empty:
        return frame
    tail = frame.iloc[-summary_rows.MOST_ROWS - 1 :]
    # A row is set apart by an empty line, or by leaving blank a column that was always filled.
    is_key = frame.shape[1] > 1 and not frame.iloc[: -len(tail) or 3, 0].hasnans
    is_apart = (np.diff(tail.index) > 1) | (tail.iloc[1:, 0].isna().to_numpy() & is_key)
    gaps = (len(frame) - len(tail) + 1 + np.flatnonzero(is_apart)).tolist()
    values = numbers.iloc[:, :200].to_numpy(dtype=float)  # more columns would add nothing
    if n := summary_rows.count(values, gaps):
        table.source.warn(
            f"Left out the last {plural(n, 'row')}, from this line on, as a summary: they hold the "
            "mean, sum or standard deviation of the rows above.",
            frame.index[-n],
        )
        return cells.with_integers(frame.iloc[:-n].dropna(axis=1, how="all"))
    if len(values) >= 5:  # one short number that equals the mean is too little to drop its row
        above, last = values[:-1], values[-1]
        is_mean = (
            np.isclose(last, above.mean(axis=0), 1e-9, 0)
            & (last % 1 > 0)
            & (above != last).all(axis=0)
        )
        if is_mean.any():
            table.source.warn(
                f"The last value of {excerpt(numbers.columns[is_mean.argmax()])} is the mean of "
                "those above it, and was read as data. If it is a summary, delete the row.",
                frame.index[-1],
            )
    return frame


def read_groups(grid: CellGrid) -> RawTable | None:
    """A table with a heading above each group of columns, as merged cells give.

    The groups become systems. If that role is taken, they become part of the names.
    """
    for top, header in itertools.pairwise(grid.head[:20]):
        if header.is_words and top.last + 1 == header.first and (found := _headings(top, header)):
            break
    else:
        return None
    asked = grid.source.request.names
    if _stacked_header(grid.head) or any(str(n).endswith(" (2)") for n in asked.values or []):
        return None  # the caller may tell the repeated names apart by their numbers
    names = [f"{group} {name}".strip() for group, name in found]
    log = read(grid, replace(header, first=top.first, cells=names))
    groups = list(dict.fromkeys(group for group, _ in found if group))
    role = "rep" if all(map(named_like_rep, groups)) else "system"
    flat = {name: heading for name, heading in zip(names, found, strict=True) if heading[0]}
    short: dict[Hashable, str] = {name: own for name, (_, own) in flat.items()}
    shared = log.columns_but(*flat)
    if (
        role in asked.roles
        or any(role_of(name) == role for name in [*shared, *short.values()])
        or set(shared) & set(short.values())
        or any(name in flat or name == "columns" for name in [*asked.keys, *(asked.values or [])])
        or not all(name in log.frame for name in flat)
    ):
        return log
    parts = []
    for group in groups:
        own = [name for name, (its, _) in flat.items() if its == group]
        part = log.frame[[*shared, *own]].dropna(how="all", subset=own)
        parts.append(part.rename(columns=short).assign(**{role: group}))
    frame = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
    frame[role] = pd.Categorical(frame[role], frame[role].unique(), ordered=True)
    grid.source.fact(f"The headings {quoted(groups)} were read as the {role} axis.")
    stated, grid.units = grid.units, {}
    for key, unit in stated.items():
        if grid.units.setdefault(short.get(key, key), unit) != unit:
            raise grid.source.error(f"{quoted([key])} has another unit than in the other groups.")
    unreadable = {short.get(name, name): why for name, why in log.unreadable.items()}
    return replace(log, frame=frame, unreadable=unreadable)


def _headings(top: GridRow, header: GridRow) -> list[tuple[str, str]] | None:
    """Each column's group, or '', and its own name, if the upper row tells repeated names apart."""
    own = [" ".join(cell.split()) for cell in header.cells]
    repeated = [name for name, count in Counter(own).items() if name and count > 1]
    if not repeated or top.is_comment:
        return None
    first, group, found = own.index(repeated[0]), "", []
    for i, (above, name) in enumerate(itertools.zip_longest(top.cells, own, fillvalue="")):
        above = " ".join(above.split())
        if i < first:  # a key, whose name may be in either row
            found.append(("", name or above))
            continue
        # Each group starts with the same name, or else the headings are not above their starts.
        if (above not in ("", group)) != (name == repeated[0]):
            return None
        group = above or group
        found.append((group, name) if name else ("", ""))
    named = [heading for heading in found if heading[1]]
    return found if len(set(named)) == len(named) else None
