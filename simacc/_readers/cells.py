"""From cells to typed columns: numbers, units, durations and dates.

pandas does the parsing. The patterns here say which cells it is given, and settle what it cannot
know, such as whether 1.234 is above a thousand.
"""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from simacc._data.roles import is_named, role_of
from simacc._errors import Fix, Message
from simacc._readers.records import InputFile, excerpt

Column: TypeAlias = "pd.Series[Any]"

MISSING = frozenset(
    ["", "NA", "N/A", "n/a", "na", "#N/A", "<NA>", "NaN", "nan", "-nan", "NAN", "NaT"]
) | {"null", "NULL", "None", "-", "--", "\N{EN DASH}", "\N{EM DASH}", ".", "?"}
DECIMAL_COMMA = "A comma is the decimal mark."
_BOOLEANS = {"true": 1.0, "false": 0.0}
_OTHER_COLUMNS = ("choose other columns with ", Fix(values=...), ".")
_EITHER_MARK = (Fix(decimal="."), " or ", Fix(decimal=","), ".")

# Numbers

_GROUP_SEPARATOR = "[ '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}]"
_OTHER_MARK = {".": ",", ",": "."}
_NUMBER_WITH = {
    mark: re.compile(
        rf"[-+]?(?:(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:(?:[{other}]|{_GROUP_SEPARATOR})[0-9]{{3}})+)"
        rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?|(?ai:inf|infinity))"
    )
    for mark, other in _OTHER_MARK.items()
}
# A number with something attached, which is a faulty number and no label.
_DECORATED = re.compile(
    r"(?!\d\d?\.\d\d?\.\d{2,4}$|\d+(?:\.\d+){3}$)"  # a date, or a network address
    r"[-+(<>~$€£' ]*\d[\d.,]*(?: ?[%$€£)]|[.,]\d+ ?\[?[^\W\d][\w/]{0,7}\]?)?"
)
_INTEGER = re.compile(r"[-+]?\d{1,20}")
_WORD = re.compile(r"[^\W\d][\w -]*")
_MOST_STRAYS = 2  # words among numbers; more of them are no slip


def marks_of(text: str) -> list[str]:
    """The decimal marks under which a cell is a number."""
    text = text.replace("\N{MINUS SIGN}", "-")
    return [mark for mark, pattern in _NUMBER_WITH.items() if pattern.fullmatch(text)]


def is_number(cell: object) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, int | float | np.number)
    return bool(_NUMBER_WITH["."].fullmatch(cell) or marks_of(cell))


def to_float(text: str, mark: str) -> float:
    """The value of a cell that is a number with this decimal mark."""
    plain = re.sub(f"[{_OTHER_MARK[mark]}]|{_GROUP_SEPARATOR}", "", text)
    return float(plain.replace(mark, ".").replace("\N{MINUS SIGN}", "-"))


def is_count(text: str) -> bool:
    """Whether the text is a non-negative integer that fits in 64 bits."""
    return text.isdecimal() and len(text) <= 18


def is_value(text: str) -> bool:
    """Whether a cell holds data rather than a name."""
    if text[:1].isalpha():  # the quick way, for the names of a wide table
        return text.lower() in ("inf", "infinity", *_BOOLEANS)
    return is_number(text) or bool(_CLOCK.fullmatch(text))


def is_duration(text: str) -> bool:
    return bool(_DURATION.fullmatch(text))


def is_quantity(text: str) -> bool:
    """Whether a cell is a number with a unit, or a duration."""
    return bool(split_unit(text)) or is_duration(text)


def _looks_numeric(text: str) -> bool:
    return is_number(text) or bool(_DECORATED.fullmatch(text))


# Text


def plain_text(text: str) -> str:
    """The text in one spelling of its spaces and accents."""
    if not text.isascii():
        visible = text.replace("\ufeff", "").replace("\u200b", "").encode(errors="replace").decode()
        text = unicodedata.normalize("NFC", visible)
    return " ".join(text.split())


def tidy(cell: object) -> Any:
    """A cell with plain text, or NaN if it is blank."""
    return (plain_text(cell) or np.nan) if isinstance(cell, str) else cell


def unquoted(label: Any) -> Any:
    """NetLogo and OMNeT++ write the quotes around a string parameter."""
    return label[1:-1] if isinstance(label, str) and re.fullmatch('"[^"]+"', label) else label


def texts_in(column: Column) -> Column:
    """The cells that are text. A column may also hold cells that have their type already."""
    return column[are_texts(column.to_numpy())]


def are_texts(values: Any) -> Any:
    return np.frompyfunc(isinstance, 2, 1)(values, np.array(str)).astype(bool)


def are_names(texts: Collection[str]) -> bool:
    """Whether these are labels such as `urgent` or `node 2`, which need no conversion."""
    texts = [text for text in texts if text not in MISSING]
    is_name = all(_NAME.fullmatch(text) and not split_unit(text) for text in texts)
    return is_name and not all(text.lower() in _BOOLEANS for text in texts)


def each_distinct(texts: Column, convert: Callable[[str], object]) -> Column:
    """The converted texts, as objects. Most columns of text repeat a few."""
    codes, distinct = pd.factorize(texts.to_numpy(dtype=object))
    converted = np.fromiter([*map(convert, distinct), np.nan], object)
    return pd.Series(converted[codes], texts.index, dtype=object)


_NAME = re.compile(r"[^\W\d]\D*\d{0,4}")

# Units

_CURRENCY = r"(?:[A-Z]{1,2})?\$|[€£¥₹₩₽₺]|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|INR|BRL|SEK|NOK|DKK|PLN"
_SIMPLE = (
    r"[nuµμm]?s|(?i:(?:milli)?sec(?:ond)?s?|min(?:ute)?s?|hours?|hrs?|days?|weeks?|years?|ticks?)"
    r"|[hd]|[ncmk]?m|mi|ft|[mk]?g|t|lbs?|m?[lL]|[kMG]?(?:Wh?|J|Hz|B|bit|bps|Pa)|bytes?|bits?|dBm?"
    rf"|hh?:mm(?::ss)?|mm?:ss|°[CF]?|K|mol|bar|mph|kph|pcs|{_CURRENCY}"
)
_UNIT = re.compile(rf"%|(?:{_SIMPLE})[23²³]?|\w+/(?:{_SIMPLE})[23²³]?|(?:{_SIMPLE})/[^\W\d]+")
_BRACKETED = re.compile(r"\[([^\[\]]+)\]|\(([^()]+)\)")
_WITH_UNIT = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+\u2212]?)(?:(?P<before>{_CURRENCY}) ?(?P<late_sign>[-\u2212]?))?"
    r"(?P<digits>[.,]?\d(?:[\d.,' \u2019]*\d)?(?:[eE][-+]?\d+)?+)"
    r"(?P<gap> ?)(?P<after>\[[^\[\]]+\]|[^\d\s.,:()\[\]+-][^\s:()]{0,19})?(?(open)\))"
)
_CODE = re.compile(r"\d+[A-Za-z]{1,2}")
_SPELLINGS = {
    **dict.fromkeys(["sec", "secs", "second", "seconds"], "s"),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], "min"),
    **dict.fromkeys(["hr", "hrs", "hour", "hours"], "h"),
    **{"day": "d", "days": "d", "week": "weeks", "year": "years"},
}


def unit_in(text: str) -> str | None:
    """The unit in a cell that holds nothing else, such as 'min' or '[patients]'."""
    if found := _BRACKETED.fullmatch(text):
        return found[1] or found[2]
    return text if _UNIT.fullmatch(text) else None


def split_unit(text: str, *, any_word: bool = False) -> tuple[str, str] | None:
    """The number and the unit of a cell such as '4 min' or '($1.50)', or None if it has no unit.

    An unknown word counts only with `any_word`, because '2 servers' is usually a label.
    """
    found = _WITH_UNIT.fullmatch(text)
    if found is None or bool(found["before"]) == bool(found["after"]):
        return None
    written = (found["before"] or found["after"]).removesuffix(".")
    unit = unit_in(written) or (written if any_word and found["gap"] else None)
    signs = found["sign"] + (found["late_sign"] or "")
    if unit is None or (found["open"] and (signs or not re.fullmatch(_CURRENCY, unit))):
        return None
    # Accountants put a negative amount in parentheses.
    return ("-" if found["open"] else signs) + found["digits"], _SPELLINGS.get(unit.lower(), unit)


# Durations and dates

_CLOCK = re.compile(r"(?:\d+ days? )?\d+:\d\d:\d\d(?:\.\d+)?")
_AMOUNT = r"(\d+(?:\.\d+)?)"
_THREE_PARTS = re.compile(
    r"(-?)(?:(\d+)(?: ?d(?:ays?)?,? \+?|[.:]))?(\d+:\d\d:\d\d(?:[.,]\d+)?)"  # days and a clock
)
_TWO_PARTS = re.compile(r"(-?)(\d+):([0-5]\d(?:[.,]\d+)?)")
_IN_WORDS = re.compile(
    rf"(?:{_AMOUNT} ?d(?:ays?)?,? ?)?(?:{_AMOUNT} ?h(?:(?:ou)?rs?)?,? ?)?"
    rf"(?:{_AMOUNT} ?m(?:in(?:ute)?s?)?,? ?)?(?:{_AMOUNT} ?s(?:ec(?:ond)?s?)?)?"
)
_ISO_DURATION = re.compile(
    rf"P(?=.*\d[DHMS])(?:(\d+)D)?(?:T(?:{_AMOUNT}H)?(?:{_AMOUNT}M)?(?:{_AMOUNT}S)?)?"
)
_DURATION = re.compile(  # one amount in words, such as 4 min, is a number with a unit
    rf"{_THREE_PARTS.pattern}|{_TWO_PARTS.pattern}|{_ISO_DURATION.pattern}"
    rf"|(?=.*[a-z] ?\d){_IN_WORDS.pattern}"
)
_FIRST_DAYS = re.compile(r"^1900-01-(\d\d)[T ]")  # how a spreadsheet shows 24 hours or more
_HOURS_FIRST = re.compile(r"(?<![a-z])hh?:mm(?!:)", re.IGNORECASE)
_MINUTES_FIRST = re.compile(r"(?<![a-z:])(mm?:ss|min:s)", re.IGNORECASE)
_ISO_DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d(?:[T ]\d\d?:\d\d.*)?")
_LOCAL_DATE = re.compile(r"^(\d\d?)([./-])(\d\d?)\2(\d{4}),?((?: \d\d?:\d\d.*)?)$")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_NAMED_DATE = re.compile(
    rf"(?:[a-z]{{3,9}},? )?(?:{_DAY}[ /-]{_MONTH}|{_MONTH}[ -]{_DAY})(?: \d\d:\d\d:\d\d)?"
    r",?[ /-]\d\d(?:\d\d)?(?:,? \d\d?:\d\d.*)?",
    re.IGNORECASE,
)
_JAVA_DATE = re.compile(r"^[A-Za-z]{3} ([A-Za-z]{3} \d\d \d\d:\d\d:\d\d) ([A-Z]{3,4}) (\d{4})$")


def durations(texts: Column, *, hours_first: bool = False) -> Column:
    """The durations, with NaT for any other text. `hours_first` reads 4:10 as 4:10:00."""

    def respelled(text: str) -> str:
        """pandas misreads 0:00:01,5 and PT1.5M, so it gets only the spellings that it knows."""
        text = _FIRST_DAYS.sub(r"\1 days ", text)
        if len(text) > 60:  # pandas would overflow
            return "NaT"
        if found := _THREE_PARTS.fullmatch(text):
            sign, days, clock = found[1], found[2], found[3].replace(",", ".")
            if days and sign and "d" not in text:  # only Python's sign is that of the days alone
                return f"-{int(days) * 24 + int(clock.split(':')[0])}:{clock.partition(':')[2]}"
            return f"{sign}{days} days {clock}" if days else sign + clock
        if found := _TWO_PARTS.fullmatch(text.replace(",", ".")):
            sign, *parts = found.groups()
            return sign + ("{}h {}min" if hours_first else "{}min {}s").format(*parts)
        if found := _IN_WORDS.fullmatch(text) or _ISO_DURATION.fullmatch(text):
            return "{} days {}h {}min {}s".format(*found.groups("0"))
        return "0s" if text == "0" else "NaT"

    return pd.to_timedelta(each_distinct(texts, respelled), errors="coerce")


def _java_dates(texts: Column) -> Column | None:
    """As in Thu Feb 24 00:01:15 CET 2022. Summer time becomes standard time, if both occur."""
    parts = texts.str.extract(_JAVA_DATE)
    dates = pd.to_datetime(parts[0] + " " + parts[2], format="%b %d %H:%M:%S %Y", errors="coerce")
    if dates.hasnans or parts[1].nunique() > 2:
        return None
    is_summer = parts[1].str.fullmatch(".+DT|[CEW]EST|BST") & (parts[1].nunique() == 2)
    return dates.mask(is_summer, dates - pd.Timedelta(hours=1))


def _dates(texts: Column, some: list[str]) -> Column | None:
    """The dates, or None if some cell is no date or no cell settles the order of day and month."""
    if all(map(_JAVA_DATE.fullmatch, some)):
        return _java_dates(texts)
    is_named = all(map(_NAMED_DATE.fullmatch, some))
    if all(map(_LOCAL_DATE.fullmatch, some)):
        orders = (r"\4-\3-\1\5", r"\4-\1-\3\5")
        parts = texts.str.extract(_LOCAL_DATE)[[0, 2]].astype(float)
        is_day = (parts > 12).any().tolist()
        if is_day[0] == is_day[1] or parts[0].hasnans:
            return None
        texts = texts.str.replace(_LOCAL_DATE, orders[is_day[1]], regex=True)
    elif not (is_named or all(map(_ISO_DATE.fullmatch, some))):
        return None
    zoned = bool(re.search(r"(Z|:\d\d(\.\d+)? ?[-+]\d\d:?\d\d)$", some[0]))
    layout = "mixed" if is_named or some[0].upper().endswith(("AM", "PM")) else "ISO8601"
    try:
        # pandas 2 only warns about mixed time zones, where pandas 3 raises a ValueError.
        with warnings.catch_warnings(action="error"):
            return pd.to_datetime(texts, format=layout, utc=zoned)
    except (ValueError, OverflowError, Warning):
        return None


# Columns


def typed(
    frame: pd.DataFrame,
    source: InputFile,
    labels: Collection[Hashable],
    units: dict[Hashable, str],
    *,
    point_is_usual: bool,
) -> tuple[pd.DataFrame, dict[Hashable, Message]]:
    """Convert the columns of objects. Also return an error message for each unreadable column.

    `labels` are the columns that name systems, where 'None' is a name and 1.10 differs from 1.1.
    The units that are found in the cells are added to `units`.
    """
    found: dict[Hashable, _WrittenNumbers | Column | Message] = {}
    name: Hashable
    for name in columns_of_kind(frame, "O"):
        if frame[name].dtype != object:  # labels that are stored as categories
            continue
        cells = found[name] = frame[name].dropna()
        if name not in labels:
            found[name] = _recognized(name, cells, source, units.get(name, ""))
        elif all(_looks_numeric(str(cell)) for cell in sample(cells)):
            found[name] = _WrittenNumbers.of(name, cells)

    written = [each for each in found.values() if isinstance(each, _WrittenNumbers)]
    known_marks = {each.marks[0] for each in written if len(each.marks) == 1}
    for each in written:
        name, numbers = each.name, each.read(known_marks, source, point_is_usual)
        if name in labels and (
            isinstance(numbers, Message) or numbers.nunique() < frame[name].nunique()
        ):
            numbers = frame[name]
        elif each.unit == "%" and not isinstance(numbers, Message):
            source.fact(f"The percentages in {excerpt(name)} were read as fractions.")
            numbers = numbers / 100
            units.pop(name, None)
        elif each.unit:
            units[name] = each.unit
        found[name] = numbers

    frame = frame.copy(deep=False)
    for name, column in found.items():
        if isinstance(column, pd.Series):
            frame[name] = (
                _as_text(frame[name]) if column.dtype == object else column.reindex(frame.index)
            )
            if column.dtype.kind in "mM":
                units.pop(name, None)
    unreadable = {name: each for name, each in found.items() if isinstance(each, Message)}
    return with_integers(frame), unreadable


def columns_of_kind(frame: pd.DataFrame, kind: str) -> list[str]:
    return list(frame.columns[[dtype.kind == kind for dtype in frame.dtypes]])


def with_integers(frame: pd.DataFrame) -> pd.DataFrame:
    """Convert whole floats to integers, so that an empty row does not turn rep 1 into 1.0."""

    def are_whole(values: Any) -> Any:
        return ((np.abs(values) < 2**53) & (values == np.trunc(values))).all(axis=0)

    first = frame.iloc[:100].select_dtypes([float, bool])  # a few rows rule out most columns
    likely = first.columns[are_whole(first.to_numpy(dtype=float))]
    whole = [name for name in likely if len(frame) <= 100 or are_whole(frame[name].to_numpy(float))]
    frame = frame.copy(deep=False)
    for name in whole:
        frame[name] = frame[name].to_numpy(dtype=np.int64)
    return frame


def _as_text(column: Column) -> Column:
    if pd.api.types.infer_dtype(column, skipna=True) == "string":
        return column
    return pd.Series([str(cell) for cell in column], column.index, object).where(column.notna())


def sample(cells: Column) -> Column:
    return cells.iloc[:: len(cells) // 200 + 1]


def _recognized(
    name: Hashable, cells: Column, source: InputFile, unit: str
) -> _WrittenNumbers | Column | Message:
    """Numbers still to be read, a converted column, an error, or the cells if they are text."""
    texts = texts_in(cells)
    if len(missing := texts.index[texts.isin(MISSING)]):
        cells = cells.drop(missing)
    if len(missing) == len(texts) and (inferred := cells.infer_objects()).dtype != object:
        return inferred.astype(float) if inferred.dtype == bool else inferred
    some = [str(cell) for cell in sample(cells)]

    def mostly(test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(text)) for text in some) >= len(some)

    if mostly(_CODE.fullmatch) and any(_CODE.fullmatch(t) and not split_unit(t) for t in some):
        return cells  # among labels such as 1A and 1B, the B is no unit
    if is_named(name, "id", "label") and any(map(_CODE.fullmatch, texts.unique())):
        return _as_text(cells)
    is_span = mostly(lambda t: is_duration(t) or _IN_WORDS.fullmatch(t) or _FIRST_DAYS.match(t))
    if is_span and any(map(is_duration, some)) and not mostly(is_number):
        return _duration_column(name, _as_text(cells), source, unit)
    if any(map(split_unit, some)) and mostly(lambda text: split_unit(text) or is_number(text)):
        return _without_unit(name, _as_text(cells), source, any_word=False)
    if mostly(_looks_numeric):
        written = _WrittenNumbers.of(name, cells)
        return _as_text(cells).astype("category") if written.is_text(source) else written
    if mostly(lambda text: split_unit(text, any_word=True)):
        # Counts such as '41 patients' vary, while a label such as '2 servers' repeats.
        words = {u[1].removesuffix("s") for t in some if (u := split_unit(t, any_word=True))}
        if len(words) == 1 and 2 * len(set(some)) > len(some):
            text = (
                f"{excerpt(some[0])} in column {excerpt(name)} was read as a number with a unit. "
                "If the column holds labels, use "
            )
            advice = Message(text, Fix(system=name), " or ", Fix(by=name), ".")
            _warn_if_used(name, source, advice, cells.index[0])
            return _without_unit(name, _as_text(cells), source, any_word=True)
    texts = _as_text(cells)
    if all(text.lower() in _BOOLEANS for text in some):
        booleans = texts.str.lower().map(_BOOLEANS)
        return cells if booleans.hasnans else booleans
    dates = _dates(texts, some)
    return cells if dates is None else dates


def _warn_if_used(name: Hashable, source: InputFile, text: str | Message, line: Hashable) -> None:
    chosen = source.request.chosen([name])
    if chosen is None or name in chosen or name in source.request.names.keys:
        source.warn(text, line)


def _about_first(
    name: Hashable, texts: Column, source: InputFile, text: str, *more: str | Fix
) -> Message:
    cell = f"{excerpt(texts.iloc[0])} in column {excerpt(name)}"
    return source.about(Message(f"{cell} {text}", *more), texts.index[0])


def _without_unit(
    name: Hashable, texts: Column, source: InputFile, *, any_word: bool
) -> _WrittenNumbers | Message:
    pairs = each_distinct(texts, lambda text: split_unit(text, any_word=any_word) or (text, ""))
    numbers, found = pairs.str[0].astype(object), pairs.str[1]
    unit = found[found != ""].mode().iloc[0]
    differs = ~found.isin([unit, f"{unit}s", unit.removesuffix("s")] if any_word else [unit])
    differs &= texts != "0"
    if not differs.any():
        return _WrittenNumbers.of(name, numbers, unit)
    text = (
        f"is not a number in {excerpt(unit)}, as the other cells are. Write them all in one unit, "
        "or "
    )
    return _about_first(name, texts[differs], source, text, *_OTHER_COLUMNS)


def _duration_column(
    name: Hashable, texts: Column, source: InputFile, unit: str
) -> Column | Message:
    is_unclear = all(_TWO_PARTS.fullmatch(text) and text[-3] == ":" for text in texts.unique())
    says_hours = unit == "h" or bool(_HOURS_FIRST.search(f"{name} {unit}"))
    says_minutes = unit == "min" or bool(_MINUTES_FIRST.search(f"{name} {unit}"))
    hours_first = says_hours or (is_unclear and not says_minutes and role_of(name) == "obs")
    spans = durations(texts, hours_first=hours_first)
    if spans.hasnans:
        text = "is not a duration such as 1:30:00. Correct or empty the cell, or "
        return _about_first(name, texts[spans.isna()], source, text, *_OTHER_COLUMNS)
    if is_unclear and not (says_hours or says_minutes):
        taken, other = (
            ("hours and minutes", "mm:ss") if hours_first else ("minutes and seconds", "hh:mm")
        )
        text = (
            f"{excerpt(texts.iloc[0])} in column {excerpt(name)} was read as {taken}. If that is "
            f"wrong, add '({other})' to the column's name, or write h:mm:ss."
        )
        _warn_if_used(name, source, text, texts.index[0])
    return spans


@dataclass(frozen=True)
class _WrittenNumbers:
    """A column that is mostly numbers, some or all of which are still text."""

    name: Hashable
    texts: Column  # indexed by line number
    known: Column  # the cells that are numbers already
    fits: dict[str, Column]  # for each decimal mark, the texts that are numbers with it
    unit: str

    @classmethod
    def of(cls, name: Hashable, cells: Column, unit: str = "") -> _WrittenNumbers:
        texts = texts_in(cells)
        known = cells[~cells.index.isin(texts.index)].infer_objects()
        if known.dtype.kind not in "iuf":
            texts, known = _as_text(cells), known.iloc[:0]
        texts = texts.str.replace("\N{MINUS SIGN}", "-")
        fits = {mark: texts.str.fullmatch(each).astype(bool) for mark, each in _NUMBER_WITH.items()}
        return cls(name, texts, known, fits, unit)

    @property
    def marks(self) -> list[str]:
        return [mark for mark, fits in self.fits.items() if fits.all()]

    @property
    def words(self) -> Column:
        return self.texts[~(self.fits["."] | self.fits[","])]

    def is_text(self, source: InputFile) -> bool:
        """Whether its words belong there, as 'exit' does among the numbers of nodes."""
        words, name, asked = self.words, self.name, source.request
        if words.empty or not all(map(_WORD.fullmatch, words.unique())):
            return False
        has_fractions = (self.known % 1).any() or self.texts.str.contains("[.,]0*[1-9]").any()
        # Ciw writes False for the node that a customer who reneged never chose.
        if words.str.lower().isin(_BOOLEANS).all() and not has_fractions:
            return True
        if len(words) <= _MOST_STRAYS or name in (asked.chosen([name]) or []):
            return False
        if name not in asked.names.keys:
            text = (
                f"{excerpt(name)} holds numbers and {len(words):,} words such as "
                f"{excerpt(words.iloc[0])}, so it was read as text. If they stand for missing "
                "values, empty those cells."
            )
            _warn_if_used(name, source, text, words.index[0])
        return True

    def read(
        self, known_marks: set[str], source: InputFile, point_is_usual: bool
    ) -> Column | Message:
        """The numbers, or an error. `known_marks` are the marks of the unambiguous columns."""
        asked, name = source.request.decimal, self.name
        marks = [mark for mark in self.marks if asked in (None, mark)]
        if len(words := self.words):
            text = (
                "is not a plain number. Correct or empty the cell, delete the line if it holds "
                "units or a summary, or "
            )
            return _about_first(name, words, source, text, *_OTHER_COLUMNS)
        if not marks:
            mark = asked or max(self.fits, key=lambda mark: self.fits[mark].sum())
            why = "as you specified" if asked else "unlike the rest of the column"
            text = f"does not have {mark!r} for its decimal mark, {why}."
            return _about_first(name, self.texts[~self.fits[mark]], source, text)
        if marks == [","]:
            source.fact(DECIMAL_COMMA)
        if len(marks) == 1 or (marked := self.texts[self.texts.str.contains("[.,]")]).empty:
            return self._with_mark(marks[0])
        seen = "." if "." in marked.iloc[0] else ","
        if known_marks == {seen} or (seen == "." and point_is_usual and "," not in known_marks):
            return self._with_mark(seen)
        if len(known_marks) != 1:
            text = "may have a decimal mark or a thousands separator. Specify the mark with "
            return _about_first(name, marked, source, text, *_EITHER_MARK)
        text = (
            f"was read as thousands, as other columns have {_OTHER_MARK[seen]!r} for their decimal "
            "mark. Settle it with "
        )
        source.request.warnings.append(_about_first(name, marked, source, text, *_EITHER_MARK))
        return self._with_mark(_OTHER_MARK[seen])

    def _with_mark(self, mark: str) -> Column:
        plain = self.texts.str.replace(f"[{_OTHER_MARK[mark]}]|{_GROUP_SEPARATOR}", "", regex=True)
        numbers = plain.map(int) if all(map(_INTEGER.fullmatch, plain)) else plain
        if numbers.dtype.kind not in "iu":  # not whole, or beyond 64 bits
            numbers = plain.str.replace(mark, ".").astype(float)
        parts = [part for part in (self.known, numbers) if len(part)]
        return pd.concat(parts) if parts else numbers
