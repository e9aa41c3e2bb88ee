"""Messages as values, the errors and warnings that carry them, and helpers for their wording."""

from __future__ import annotations

import inspect
import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self, TypeAlias
from warnings import warn


@dataclass(frozen=True)
class Caller:
    """How the user called simacc, so that a fix can be written in the same terms."""

    kind: Literal["accessor", "read_log", "command"] = "accessor"
    paths: tuple[str, ...] = ()
    options: tuple[tuple[str, Any], ...] = ()  # those of the call, which a complete fix keeps


_CALLER: ContextVar[Caller] = ContextVar("caller")


def caller() -> Caller:
    return _CALLER.get(Caller())


@contextmanager
def called_by(who: Caller) -> Iterator[None]:
    token = _CALLER.set(who)
    try:
        yield
    finally:
        _CALLER.reset(token)


class Fix:
    """Arguments that settle a problem. As text it is Python, or flags if the command is running.

    `method` takes the arguments; without one, they belong to the call that the user made. An
    argument that is `...` is for the user to fill in. A `complete` fix repeats the files and the
    other options, so that it can be typed as it stands.
    """

    def __init__(self, method: str = "", /, *, complete: bool = False, **arguments: Any) -> None:
        self.method, self.complete, self.arguments = method, complete, arguments

    @classmethod
    def label(cls, roles: Mapping[Any, Any], *, complete: bool = False) -> Fix:
        """The call that gives these roles. A list of one name is written as the name."""
        single = {k: v[0] if isinstance(v, list) and len(v) == 1 else v for k, v in roles.items()}
        return cls("label", complete=complete, **single)

    def __str__(self) -> str:
        who = caller()
        arguments = dict(who.options if self.complete else ()) | self.arguments
        if who.kind == "command":
            start = ["simacc", *who.paths] if self.complete else []
            return shlex.join(start + _flags(arguments))
        listed = [f"{name}={_python(value)}" for name, value in arguments.items()]
        if not self.method:
            return ", ".join(each.removesuffix("...") for each in listed)
        if who.kind == "read_log" and self.method == "label":
            paths = who.paths[0] if len(who.paths) == 1 else list(who.paths)
            return f"read_log({', '.join([repr(paths) if self.complete else '...', *listed])})"
        return f".simout.{self.method}({', '.join(listed)})"


class PythonFix(Fix):
    """Method calls to apply to the table, for which the command has no flags."""

    def __init__(self, calls: str) -> None:
        super().__init__(complete=True)
        self.calls = calls

    def __str__(self) -> str:
        who = caller()
        if who.kind != "command":
            return self.calls
        reading = ("system", "rep", "by", "encoding", "decimal", "sheet")
        options = tuple(each for each in who.options if each[0] in reading)
        with called_by(Caller("read_log", who.paths, options)):
            return f"simacc.{Fix('label', complete=True)}{self.calls}"


def _python(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_python, value))}]"
    return "..." if value is ... else repr(value)


def _flags(arguments: Mapping[str, Any]) -> list[str]:
    words = []
    for name, value in arguments.items():
        flag, given = "--" + name.replace("_", "-"), value if isinstance(value, list) else [value]
        texts = [str(each) for each in given if each is not ... and each is not True]
        if any(text.startswith("-") for text in texts):  # argparse would take it for a flag
            words += [f"{flag}={text}" for text in texts]
        else:
            words += [flag, *texts]
    return words


class Message:
    """What simacc has to say about data or a result: text and fixes, in reading order.

    Code tells messages apart by `code` and by class, and never by their words. A plain `Message`
    is a caution: the results at its `places` may be unreliable.
    """

    is_remark: ClassVar[bool] = False
    explains_status: ClassVar[bool] = False

    def __init__(self, *parts: str | Fix, code: str = "") -> None:
        self.parts, self.code, self.places = parts, code, ""

    @staticmethod
    def of(given: object, code: str = "") -> Message:
        """A message, with `code` unless it has one. Plain text is a caution without a fix."""
        message = copy(given) if isinstance(given, Message) else Message(str(given))
        message.code = message.code or code
        return message

    @property
    def fixes(self) -> list[Fix]:
        return [part for part in self.parts if isinstance(part, Fix)]

    def filled(self, fill: Callable[[str], str]) -> Self:
        """The message that this template gives when `fill` is applied to its text."""
        message = copy(self)
        message.parts = tuple(fill(part) if isinstance(part, str) else part for part in self.parts)
        return message

    def __add__(self, more: str | Fix) -> Self:
        message = copy(self)
        message.parts += (more,)
        return message

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and str(other) == str(self)

    def __hash__(self) -> int:
        return hash(str(self))

    def __str__(self) -> str:
        return "".join(map(str, self.parts))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self)!r}, code={self.code!r})"


class Remark(Message):
    """Gives information, and does not call a result unreliable."""

    is_remark = True


class StatusMessage(Message):
    """Only explains the status in a result, so that a report may leave it out."""

    explains_status = True


class StatusRemark(StatusMessage, Remark):
    """A remark that a report may leave out."""


Messages: TypeAlias = list[Any]  # of Message, or of text for a caution without a fix


class SimoutError(ValueError):
    """Raised for data or arguments that simacc cannot use. The message says how to fix them."""

    __module__ = "simacc"

    def __init__(self, *parts: str | Fix, code: str = "") -> None:
        self.message = Message(*parts, code=code)
        super().__init__(str(self.message))


class SimoutWarning(UserWarning):
    """The base of `SimoutCaution` and `SimoutRemark`. A call issues at most one warning."""

    __module__ = "simacc"


class SimoutCaution(SimoutWarning):
    """Data was left out, or a result may be unreliable. The message says where and why."""

    __module__ = "simacc"


class SimoutRemark(SimoutWarning):
    """Says what was assumed or done. No result of the call is in doubt."""

    __module__ = "simacc"


def as_warning(messages: Iterable[object]) -> SimoutWarning:
    """One warning for all the messages, which is a remark only if each of them is."""
    typed = [Message.of(each) for each in messages]
    category = SimoutRemark if all(each.is_remark for each in typed) else SimoutCaution
    return category("\n".join(dict.fromkeys(map(str, typed))))


_OUTER_WARNINGS: ContextVar[Messages | None] = ContextVar("warnings", default=None)


@contextmanager
def one_warning() -> Iterator[Messages]:
    """Collect the messages of a public call and its nested calls, and issue them as one warning."""
    warnings: Messages = []
    outer, token = _OUTER_WARNINGS.get(), _OUTER_WARNINGS.set(warnings)
    try:
        yield warnings
    except SimoutError as error:
        # A warning about how the data was read often explains the error that followed.
        for message in warnings:
            error.add_note(str(message))
        raise
    finally:
        _OUTER_WARNINGS.reset(token)
    if outer is not None:
        outer += warnings
    elif warnings:
        warn(as_warning(warnings), stacklevel=_user_level())


@contextmanager
def no_warning() -> Iterator[None]:
    """Discard the warnings of an internal call. The caller checks the result's status instead."""
    with one_warning() as warnings:
        yield
        warnings.clear()


def _user_level() -> int:
    """The stack level, seen from this function's caller, of the first frame outside simacc."""
    frame, level = inspect.currentframe(), 0
    while frame is not None:
        if frame.f_globals.get("__name__", "").split(".")[0] not in ("simacc", "contextlib"):
            break
        frame, level = frame.f_back, level + 1
    return level


def listing(
    items: Sequence[str], total: int | None = None, *, most: int = 4, sep: str = ", "
) -> str:
    """Join the first few of `total` items and count the rest."""
    shown = items[:most]
    hidden = (len(items) if total is None else total) - len(shown)
    return sep.join(shown) + (f" and {hidden} more" if hidden else "")


def with_places(template: object, places: str) -> Any:
    """The `Message` of a template in which {places} stands for the rows that it concerns."""
    message = Message.of(template).filled(lambda text: text.replace("{places}", places))
    message.places = places
    return message


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}" + ("" if count == 1 else "s")
