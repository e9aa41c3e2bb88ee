"""A report's blocks, and how they are written as plain text and as HTML."""

from __future__ import annotations

import base64
import html
import io
import re
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from simacc._errors import SimoutError, no_warning
from simacc._plots import require_matplotlib

# What a report is made of. All strings are plain text.


@dataclass(frozen=True)
class Heading:
    text: str
    depth: int = 1  # 0 is the report's title


@dataclass(frozen=True)
class Paragraph:
    text: str
    is_note: bool = False


@dataclass(frozen=True)
class Points:
    items: list[str]
    kind: Literal["plain", "findings", "cautions"] = "plain"


@dataclass(frozen=True)
class Cell:
    text: str
    below: str = ""  # a second line
    is_unreliable: bool = False
    is_best: bool = False


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[Cell]]
    words: tuple[int, ...] = (0,)  # the columns that hold text, not numbers


@dataclass(frozen=True)
class Plot:
    caption: str
    draw: Callable[[Any], object]  # fills an empty Figure; called only for HTML output


@dataclass(frozen=True)
class Folded:
    """A section that the page shows on request, and the text only with its details."""

    title: str
    blocks: list[Block]


Block: TypeAlias = Heading | Paragraph | Points | Table | Plot | Folded


def printable(text: str) -> str:
    """Escape unprintable characters: a label may contain newlines or terminal control codes."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


# A report as plain text.

_WIDTH = 100
_UNDERLINES = {0: "=", 1: "-"}
_GAP = "  "


def render(blocks: Sequence[Block]) -> str:
    text = ""
    for block, before in zip(blocks, [None, *blocks], strict=False):
        if part := "\n".join(_lines(block)):
            text += ("" if not text else "\n" if isinstance(before, Heading) else "\n\n") + part
    return text


def _lines(block: Block) -> Iterator[str]:
    match block:
        case Heading(text, depth) if depth in _UNDERLINES:
            yield from (printable(text), _UNDERLINES[depth] * min(len(text), _WIDTH))
        case Heading(text):
            yield f"{printable(text)}:"
        case Paragraph(text):
            yield _wrapped(text, "")
        case Points(items, kind):
            yield from (_wrapped(item, "! " if kind == "cautions" else "- ") for item in items)
        case Table():
            yield from _text_table(block)
        case Folded(title, blocks):
            yield render([Heading(title), *blocks])


def _wrapped(text: str, mark: str) -> str:
    return textwrap.fill(
        printable(text),
        _WIDTH,
        initial_indent=mark,
        subsequent_indent=" " * len(mark),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _text_table(table: Table) -> Iterator[str]:
    """Columns that do not fit continue in a second table. A very long name gets its own line."""
    lines = [table.header]
    for row in table.rows:
        lines.append([cell.text for cell in row])
        if any(cell.below for cell in row):
            lines.append([cell.below for cell in row])
    lines = [list(map(printable, line)) for line in lines]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    room = max(_WIDTH - sum(widths[1:]) - len(_GAP) * len(widths), _WIDTH // 3, len(lines[0][0]))
    widths[0] = max(len(line[0]) for line in lines if len(line[0]) <= room)
    for part, columns in enumerate(_fitting_columns(widths)):
        yield from [""] * (part > 0)
        for line in lines:
            name = line[0] * (len(line[0]) <= room)
            if name != line[0]:
                yield _GAP + line[0]
            cells = [name.ljust(widths[0])]
            cells += [
                (line[i].ljust if i in table.words else line[i].rjust)(widths[i]) for i in columns
            ]
            if text := (_GAP + _GAP.join(cells)).rstrip():
                yield text


def _fitting_columns(widths: list[int]) -> list[list[int]]:
    parts: list[list[int]] = [[]]
    for i in range(1, len(widths)):
        if parts[-1] and sum(widths[j] + len(_GAP) for j in (0, *parts[-1], i)) > _WIDTH:
            parts.append([])
        parts[-1].append(i)
    return parts


# A report as self-contained HTML: no scripts, no external fonts, and embedded plots.

_DPI = 144
_SMALLEST_PLOT = 0.55  # of its own width; on a narrower screen it scrolls, to stay legible
_SHORT_NAME = 20  # characters that fit the first column on a phone
_SCOPE = "simacc-report"
# Every rule is set under the report's own class, so that it cannot affect a notebook.
_RULES = {
    "": "font:15px/1.45 system-ui,sans-serif;color:#1c1c1c;background:#fff;max-width:84em;"
    "margin:0 auto;padding:.5em 1em 2em;overflow-wrap:anywhere;text-size-adjust:100%",
    "h1": "font-size:1.6em;line-height:1.2;margin:.5em 0 .2em",
    "h2": "font-size:1.15em;margin:1.2em 0 .3em",
    "h3": "font-size:1em;margin:1.2em 0 .3em",
    ":is(h1,h2,h3,summary)": "font-weight:600;color:inherit;break-after:avoid",
    ":is(p,ul)": "margin:.4em 0;max-width:58em;box-sizing:border-box",
    "ul": "padding-left:1.3em",
    "li": "margin:.25em 0",
    ".note": "font-size:.9em;color:#555",
    ":is(.findings,.cautions)": "padding:.3em .8em .3em 1.8em;break-inside:avoid",
    ".findings": "border-left:4px solid #0072b2;background:#f0f6fa",
    ".findings li": "font-size:1.07em;margin:.4em 0",
    ".cautions": "border-left:4px solid #d55e00;background:#fdf4ec",
    ".sheet": "overflow:auto;margin:.6em 0;width:fit-content;max-width:100%",
    "details .sheet": "max-height:38em",
    "table": "border-collapse:separate;border-spacing:0;margin:0;font-size:.88em;color:inherit;"
    "table-layout:auto;font-variant-numeric:tabular-nums",
    "table :is(tr,th,td)": "background:#fff;break-inside:avoid",
    "table :is(th,td)": "padding:.25em .6em;text-align:right;vertical-align:top;"
    "overflow-wrap:normal;border-bottom:1px solid #e4e4e4",
    "table th": "border-bottom:1px solid #777;font-weight:600;position:sticky;top:0;"
    "vertical-align:bottom",
    "span": "white-space:nowrap",
    "table .words": "text-align:left",
    "table :is(th,td):first-child": "overflow-wrap:anywhere;min-width:min(15em,32vw);"
    "position:sticky;left:0",
    "table th:first-child": "z-index:1",
    "table small": "display:block;font-size:1em;font-weight:600;color:#00588a",
    "table td.doubtful": "color:#9c4400;background:#fdf4ec",
    "table td.best": "background:#e3f1fa",
    "figure": "overflow-x:auto;margin:1em 0;break-inside:avoid",
    "img": "max-width:max(100%,var(--least));height:auto",
    "figcaption": "font-size:.9em;color:#555;max-width:58em",
    "details": "margin:.6em 0 0;padding-top:.6em;border-top:1px solid #ccc",
    "summary": "cursor:pointer",
}
_PRINT_RULES = {
    "": "font-size:10pt;padding:0",
    ":is(.sheet,details .sheet)": "max-height:none;overflow:visible",
    "table": "font-size:7.5pt",
    "table :is(th,td)": "padding:.2em .4em;position:static",
    "img": "max-width:100%",
    "details:not([open])": "display:none",
}


def fragment(blocks: Sequence[Block]) -> str:
    def style(rules: dict[str, str]) -> str:
        return "".join(f".{_SCOPE} {selector}{{{rule}}}" for selector, rule in rules.items())

    body = "\n".join(map(_element, _drawable(blocks)))
    # The other classes keep a notebook from typesetting labels that hold dollar signs.
    return (
        f'<div class="{_SCOPE} tex2jax_ignore mathjax_ignore">'
        f"<style>{style(_RULES)}@media print{{{style(_PRINT_RULES)}}}</style>\n{body}\n</div>"
    )


def document(title: str, body: str) -> str:
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{_text(title)}</title></head>\n<body>{body}</body></html>\n"
    )


def _drawable(blocks: Sequence[Block]) -> Sequence[Block]:
    """Without matplotlib, replace the plots by a line that says how to install it."""
    places = [i for i, block in enumerate(blocks) if isinstance(block, Plot)]
    try:
        if places:
            require_matplotlib("A page with plots")
    except SimoutError as error:
        return [
            *blocks[: places[0]],
            Paragraph(str(error), is_note=True),
            *blocks[places[-1] + 1 :],
        ]
    return blocks


def _text(text: str) -> str:
    return html.escape(printable(text))


def _prose(text: str) -> str:
    """A browser would break a line between the hyphens of a flag and its name."""
    return re.sub(r"(?<!\S)--[a-z][a-z-]{0,20}", r"<span>\g<0></span>", _text(text))


def _name(text: str) -> str:
    """Where room is short, a long name breaks between its words and not within one."""
    if len(text) <= _SHORT_NAME:
        return _text(text)
    return "<wbr>".join(map(_text, re.split(r"(?<=[._])(?=[^\W\d])|(?<=\w)(?=\()", text)))


def _element(block: Block) -> str:
    match block:
        case Heading(text, depth):
            return f"<h{depth + 1}>{_text(text)}</h{depth + 1}>"
        case Paragraph(text, is_note):
            return f"<p{_classes(note=is_note)}>{_prose(text)}</p>"
        case Points(items, kind):
            listed = "".join(f"<li>{_prose(item)}</li>" for item in items)
            return f"<ul{_classes(**{kind: kind != 'plain'})}>{listed}</ul>" if items else ""
        case Table():
            return _html_table(block)
        case Plot():
            return _figure(block)
        case Folded(title, blocks):
            inside = "\n".join(map(_element, blocks))
            return f"<details><summary>{_text(title)}</summary>\n{inside}\n</details>"


def _classes(**applies: bool) -> str:
    names = " ".join(name for name, is_set in applies.items() if is_set)
    return f' class="{names}"' if names else ""


def _numbers(text: str) -> str:
    """Where room is short, the line breaks before the confidence interval and nowhere else."""
    return " ".join(f"<span>{_text(part)}</span>" for part in re.split(r" (?=\()", text))


def _html_table(table: Table) -> str:
    def cell(tag: str, column: int, own: Cell) -> str:
        style = _classes(words=column in table.words, doubtful=own.is_unreliable, best=own.is_best)
        written = _text if tag == "th" or column in table.words else _numbers
        written = _name if column == 0 and written is _text else written
        below = f"<small>{written(own.below)}</small>" if own.below else ""
        return f"<{tag}{style}>{written(own.text)}{below}</{tag}>"

    def row(tag: str, cells: Sequence[Cell]) -> str:
        return f"<tr>{''.join(cell(tag, i, own) for i, own in enumerate(cells))}</tr>"

    body = "\n".join(row("td", cells) for cells in table.rows)
    header = row("th", list(map(Cell, table.header)))
    return f'<div class="sheet"><table><thead>{header}</thead><tbody>{body}</tbody></table></div>'


def _figure(plot: Plot) -> str:
    from matplotlib import style
    from matplotlib.figure import Figure

    image = io.BytesIO()
    with style.context("default"), no_warning(), warnings.catch_warnings():
        # A label that the font cannot draw is still readable in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure = Figure()  # not pyplot's, which a notebook would show a second time
        plot.draw(figure)
        figure.savefig(image, format="png", dpi=_DPI, metadata={"Software": None})
    data, caption = base64.b64encode(image.getvalue()).decode(), _text(plot.caption)
    width = 96 * figure.get_figwidth()
    return (
        f'<figure><img src="data:image/png;base64,{data}" alt="{caption}" width="{width:.0f}" '
        f'style="--least:{_SMALLEST_PLOT * width:.0f}px">'
        f"<figcaption>{caption}</figcaption></figure>"
    )
