"""The accessor's repr: how the data is being read."""

from __future__ import annotations

import textwrap

import pandas as pd

from simacc._data.container import Container, Data, found_states, read
from simacc._data.keys import Axis, show
from simacc._data.roles import RequiredAxes, numbered_like_reps
from simacc._errors import SimoutError, listing


def describe(obj: Data) -> str:
    warnings: list[str] = []
    try:
        lines = _describe_roles(read(obj, RequiredAxes(), "simout", warnings, checked=True))
        lines += [("warning", str(message)) for message in warnings]
    except SimoutError as error:  # a repr that raised would hide the object from a debugger
        lines = [("" if i else "error", line) for i, line in enumerate(str(error).splitlines())]
    body = [
        textwrap.fill(text, 100, initial_indent=f"  {title:<10}", subsequent_indent=" " * 12)
        for title, text in lines
    ]
    return "\n".join([f"<simout: {type(obj).__name__}>", *body])


def _describe_roles(container: Container) -> list[tuple[str, str]]:
    runs = container.structure
    axes = runs.keys.axes
    lines: list[tuple[str, str]] = [
        (axis.role or ("factor" if axis.is_factor else "kept"), _describe_axis(axis))
        for axis in axes
        if axis.role != "response"
    ]
    shortest, longest = container.spans.min(), container.spans.max()
    each = f"{longest}" if shortest == longest else f"{shortest} to {longest}"
    if not runs.assumed and runs.along.name is not None:
        lines.append((runs.along.role or "obs", f"{runs.along.name!r}, {each} in each series"))
    elif runs.assumed and (longest > 1 or not axes):
        either = "obs" if runs.keys.find("rep") else "obs or rep, whichever the method needs"
        lines.append(("rows", f"{each} in each series, read in order as {either}"))
    for axis in axes:
        if axis.role == "response":
            lines.append(("responses", _labels(axis.labels) + _other_uses(axis, container)))
    if states := found_states(container):
        lines.append(
            ("by time", f"{listing([show(name) for name in states], most=8)} (time-persistent)")
        )
    if container.left_out:
        lines.append(("left out", listing([show(name) for name in container.left_out], most=8)))
    lines += [("" if i else "why", line) for i, line in enumerate(container.explanation)]
    return lines


def _describe_axis(axis: Axis) -> str:
    name = (
        ("the columns" if axis.on_columns else "the rows") if axis.name is None else repr(axis.name)
    )
    return f"{name} ({len(axis.labels)}): {_labels(axis.labels)}"


def _labels(labels: pd.Index) -> str:
    return listing([show(label) for label in labels[:6]], len(labels), most=6)


def _other_uses(axis: Axis, container: Container) -> str:
    """The other roles that unnamed columns can take, if a method finds no axis with that role."""
    keys = container.structure.keys
    if axis.name is not None or len(axis.labels) < 2:
        return ""
    uses = ["systems"] * (not keys.factors)
    has_rep = keys.find("rep") is not None or container.structure.along.role == "rep"
    uses += ["replications"] * (not has_rep and numbered_like_reps(axis.labels))
    return f" (or {' or '.join(uses)}, for a method that needs them)" if uses else ""
