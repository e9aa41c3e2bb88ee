"""A study's model, systems and random streams: all that a worker needs to run a replication."""

from __future__ import annotations

import dataclasses
import hashlib
import inspect
import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from simacc._data.frames.table import FACTORS
from simacc._data.keys import natural_order, natural_ranks, plain, show
from simacc._data.roles import SAMPLED, check_distinct_roles, role_of
from simacc._errors import Remark, SimoutError, listing
from simacc._live.streams import GLOBALS, Streams, is_private_generator, label_key

Model: TypeAlias = Callable[..., Any]
Systems: TypeAlias = Iterable[Any] | Mapping[Any, Any] | pd.DataFrame

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_NUMPY_SCALAR = re.compile(r"np\.(?:(?:float|u?int)\d+|str_)\(([^()]*)\)|np\.(True|False)_")
_IMMUTABLE = frozenset({str, int, float, bool, type(None), object})  # a bare object is a marker


class System(NamedTuple):
    label: Hashable
    name: str  # the label as text that is the same in every process
    key: int
    argument: Any  # what is passed to the model
    rows: int = 1  # how often a table of designs lists it


def _copied(value: Any, memo: dict[int, Any]) -> Any:
    """A deep copy. What cannot be copied, such as a lock or a connection, is shared."""
    if type(value) in _IMMUTABLE:
        return value
    if type(value) is dict:
        return {key: _copied(part, memo) for key, part in value.items()}
    known = len(memo)
    try:
        return deepcopy(value, memo)
    except Exception:
        while len(memo) > known:  # these copies may be half made
            memo.popitem()
        return value


def own_copy(argument: Any) -> tuple[Any, list[Any]]:
    """A copy of what the model receives, and the random generators in that copy."""
    if type(argument) in _IMMUTABLE:
        return argument, []
    # A copy of a global generator, which SciPy's distributions refer to, would repeat its numbers.
    memo = {id(one): one for one in GLOBALS}
    copy = _copied(argument, memo)
    return copy, [part for part in memo.values() if is_private_generator(part)]


class SystemList(list[System]):
    """The systems, in the order in which the accessor would list them."""

    levels: pd.DataFrame | None = None  # of designs: a row per system and a column per factor
    is_single = False  # one system without a label
    is_sample = False  # designs from `sample`, or with repeated rows like those
    warnings: tuple[Remark, ...] = ()
    space: dict[str, str] | None = None  # of a search, whose list grows: each factor as text

    def numbers(self, names: Iterable[str]) -> dict[str, int]:
        """The positions of the systems by name, among them those of `names` that belong here."""
        return {system.name: i for i, system in enumerate(self)}


@dataclass(frozen=True)
class Inputs:
    """Replications 0 to n - 1 get the observed data, the next n the first resample, and so on."""

    data: Mapping[Hashable, Any]
    n: int

    def of_replication(self, streams: Streams, rep: int) -> dict[Hashable, Any]:
        """Copies, so that a model may change them. All systems get the same resamples."""
        resample, inputs = rep // self.n, {}
        for name, sample in self.data.items():
            size = len(sample)
            if resample:
                rng = streams.resampler(label_key(fingerprint(name)), resample)
                drawn = sample.take(rng.integers(size, size=size), axis=0)
                is_array = isinstance(drawn, np.ndarray)
                inputs[name] = drawn if is_array else drawn.reset_index(drop=True)
            else:
                inputs[name] = sample.copy()
        return inputs

    @property
    def description(self) -> dict[str, str]:
        """What a checkpoint must agree with."""
        digests = {
            f"data[{name!r}]": hashlib.sha256(fingerprint(sample).encode()).hexdigest()[:16]
            for name, sample in self.data.items()
        }
        return {"n": str(self.n), **digests}


@dataclass(frozen=True)
class Experiment:
    model: Model
    systems: SystemList
    streams: Streams
    timeout: float | None = None  # seconds per replication
    inputs: Inputs | None = None  # the observed data of `input_uncertainty`
    skipped: int = 0  # how many of (system, rng) the model of a single system leaves out
    seeds_globals: bool = True  # False where replications share the global generators

    def prepared(self, system: System, rep: int) -> tuple[Any, np.random.Generator, list[Any]]:
        """Seed a replication. Return its design, its `rng`, and the generators in its design."""
        streams, (argument, generators) = self.streams, own_copy(system.argument)
        if generators:
            streams.seed_others(system.key, rep, generators, len(GLOBALS))
        rng = streams.generator(system.key, rep)
        if self.seeds_globals:
            streams.seed_others(system.key, rep, GLOBALS, 0)
        return argument, rng, generators

    def call(self, argument: Any, rng: np.random.Generator, rep: int) -> Any:
        data = () if self.inputs is None else (self.inputs.of_replication(self.streams, rep),)
        return self.model(*(argument, rng)[self.skipped :], *data)

    @property
    def labels(self) -> list[Hashable]:
        """A design of several factors is labelled by the tuple of its levels."""
        return [system.label for system in self.systems]

    @property
    def factors(self) -> list[str]:
        return [] if self.systems.levels is None else list(self.systems.levels.columns)

    def by_factor(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Replace the first index level, `system`, with a level per factor, if there are any."""
        index, levels = frame.index, self.systems.levels
        if self.systems.is_single:
            return frame.droplevel(0)
        if levels is None or not isinstance(index, pd.MultiIndex):
            return frame
        number = {label: i for i, label in enumerate(self.labels)}
        rows = np.array([number[label] for label in index.levels[0]], np.intp)[index.codes[0]]
        designs = pd.MultiIndex.from_frame(levels)
        distinct: list[Any] = [*designs.levels, *index.levels[1:]]
        codes: list[Any] = [*(code[rows] for code in designs.codes), *index.codes[1:]]
        frame = frame.set_axis(pd.MultiIndex(distinct, codes, names=[*levels, *index.names[1:]]))
        frame.attrs = {**frame.attrs, FACTORS: list(levels)}
        return frame

    def describe(self, system: int, sign: str = " ") -> str:
        label = self.systems[system].label
        if self.systems.is_single:
            return "the model"
        if not self.factors:
            return f"system{sign}{show(label)}"
        levels = label if len(self.factors) > 1 and isinstance(label, tuple) else (label,)
        return ", ".join(f"{k}={show(v)}" for k, v in zip(self.factors, levels, strict=True))


def skipped_arguments(model: Model, takes_data: bool) -> int:
    """The model of a single system may take (system, rng), rng alone, or neither."""
    try:
        parameters = list(inspect.signature(model).parameters.values())
    except ValueError:  # compiled code may have no signature
        return 0
    positional = [one for one in parameters if one.kind <= one.VAR_POSITIONAL]
    if "rng" in (names := [one.name for one in positional][:2]):
        return 1 - names.index("rng")
    if any(one.kind == one.VAR_POSITIONAL for one in positional):
        return 0
    return max(0, 2 + takes_data - sum(one.default is one.empty for one in positional))


def grid(**levels: Any) -> pd.DataFrame:
    """Make the full factorial design of some factors, to pass as `systems`.

    The model receives each design as a dict, and results have an index level per factor. The random
    numbers of a design depend on its own levels only, so adding other levels changes no result.

    Parameters
    ----------
    **levels
        The levels of each factor, as a list, range or array. A single value gives a factor with one
        level. Results list text levels alphabetically, unless they are an ordered
        `pandas.Categorical`.

    Returns
    -------
    pandas.DataFrame
        A row per design and a column per factor. Drop rows to leave designs out.

    See Also
    --------
    replicate : Run a fixed number of replications of each design.
    run_until : Run each design until its confidence intervals reach a given precision.

    References
    ----------
    Law, A. M. and Kelton, W. D. (2000). Simulation Modeling and Analysis, 3rd edition. McGraw-Hill.

    Examples
    --------
    >>> designs = simacc.grid(nurses=[4, 5], gap=[3.0, 4.5])
    >>> designs
       nurses  gap
    0       4  3.0
    1       4  4.5
    2       5  3.0
    3       5  4.5
    >>> def model(design, rng):
    ...     return {"wait": rng.exponential(10 / design["nurses"] / design["gap"])}
    >>> simacc.replicate(model, designs, n=2, seed=1).index.names
    FrozenList(['nurses', 'gap', 'rep'])
    """
    if not levels:
        raise SimoutError("grid needs at least one factor, as in grid(nurses=[4, 5, 6]).")
    columns = {name: levels_of(name, given) for name, given in levels.items()}
    rows = np.indices([len(column) for column in columns.values()]).reshape(len(columns), -1)
    designs = pd.DataFrame(
        {
            name: column.take(row).reset_index(drop=True)
            for (name, column), row in zip(columns.items(), rows, strict=True)
        }
    )
    read_systems(designs)  # so that a bad name or a repeated level is reported here
    return designs


def levels_of(name: str, given: Any) -> pd.Series[Any]:
    if isinstance(given, Mapping):
        raise SimoutError(
            f"The levels of {name!r} are a dict. Pass its keys, as in {name}=list(...), and look "
            "up the value in the model."
        )
    if isinstance(given, str) or not isinstance(given, Iterable):
        given = [given]
    if getattr(given, "ndim", None) == 1:
        column = pd.Series(given)
    else:
        values = list(given)
        # pandas would turn None into NaN, and the whole numbers beside it into floats.
        column = pd.Series(values, dtype=object if any(v is None for v in values) else None)
    if column.empty:
        raise SimoutError(f"The factor {name!r} has no levels. Give at least one.")
    return column


def read_systems(systems: Systems | None, *, repeats: bool = False) -> SystemList:
    """With `repeats`, any table of designs may list one several times."""
    if systems is None:
        single = SystemList([System(0, "None", label_key("None"), None)])
        single.is_single = True
        return single
    if isinstance(systems, pd.DataFrame):
        return _read_designs(systems, repeats)
    if isinstance(systems, str) or not isinstance(systems, Iterable):
        raise SimoutError(
            "systems must be a list of labels, a dict from each label to the object to pass to "
            f"the model, or a simacc.grid(); got {systems!r}. For a single system, leave it out, "
            "and give the other arguments by name."
        )
    pairs = systems.items() if isinstance(systems, Mapping) else [(one, one) for one in systems]
    found: dict[str, System] = {}
    for given, argument in pairs:
        label = _label(given)
        name = fingerprint(label)
        if name in found or label != label:
            raise SimoutError(f"The system label {label!r} is blank or occurs twice.")
        found[name] = System(label, name, label_key(name), argument)
    if not found:
        raise SimoutError("systems is empty. Give at least one system.")
    listed = list(found.values())
    order = natural_order(pd.Index([system.label for system in listed], tupleize_cols=False))
    result = SystemList(listed[i] for i in order)
    if isinstance(systems, Mapping) and _looks_like_factors(systems):
        result.warnings = (
            Remark(
                f"systems is a dict of lists, so {listing([repr(name) for name in systems])} are "
                "read as systems, and the model receives a whole list. If they are factors, pass "
                "simacc.grid(**systems). If they are systems, use tuples in place of the lists."
            ),
        )
    return result


def _looks_like_factors(systems: Mapping[Any, Any]) -> bool:
    def is_levels(value: Any) -> bool:
        if isinstance(value, np.ndarray):
            return value.ndim == 1
        return isinstance(value, range) or (
            isinstance(value, list) and all(map(pd.api.types.is_scalar, value))
        )

    others = [value for value in systems.values() if not is_levels(value)]
    return (
        all(isinstance(name, str) for name in systems)
        and len(others) < len(systems)
        and all(map(np.isscalar, others))
    )


def _read_designs(designs: pd.DataFrame, repeats: bool) -> SystemList:
    """A system per row. Its name ignores the other rows and the order of the columns."""
    if designs.empty:
        raise SimoutError("systems is empty. Give a row per design and a column per factor.")
    factors = list(designs.columns)
    for factor in factors:
        if not isinstance(factor, str) or factors.count(factor) > 1:
            raise SimoutError(f"Each factor needs a name of its own, as text; got {factor!r}.")
        if role_of(factor) not in (None, "system"):
            raise SimoutError(
                f"A factor cannot be called {factor!r}, because results would take it for the "
                f"{role_of(factor)} axis. Rename it, for example to '{factor}_level'."
            )
    check_distinct_roles((factor, role_of(factor)) for factor in factors)
    is_marked, designs = bool(designs.attrs.get(SAMPLED)), designs.reset_index(drop=True)
    levels = pd.DataFrame({factor: level_labels(factor, designs[factor]) for factor in factors})
    ranks = []
    for factor in reversed(factors):
        codes, distinct = pd.Index(levels[factor], tupleize_cols=False).factorize()
        ranks.append(natural_ranks(distinct)[codes])
    order = np.lexsort(ranks)
    designs, levels = designs.take(order), levels.take(order)
    result, seen = SystemList(), dict[Hashable, int]()
    # Column by column, because a row of mixed dtypes would turn whole numbers into floats.
    rows = (zip(*(frame[f].tolist() for f in factors), strict=True) for frame in (levels, designs))
    for label, values in zip(*rows, strict=True):
        shown = dict(zip(factors, label, strict=True))
        if (place := seen.setdefault(label, len(result))) < len(result):
            if not (repeats or is_marked):
                raise SimoutError(f"The design {shown} occurs twice. Keep one of them.")
            result[place] = result[place]._replace(rows=result[place].rows + 1)
            continue
        name, design = fingerprint(shown), dict(zip(factors, values, strict=True))
        result.append(System(label if len(label) > 1 else label[0], name, label_key(name), design))
    result.is_sample = is_marked or len(result) < len(levels)
    result.levels = levels[~levels.duplicated()] if result.is_sample else levels
    return result


def level_labels(factor: str, column: pd.Series[Any]) -> pd.Series[Any]:
    """The levels as index labels. A function stands for its name, and None for the text 'None'."""
    if column.dtype == object:
        labels = [getattr(level, "__name__", level) for level in column]
        if unnamed := [level for level in labels if _ADDRESS.search(str(level))]:
            raise SimoutError(
                f"The level {unnamed[0]!r} of {factor!r} has no stable name from which to derive "
                "its random numbers. Use names as levels, and look up the object in the model."
            )
        column = pd.Series([level if level is pd.NA else _label(level) for level in labels])
    if column.isna().any():
        raise SimoutError(f"The factor {factor!r} is blank in some designs. Give each a level.")
    return column


def _label(given: Any) -> Hashable:
    """Numbers, strings and tuples of them are their own labels; other objects use str()."""
    given = plain(given)
    parts = given if isinstance(given, tuple) else (given,)
    if all(isinstance(part, str | int | float) for part in parts):
        return given
    if _ADDRESS.search(str(given)):
        raise SimoutError(
            f"{given!r} has no stable name from which to derive its random numbers. Pass systems "
            "as a dict from a label to this object."
        )
    text = str(given)
    for unordered in _sets_in(given):  # their order differs between processes
        if unordered:
            written = "{" + ", ".join(map(repr, unordered)) + "}"
            text = text.replace(written, "{" + ", ".join(sorted(map(repr, unordered))) + "}")
    return without_numpy(text)


def without_numpy(text: str) -> str:
    """NumPy 2 writes np.float64(0.5) where NumPy 1 and Python write 0.5."""
    return _NUMPY_SCALAR.sub(r"\1\2", text)


def _sets_in(value: Any, depth: int = 6) -> Iterator[set[Any] | frozenset[Any]]:
    """Outer sets before those that they hold."""
    if isinstance(value, set | frozenset):
        yield value
    if dataclasses.is_dataclass(value):
        value = [getattr(value, field.name, None) for field in dataclasses.fields(value)]
    elif not isinstance(value, Mapping | list | tuple | set | frozenset):
        value = getattr(value, "__dict__", ())
    for part in (value.items() if isinstance(value, Mapping) else value) if depth else ():
        yield from _sets_in(part, depth - 1)


def fingerprint(value: Any, depth: int = 6) -> str:
    """Describe a value identically in every process, without memory addresses or hash order."""
    if type(value) is float and not value.is_integer():  # the usual case in a large sample
        return repr(value)
    value, inner = plain(value), partial(fingerprint, depth=depth - 1)
    if isinstance(value, float) and value.is_integer():
        return repr(int(value))
    if depth == 0 or isinstance(value, str | int | float | type(None)):
        return _ADDRESS.sub("", repr(value))
    if isinstance(value, pd.Series | pd.DataFrame):
        return inner(value.to_dict())
    if isinstance(value, Mapping):
        return "{" + ", ".join(sorted(f"{inner(k)}: {inner(v)}" for k, v in value.items())) + "}"
    if isinstance(value, set | frozenset):
        return "{" + ", ".join(sorted(map(inner, value))) + "}"
    if isinstance(value, np.ndarray):
        return inner(value.tolist())
    if isinstance(value, list | tuple):
        return "(" + ", ".join(map(inner, value)) + ")"
    if isinstance(value, partial):
        return inner((value.func, value.args, value.keywords))
    if hasattr(value, "__qualname__"):  # a function or a class
        return str(value.__qualname__)
    if type(value).__module__.startswith("scipy.stats") and hasattr(value, "rvs"):
        # The other attributes of a distribution change with the versions of SciPy and Python.
        kind = getattr(value, "dist", value)
        parameters = getattr(value, "args", ()), getattr(value, "kwds", {})
        return f"scipy.stats.{type(kind).__name__.removesuffix('_gen')}{inner(parameters)}"
    if dataclasses.is_dataclass(value):
        state = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return type(value).__name__ + inner(state)
    if _ADDRESS.search(repr(value)) and hasattr(value, "__dict__"):
        return type(value).__name__ + inner(vars(value))
    return _ADDRESS.sub("", repr(value))
