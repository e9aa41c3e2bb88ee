"""`simacc.select`: its signature, docstring and argument checks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from simacc import _checks
from simacc._apply.selection.result import Selection
from simacc._apply.selection.run import select as select_from_log
from simacc._errors import one_warning
from simacc._live.api import MAX_OBS, MAX_REPS
from simacc._live.long_runs import LongRuns
from simacc._live.model import Model, Systems, read_systems
from simacc._live.replications import Replications
from simacc._live.select import as_log, procedure_named, read_limits, run_procedure
from simacc._live.study import Path, Settings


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
        The response to compare, if the model returns several.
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
    procedure = procedure_named(method, len(listed), options, len(limits))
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
        procedure = run_procedure(
            study, procedure, values=values, warmup=warmup, max_count=max_count, limits=limits
        )
        observations = study.design.by_factor(study.observations(warnings))
        log = as_log(observations, values, warmup)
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
