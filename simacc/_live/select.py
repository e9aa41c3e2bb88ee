"""A selection procedure that draws from a running model."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias, get_args

import numpy as np
import pandas as pd

from simacc import _checks
from simacc._accessors import SimoutAccessor
from simacc._accessors.selection.procedures import PROCEDURES
from simacc._apply.core.systems import find_system
from simacc._apply.selection import Selection, SelectionMethod
from simacc._apply.selection import select as select_from_log
from simacc._data.dtypes import in_data_units
from simacc._data.keys import plain, show
from simacc._data.missing import safe_scale
from simacc._errors import SimoutError, listing, one_warning
from simacc._live.jobs import Failure
from simacc._live.long_runs import LongRuns
from simacc._live.model import Model, Systems, read_systems
from simacc._live.replications import Replications
from simacc._live.study import MAX_OBS, MAX_REPS, Path, Settings, Study
from simacc._stats.core.types import Floats, Ints
from simacc._stats.selection import allocation
from simacc._stats.selection.anytime import Target

_Fetch: TypeAlias = Callable[[list[int], int, int], Floats]  # as Source.draw

_BUDGET_RULES = get_args(allocation.AllocationRule)
_FINAL = 30  # replications before a winner; they show an outcome of chance 10% in 96% of studies
_STAGES_AT_ONCE = 256  # single observations are cheap, and screening them one by one is not


def select(
    model: Model,
    systems: Systems,
    delta: float | None = None,
    *,
    method: str = "anytime",
    minimize: bool = False,
    values: str | None = None,
    at_most: Mapping[str, float] | None = None,
    at_least: Mapping[str, float] | None = None,
    tolerance: Mapping[str, float] | None = None,
    levels: str | Sequence[str] | None = None,
    warmup: int = 0,
    max_reps: int = MAX_REPS,
    max_obs: int = MAX_OBS,
    seed: int | None = None,
    crn: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: Path | None = None,
    progress: bool | None = None,
    timeout: _checks.Amount | None = None,
    **options: Any,
) -> Selection:
    """Select the best system, simulating only what the procedure asks for.

    This runs the same code as the accessor's selection methods, and makes the same assumptions.

    Parameters
    ----------
    model, systems
        As in `replicate`. For "rinott_plus", "kn_plus" and "kn_plus_plus", ``model(system, rng)``
        is a generator that yields the chunks of one long run.
    delta : float, optional
        The smallest difference that matters. The selected system is within it of the best. Without
        it only the best will do, so systems with equal means are run until `max_reps`.
    method : str, default "anytime"
        The name of an accessor method without its ``_select``: "anytime", "kn", "nsgs", "rinott",
        "nm", "mss", "bechhofer", "standard", "bernoulli", "multinomial", or one of the three above.
        Or a rule of `allocate`, which gives no guarantee: "ocba", "zero_one", "linear_loss". Only
        "anytime" takes targets.
    minimize : bool, default False
        Whether smaller is better.
    values : str, optional
        The response to compare, if the model returns several. With targets it may be a numeric
        factor of a `grid`, such as the number of nurses.
    at_most, at_least : dict, optional
        Targets for the means of responses, such as ``{"wait": 5}``. The best of the systems that
        meet them all is selected. If none does, `best` is None and `reason` says so.
    tolerance : dict, optional
        By how much the mean of a response may miss its target and still pass; by default 0. A mean
        that is very close to its target needs many replications without it.
    levels : str or list of str, optional
        All the time-persistent variables, as in `SimoutAccessor.label`.
    warmup : int, default 0
        The warm-up period: the number of observations to delete from the start of each run.
    max_reps : int, default 10,000
    max_obs : int, default 10,000,000
        The maximum number of replications, or of observations in a long run, per system. If it is
        reached, the result is undecided.
    seed, crn, workers, executor, checkpoint, progress, timeout
        As in `replicate`. A procedure that needs independent systems gets them by default, and
        raises an error with ``crn=True``.
    **options
        Options of the accessor method, such as `n0` and `confidence`. Its `method` argument is
        called `variant` here. The rules of `allocate` take `budget` (the total number of
        replications), `n0` (default 10) and `step` (the number of replications to allocate at a
        time, default 20).

    Returns
    -------
    Selection
        Its attribute `observations` holds all the simulated output, as a labelled DataFrame. For a
        `grid` of several factors, `best` is the tuple of their levels.

    See Also
    --------
    SimoutAccessor.anytime_select : The default procedure, applied to existing output.
    SimoutAccessor.allocate : Divide a budget of replications among the systems.
    run_until : Run until the confidence intervals reach a given precision.

    Notes
    -----
    "anytime" draws only the leader and the systems that may still beat it by more than `delta`.
    Each round adds a sixteenth to their replications. A short sample may lack a rare outcome, so
    there is no winner before the five leading systems have 30 replications, and every system if
    any has shown such an outcome. A given `n0` replaces that rule. These rules, and the check of
    targets by the same confidence bounds, are our own.

    References
    ----------
    Lai, T. L. (1976). On confidence sequences. Annals of Statistics 4, 265-280.

    Examples
    --------
    >>> def model(mean, rng):
    ...     return rng.normal(mean)
    >>> simacc.select(model, {"a": 0, "b": 1, "c": 0.2}, delta=0.5, seed=1).best
    'b'

    The least staffing that keeps the mean wait below 3:

    >>> def clinic(nurses, rng):
    ...     return {"cost": nurses, "wait": rng.normal(12 / nurses**1.5)}
    >>> simacc.select(
    ...     clinic, [1, 2, 3, 4], values="cost", minimize=True, at_most={"wait": 3}, seed=1
    ... ).best
    3
    """
    options |= {"minimize": minimize} | ({} if delta is None else {"delta": delta})
    listed = read_systems(systems)
    limits = read_limits(at_most, at_least, tolerance, values)
    procedure = _procedure_named(method, len(listed), options, len(limits))
    if any(limit.tolerance for limit in limits):
        note = "It may miss a target by up to the tolerance."
        procedure = replace(procedure, guarantee=f"{procedure.guarantee} {note}")
    warmup = _checks.count("warmup", warmup, 0)
    settings = Settings(
        model,
        listed,
        seed,
        crn,
        False,
        executor,
        checkpoint,
        progress,
        timeout,
        workers,
        levels=levels,
    )
    if not procedure.paired:
        settings = replace(settings, needs_independence=f"method={method!r}")
    if procedure.along == "rep":
        kind: type[Replications | LongRuns] = Replications
        cap, max_count = "max_reps", _checks.count("max_reps", max_reps, procedure.min_length)
    else:
        kind, cap = LongRuns, "max_obs"
        max_count = _checks.count(cap, max_obs, warmup + procedure.min_length) - warmup
    with one_warning() as warnings, kind.open(settings, warnings) as study:
        costs = _factor_levels(study, values, has_targets=bool(limits))
        procedure = _run_procedure(
            study,
            procedure,
            values=values,
            warmup=warmup,
            max_count=max_count,
            limits=limits,
            costs=costs,
        )
        observations = study.design.by_factor(study.observations(warnings))
        log = (
            _as_log(observations, values, warmup)
            if costs is None
            else _levels_as_log(observations, values)
        )
        selection = select_from_log(log, procedure, study.design.factors or None)
        if not selection.survivors:
            warnings.append("No system meets the targets. Relax them, or add other systems.")
        elif not (selection.decided or selection.tied):
            warnings.append(
                f"No system was selected before {cap} was reached or a run ended. Increase {cap} "
                f"(see .table.n_needed), or use a larger delta{' or tolerance' if limits else ''}."
            )
        selection.observations = observations
        return selection


class GivenTarget(NamedTuple):
    """A target for the mean of a response, as the user gave it."""

    argument: str  # "at_most" or "at_least"
    response: str | None  # None for the only one
    value: float
    tolerance: float


def read_limits(at_most: Any, at_least: Any, tolerance: Any, values: Any) -> list[GivenTarget]:
    """A plain number is for the response that is compared."""
    given = _checks.targets(at_most, at_least)
    given["tolerance"] = _checks.by_response("tolerance", tolerance, _checks.number)
    most, least, slack = (
        {
            values if name is _checks.EVERY else str(name): _checks.number(option, amount)
            for name, amount in own.items()
        }
        for option, own in given.items()
    )
    for name, size in slack.items():
        if name not in most | least:
            raise SimoutError(f"tolerance names {name!r}, which is not in at_most or at_least.")
        if size < 0:
            raise SimoutError(f"tolerance[{name!r}] must be at least 0; got {size:g}.")
    for name in most.keys() & least.keys():
        if least[name] > most[name]:
            raise SimoutError(
                f"No mean of {name!r} is at least {least[name]:g} and at most {most[name]:g}. "
                "Swap the two."
            )
    return [
        GivenTarget(argument, name, value, slack.get(name, 0.0))
        for argument, given in (("at_most", most), ("at_least", least))
        for name, value in given.items()
    ]


def _procedure_named(
    method: str, n_systems: int, options: dict[str, Any], n_targets: int = 0
) -> SelectionMethod:
    """The procedure behind the accessor's `<method>_select`, or one that spends a budget."""
    known = [*PROCEDURES, *_BUDGET_RULES]
    name: Any = _checks.choice("method", method, known)
    if n_targets and name != "anytime":
        raise SimoutError(
            f"method={method!r} takes no targets. With at_most or at_least, leave out method."
        )
    if name in PROCEDURES:
        build = PROCEDURES[name]
        if name == "anytime":
            build = partial(build, n_targets=n_targets, n_final=0 if "n0" in options else _FINAL)
        signature = inspect.signature(partial(getattr(SimoutAccessor, f"{name}_select"), None))
        taken_live = [own for own in signature.parameters.values() if own.name != "over"]
        signature = signature.replace(parameters=taken_live)
    else:
        build = partial(_on_a_budget, name, n_systems)
        signature = inspect.signature(build)
    options = {"method" if key == "variant" else key: value for key, value in options.items()}
    try:
        bound = signature.bind(**options)
    except TypeError as error:
        taken = ", ".join(signature.parameters).replace("method", "variant")
        raise SimoutError(f"method={method!r} takes {taken}: {error}.") from None
    bound.apply_defaults()
    return build(**bound.arguments)


def _on_a_budget(
    rule: allocation.AllocationRule,
    n_systems: int,
    *,
    budget: int,
    n0: int = 10,
    step: int = 20,
    minimize: bool = False,
) -> SelectionMethod:
    n0 = _checks.count("n0", n0, 2)
    budget = _checks.count("budget, which includes the first stage,", budget, n0 * n_systems)
    minimize = _checks.flag("minimize", minimize)
    return SelectionMethod(
        f"select(method={rule!r})",
        partial(
            allocation.spend, budget=budget, n0=n0, step=_checks.count("step", step), rule=rule
        ),
        scaled_args={},
        minimize=minimize,
        min_length=n0,
        paired=False,
        guarantee=(
            f"There is no guarantee: the system with the {'smallest' if minimize else 'largest'} "
            f"sample mean is taken once {budget} replications have been spent."
        ),
    )


@dataclass(frozen=True)
class _ModelSource:
    """A running model as a `Source`."""

    n_systems: int
    lookahead: int
    fetch: _Fetch
    max_count: int
    factor: float

    def draw(self, systems: Ints, start: int, stop: int) -> Floats:
        stop = min(stop, self.max_count)
        if stop <= start:
            return np.empty((len(systems), 0))
        return self.fetch(systems.tolist(), start, stop) / self.factor


def _run_procedure(
    study: Replications | LongRuns,
    procedure: SelectionMethod,
    *,
    values: Any,
    warmup: int,
    max_count: int,
    limits: Sequence[GivenTarget] = (),
    costs: Floats | None = None,
) -> SelectionMethod:
    """Run the procedure, simulating up to `max_count` values of each system.

    `costs` are exact values of the systems, to compare in place of a response. Returns the
    procedure that gives the result from the observations.
    """
    labels = study.design.labels
    if len(labels) < 2:
        raise SimoutError("select needs at least two systems to choose from.")
    scaled_args = {
        name: in_data_units(name, amount, np.array([False]))
        for name, amount in procedure.scaled_args.items()
    }
    scale = float(safe_scale(np.array(scaled_args.get("delta", 1.0))))
    fetch: _Fetch
    if isinstance(study, Replications) and costs is not None:
        lookahead, fetch = 1, partial(_costs, study, costs)
    elif isinstance(study, Replications):
        lookahead, fetch = 1, partial(_replications, study, values, warmup, max_count)
    else:
        lookahead, fetch = _STAGES_AT_ONCE, partial(_observations, study, values, warmup)
    if procedure.estimates == "successes":
        fetch = partial(_indicators, study, fetch)
    source = _ModelSource(
        len(labels), lookahead, fetch, max_count, -scale if procedure.minimize else scale
    )
    rows = {name: find_system(labels, name, label) for name, label in procedure.systems.items()}
    scaled = {name: size / scale for name, size in scaled_args.items()}
    if procedure.sample is None:
        procedure.run(source, **scaled, **rows)
        return procedure

    assert isinstance(study, Replications)
    study.outputs([(0, 0)])  # the first output names the responses
    if not scaled:
        source = replace(source, factor=source.factor * _scale_of(source))
    targets = []
    for limit in limits:
        fetch = partial(_target_values, study, limit, warmup, max_count)
        own = replace(source, fetch=fetch, factor=1.0)
        scale, at_most = _scale_of(own), limit.argument == "at_most"
        own = replace(own, factor=scale)
        targets.append(Target(own, limit.value / scale, limit.tolerance / scale, at_most))
    _, feasibility = procedure.sample(source, **scaled, targets=targets)
    if not targets:
        return procedure
    return replace(procedure, feasibility=dict(zip(map(plain, labels), feasibility, strict=True)))


def _factor_levels(study: Study, values: Any, *, has_targets: bool) -> Floats | None:
    """Each system's level, if `values` names a factor."""
    levels = study.design.systems.levels
    if levels is None or not isinstance(values, str) or values not in levels:
        return None
    check_factor_objective(values, levels[values].dtype.kind in "iuf", has_targets)
    return levels[values].to_numpy(float)


def check_factor_objective(name: Any, is_numeric: bool, has_targets: bool) -> None:
    if not (is_numeric and has_targets):
        raise SimoutError(
            f"values names the factor {name!r}. For that it must hold numbers, and the designs "
            "need a target, as in at_most={'wait': 5}."
        )


def require_response(option: str, name: str | None, names: Sequence[str]) -> None:
    """None stands for the only response."""
    if name is not None and name not in names:
        raise SimoutError(
            f"{option} names {name!r}, which the model does not return. Its responses are "
            f"{listing([repr(own) for own in names], most=20)}."
        )


def _costs(study: Replications, costs: Floats, systems: list[int], start: int, stop: int) -> Floats:
    """The result is built from a row for each replication, so they are run all the same."""
    study.outputs([(system, rep) for rep in range(start, stop) for system in systems])
    return costs[systems, None].repeat(stop - start, axis=1)


def _levels_as_log(observations: pd.DataFrame, factor: Any) -> pd.Series[Any]:
    index: Any = observations.index
    runs = (index.droplevel("obs") if "obs" in index.names else index).unique()
    return pd.Series(runs.get_level_values(factor), runs, float, factor)


def _scale_of(source: _ModelSource) -> float:
    """A power of two that brings extreme magnitudes into range, from the first replications."""
    return float(safe_scale(np.abs(source.draw(np.arange(source.n_systems), 0, 1)).max()))


def _target_values(
    study: Replications,
    limit: GivenTarget,
    warmup: int,
    max_count: int,
    systems: list[int],
    start: int,
    stop: int,
) -> Floats:
    require_response(limit.argument, limit.response, study.names)
    return _replications(study, limit.response, warmup, max_count, systems, start, stop)


def _replications(
    study: Replications,
    values: Any,
    warmup: int,
    max_count: int,
    systems: list[int],
    start: int,
    stop: int,
) -> Floats:
    _show_survivors(study, systems)
    keys = [(system, rep) for rep in range(start, stop) for system in systems]
    ahead = ((system, rep) for rep in range(stop, max_count) for system in systems)
    table = study.means(keys, ahead, values, warmup)
    _require_one_response(study, table.shape[1])
    return table.reshape(-1, len(systems)).T


def _indicators(study: Study, fetch: _Fetch, systems: list[int], start: int, stop: int) -> Floats:
    table = fetch(systems, start, stop)
    if (other := (table != 0) & (table != 1)).any():
        row, column = np.argwhere(other)[0].tolist()
        problem = f"it returned {table[row, column]:g}. Return a success or a failure (1 or 0)."
        raise study.failed((systems[row], start + column), Failure(problem, ""))
    return table


def _observations(
    study: LongRuns, values: Any, warmup: int, systems: list[int], start: int, stop: int
) -> Floats:
    _show_survivors(study, systems)
    runs = study.values(dict.fromkeys(systems, warmup + stop), values)
    _require_one_response(study, len(runs[0]))
    end = min(run.shape[1] for run in runs)
    return np.array([run[0, warmup + start : end] for run in runs])


def _show_survivors(study: Study, systems: list[int]) -> None:
    if study.is_shown:
        names = [show(study.design.labels[system]) for system in systems[:3]]
        study.show(f"drawing {listing(names, len(systems))}")


def _require_one_response(study: Study, count: int) -> None:
    if count != 1:
        raise SimoutError(
            f"A selection compares one response, but the model returns {list(study.names)}. Choose "
            f"one, as in values={study.names[0]!r}."
        )


def _as_log(observations: pd.DataFrame, values: Any, warmup: int) -> Any:
    """The data that the procedure used, from which the accessor's code builds the result."""
    log = observations[values if isinstance(values, str) else next(iter(values or observations))]
    return SimoutAccessor(log).truncate(warmup) if warmup else log
