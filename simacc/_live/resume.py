"""Checking that a checkpoint belongs to this study, and that this model gives what it holds."""

from __future__ import annotations

import hashlib
import math
import pickle
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, TypeAlias

import numpy as np

from simacc._errors import Messages, Remark, SimoutError, listing
from simacc._live.checkpoint import Checkpoint
from simacc._live.jobs import Done, Key
from simacc._live.model import Experiment, SystemList, fingerprint, without_numpy
from simacc._live.outputs import Output
from simacc._live.sending import is_users
from simacc._live.streams import GENERATORS, label_key

Rerun: TypeAlias = Callable[[Sequence[Key]], list[Done]]

_CHECKS = 24  # they miss a change in a quarter of the replications with a chance of 0.1%
_SHARE = 10  # one stored replication in so many is all that a slow, unedited model runs again
_CHEAP = 5.0  # seconds of simulation that a check may always take
_REPEATS = 3  # equal results that show that a response is reproducible
_COARSE_REPEATS = (20, 500)  # for output that can be equal by chance: at least, and if cheap
_RTOL = 1e-9  # another machine may round differently
_FORM = "its form"


@dataclass(frozen=True)
class Origin:
    """What a checkpoint says about how it was written."""

    numpy: str | None = None
    seeded: bool = True  # whether every replication had seeded generators and its own design
    code_then: str | None = None
    code_now: str | None = None
    extended: dict[str, Any] | None = None  # the settings to store, if the study has grown

    @property
    def may_be_edited(self) -> bool:
        return self.code_now is None or self.code_now != self.code_then


def resumed(
    design: Experiment, checkpoint: Checkpoint, unit: str, unset: list[str], warnings: Messages
) -> tuple[Experiment, Origin]:
    """The design with its `unset` settings from the checkpoint, which must be of this study."""
    streams = design.streams
    ours: dict[str, Any] = {
        "seed": streams.seed,
        "crn": streams.crn,
        "antithetic": streams.antithetic,
        "unit": unit,
        "systems": design.systems.space
        or {system.name: fingerprint(system.argument) for system in design.systems},
        "inputs": design.inputs and design.inputs.description,
        "model": fingerprint(design.model),
        "numpy": np.__version__,
        "code": code_digest(design.model),
        "seeded": True,
    }
    theirs = checkpoint.study(ours)
    ours |= {key: theirs[key] for key in unset}
    systems, extended = design.systems, {}
    if systems.space is None:
        systems, ours["systems"] = _as_stored(systems, ours["systems"], theirs["systems"])
    if design.systems.is_sample:  # the larger of two samples holds the smaller
        smaller, larger = sorted([ours["systems"], theirs["systems"]], key=len)
        if smaller.items() <= larger.items():
            ours["systems"] = theirs["systems"] = extended["systems"] = larger
    for key in ("seed", "crn", "antithetic", "unit", "systems", "inputs"):
        if ours[key] != theirs.get(key):
            there, here = _first_difference(theirs.get(key), ours[key])
            raise SimoutError(
                f"The checkpoint {checkpoint.path!r} belongs to another study: for {key} it has "
                f"{there}, but this call has {here}. Repeat the original call, or use a new file."
            )
    if ours["model"] != theirs["model"] and not _has_internals(theirs["model"]):
        there, here = _where_unequal(theirs["model"], ours["model"])
        warnings.append(
            Remark(
                f"The checkpoint was started with the model {there}, but this call uses {here}. If "
                "the two models behave differently, use a new file."
            )
        )
    streams = replace(streams, seed=ours["seed"], crn=ours["crn"])
    origin = Origin(
        theirs.get("numpy"), theirs.get("seeded", False), theirs.get("code"), ours["code"]
    )
    return replace(design, systems=systems, streams=streams), replace(origin, extended=extended)


def _as_stored(
    systems: SystemList, ours: dict[str, str], theirs: dict[str, str]
) -> tuple[SystemList, dict[str, str]]:
    """The systems and their texts, under the names that gave the stored ones their streams.

    A stored name may hold NumPy's notation for scalars, or a set in the order of one process.
    """

    def outline(name: str, text: str) -> tuple[str, str]:
        return "".join(sorted(without_numpy(name))), text

    unmatched = {outline(name, theirs[name]): name for name in theirs.keys() - ours.keys()}
    renamed, texts = copy(systems), {}
    for i, system in enumerate(systems):
        name, text = system.name, ours[system.name]
        if name not in theirs and ("{" in name or "(" in name or "[" in name):
            name = unmatched.pop(outline(name, text), name)
            renamed[i] = system._replace(name=name, key=label_key(name))
        texts[name] = theirs[name] if _has_internals(theirs.get(name, "")) else text
    return renamed, texts


def _has_internals(text: str) -> bool:
    """Whether a stored text spells out a SciPy distribution. Only running it can compare that."""
    return "'_random_state':" in text and "'_parse_arg_template':" in text


def _first_difference(theirs: Any, ours: Any) -> tuple[str, str]:
    if not (isinstance(theirs, dict) and isinstance(ours, dict)):
        return repr(theirs), repr(ours)
    name = next(name for name in [*theirs, *ours] if theirs.get(name) != ours.get(name))
    texts = _where_unequal(theirs.get(name, ""), ours.get(name, ""))
    there, here = (
        f"{name}: {text}" if name in side else f"no {name}"
        for side, text in zip((theirs, ours), texts, strict=True)
    )
    return there, here


def _where_unequal(one: str, other: str) -> tuple[str, str]:
    """Of two long texts, the stretch around their first difference."""
    unequal = (i for i, (a, b) in enumerate(zip_longest(one, other)) if a != b)
    start = max(0, next(unequal, 0) - 100)
    lead = "..." * bool(start)
    return lead + one[start : start + 200], lead + other[start : start + 200]


def code_digest(model: Any) -> str | None:
    """A digest of the user's code and data that the model refers to, or None if there is none.

    It only decides how much is run again, so it may change although the model has not.
    """
    digest = hashlib.sha256()
    try:
        _CodePickler(SimpleNamespace(write=digest.update), protocol=4).dump(model)
    except Exception:
        return None
    return digest.hexdigest()[:16]


class _CodePickler(pickle.Pickler):
    """Writes what code does, but not where it stands. The result is never loaded."""

    def persistent_id(self, value: Any) -> Any:
        return fingerprint(value) if isinstance(value, set | frozenset) else None

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            parts: Any = value.co_code, value.co_consts, value.co_names
        elif isinstance(value, FunctionType):
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            parts = value.__qualname__, cells, value.__defaults__, value.__kwdefaults__
            if is_users(value.__module__):
                used = sorted(set(_names_in(value.__code__)) & value.__globals__.keys())
                parts += value.__code__, [value.__globals__[name] for name in used]
        elif isinstance(value, ModuleType):
            public = [item for item in vars(value).items() if not item[0].startswith("__")]
            parts = value.__name__, public if is_users(value.__name__) else None
        elif isinstance(value, type):
            if not is_users(value.__module__):
                return NotImplemented if value is tuple else (tuple, (), value.__qualname__)
            parts = value.__bases__, {**vars(value), "__firstlineno__": 0}
        elif isinstance(value, property | staticmethod | classmethod):
            parts = getattr(value, "fget", None), getattr(value, "__func__", None)
        elif isinstance(value, GENERATORS):
            parts = type(value).__name__
        else:
            try:
                parts = value.__reduce_ex__(4)
            except Exception:  # such as a lock or an open file
                parts = type(value).__name__
            if isinstance(parts, tuple):
                parts = [list(part) if isinstance(part, Iterator) else part for part in parts]
            parts = (
                parts,
                getattr(value, "__func__", None) if isinstance(value, MethodType) else None,
            )
        return tuple, (), parts  # as state, which may refer back to the value


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


@dataclass
class RerunOutcome:
    """What running stored replications again has shown."""

    conflict: tuple[Key, str] | None = None  # where a reproducible response differs, and how
    irreproducible: set[str] = field(default_factory=set)  # responses that differ in every run
    unseeded: bool = False  # the stored values depend on what ran before them
    outdated: list[Key] = field(default_factory=list)  # hold NaN that the model no longer returns


def verify(
    stored: Mapping[Key, Output], rerun: Rerun, audit: Rerun, origin: Origin
) -> RerunOutcome:
    """Run some stored replications again, and judge each response that has another value."""
    finite: dict[int, list[Key]] = {}
    flawed: dict[int, list[Key]] = {}
    for key in sorted(stored):
        (finite if stored[key].is_finite else flawed).setdefault(key[0], []).append(key)
    groups = dict(sorted((flawed | finite).items()))
    # Stored NaN may have been mended since, which each system that has any must show.
    first_flawed = [keys[0] for keys in flawed.values()]
    verdict, mended = RerunOutcome(), set()
    for key, done in _checks(groups, first_flawed, rerun, origin.may_be_edited):
        old, new = stored[key], _output(done)
        if not old.is_finite and _gaps(old) != _gaps(new):
            mended.add(key[0])
            if key[0] in finite or old.is_empty:  # the fix may change all of this replication
                continue
        suspects = _differing(old, new, skip_gaps=True) - verdict.irreproducible
        if suspects and not origin.seeded:
            (unseeded,) = audit([key])
            if unseeded.carries_over:
                verdict.unseeded = True
                break
            verdict.irreproducible |= _differing(new, _output(unseeded))
        repeats = _REPEATS
        if suspects and _has_ties([stored[other] for other in groups[key[0]]], suspects):
            repeats = int(np.clip(_CHEAP / (done.seconds + 1e-2), *_COARSE_REPEATS))
        for _ in range(repeats):
            if suspects := suspects - verdict.irreproducible:
                verdict.irreproducible |= _differing(new, _output(*rerun([key])))
        if suspects := suspects - verdict.irreproducible:
            return RerunOutcome((key, _difference(old, new, suspects)))
    verdict.outdated = [key for system in mended for key in flawed[system]]
    return verdict


def _output(done: Done) -> Output:
    assert isinstance(done.result, Output)
    return done.result


def _checks(
    groups: Mapping[int, list[Key]], required: list[Key], rerun: Rerun, may_be_edited: bool
) -> Iterator[tuple[Key, Done]]:
    """Run a few replications again, and then more if the model may be edited or they are cheap."""
    total = sum(map(len, groups.values()))
    if not total:
        return
    share = math.ceil(total / _SHARE)
    chosen = _spread(groups, min(total, max(_CHECKS, min(share, len(groups)))))
    if may_be_edited:  # an edit may concern one system only
        covered = {system for system, _ in chosen}
        chosen += [keys[0] for system, keys in groups.items() if system not in covered]
    first = list(dict.fromkeys([*chosen[:share], *required]))
    results = rerun(first)
    yield from zip(first, results, strict=True)
    rest = [key for key in chosen[share:] if key not in required]
    if may_be_edited or len(rest) * np.mean([done.seconds for done in results]) < _CHEAP:
        yield from zip(rest, rerun(rest), strict=True)


def _spread(groups: Mapping[int, list[Key]], count: int) -> list[Key]:
    """A sample of the keys, in random order, with each system in proportion to its size.

    Under common random numbers, replication j changes in all systems at once. So j rarely repeats.
    """
    rng = np.random.default_rng(0)
    systems = np.repeat(list(groups), [len(keys) for keys in groups.values()])
    chosen: list[Key] = []
    uses: Counter[int] = Counter()
    for system, size in Counter(systems[np.arange(count) * len(systems) // count].tolist()).items():
        keys = [groups[system][i] for i in rng.permutation(len(groups[system]))]
        picked = sorted(keys, key=lambda key: uses[key[1]])[:size]
        uses.update(rep for _, rep in picked)
        chosen += picked
    return [chosen[i] for i in rng.permutation(count)]


def _has_ties(outputs: Sequence[Output], names: set[str]) -> bool:
    """Whether these responses repeat their values, as successes and failures do."""
    first = outputs[:200]
    distinct = {out.values[[name in names for name in out.names]].tobytes() for out in first}
    return _FORM not in names and len(distinct) < len(first)


def _gaps(output: Output) -> dict[str, int]:
    rows = zip(output.names, output.values, strict=True)
    return {name: int((~np.isfinite(row)).sum()) if row.size else -1 for name, row in rows}


def _differing(old: Output, new: Output, *, skip_gaps: bool = False) -> set[str]:
    """The responses that differ. With `skip_gaps`, only where the old values are finite."""
    if (matched := new.like(old)) is None:
        return {_FORM}
    new = matched
    if old.values.shape != new.values.shape:
        return set(old.names)
    same = np.isclose(old.values, new.values, _RTOL, 0, equal_nan=True)
    if skip_gaps:
        same |= ~np.isfinite(old.values)
    if old.stamps is not None and new.stamps is not None:
        same &= np.isclose(old.stamps, new.stamps, _RTOL, 0, equal_nan=True)
    rows = zip(old.names, same, strict=True)
    return {name for name, row in rows if not row.all() or old.text.get(name) != new.text.get(name)}


def _difference(old: Output, new: Output, names: set[str]) -> str:
    if _FORM in names:
        return f"it holds {old.shape}, but the model now returns {new.shape}"
    name = min(names)
    if old.values.ndim == 2 or name in old.text:
        return f"the model now returns other values of {listing([repr(n) for n in sorted(names)])}"
    there, here = (output.values[output.names.index(name)] for output in (old, new))
    return f"it holds {there:.10g} for {name!r}, but the model now returns {here:.10g}"
