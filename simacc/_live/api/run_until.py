"""`simacc.run_until`: its signature, docstring and argument checks."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from simacc import _checks
from simacc._errors import SimoutError, one_warning
from simacc._live.api import MAX_OBS, MAX_REPS
from simacc._live.long_runs import LongRuns
from simacc._live.model import Model, Systems, read_systems
from simacc._live.replications import Replications
from simacc._live.run_until import Precision, PrecisionResult, by_long_runs, by_replications
from simacc._live.stopping_rules import FIRST_LENGTH, new_stopping_rule
from simacc._live.study import Path, Settings
from simacc._stats.replications import FIRST_ABSOLUTE, FIRST_RELATIVE

_FEWEST = 60  # replications, which show an outcome of chance 5% with chance 95%
_LONG_RUN_METHODS = ("ci", "asap3", "skart", "abatch", "spectral", "sqsts")


def run_until(
    model: Model,
    systems: Systems,
    *,
    abs_precision: float | Mapping[str, float] | None = None,
    rel_precision: float | None = None,
    confidence: float = 0.95,
    method: str | None = None,
    p: float | None = None,
    values: str | Sequence[str] | None = None,
    warmup: int = 0,
    n0: int | None = None,
    extra: int = 10,
    max_reps: int = MAX_REPS,
    max_obs: int = MAX_OBS,
    seed: int | None = None,
    crn: bool | None = None,
    antithetic: bool = False,
    executor: Any = None,
    checkpoint: Path | None = None,
    progress: bool | None = None,
    timeout: _checks.Amount | None = None,
) -> PrecisionResult:
    """Run each system until the confidence interval of every response is narrow enough.

    Replications are added until the interval of `SimoutAccessor.ci`, which allows for skewness, is
    narrow enough, and is so again `extra` replications later. There are at least 60, so that an
    outcome with a chance of 5% is seen. A response that has not varied gets 300, unless it differs
    between the systems and varies in none, like a staff cost. No rule can allow for a rarer outcome
    that has not occurred; if you know of one, raise `n0`.

    If the model yields chunks of observations, one long run is extended instead.

    Parameters
    ----------
    model, systems
        As in `replicate`. For one long run, ``model(system, rng)`` is a generator that yields
        numbers, arrays, Series or DataFrames.
    abs_precision : float or dict, optional
        The target half-width. A dict gives a target for each named response, and the other
        responses are ignored.
    rel_precision : float, optional
        The allowed error gamma, as a fraction of the mean. The target half-width is
        ``gamma / (1 + gamma)`` times the estimate. ASAP3, Skart and SQSTS use gamma times the
        estimate.
    confidence : float, default 0.95
        The confidence level of each individual interval.
    method : {"replications", "ci", "asap3", "skart", "abatch", "spectral", "sqsts"}, optional
        By default "replications"; for a generator function "ci", or "sqsts" if `p` is given.
        "spectral" is Heidelberger and Welch's run-length control.
    p : float, optional
        Estimate this steady-state quantile rather than the mean.
    values : str or list of str, optional
        The responses that must reach the precision. By default, all.
    warmup : int, default 0
        The warm-up period: the number of observations to delete from the start of each run.
    n0 : int, optional
        The number of replications to start with, in place of the minimum of 60. For a long run,
        the initial number of observations after the warm-up period: 1120 (the default) or more.
    extra : int, default 10
        The number of replications to add after the target is first met. 0 gives the published
        rules on Student's interval, without our minimums: Chow and Robbins' from 5 replications for
        an absolute precision, and Law and Kelton's from 10 for a relative one. They stop too early.
    max_reps : int, default 10,000
    max_obs : int, default 10,000,000
        The maximum number of replications, or of observations in a long run, per system.
    seed, crn, antithetic, executor, checkpoint, progress, timeout
        As in `replicate`. An antithetic pair counts as one value in `n`, `n0` and `extra`.

    Returns
    -------
    pandas.DataFrame
        A row per system and response, with the usual fields and `n_needed`. A row that did not
        reach the target within `max_reps` or `max_obs` has the status `too_short` or
        `not_stationary`, and so has one whose output breaks the method's assumptions. The attribute
        `observations` holds all the simulated output, as a labelled DataFrame.

    See Also
    --------
    replicate : Run a fixed number of replications.
    SimoutAccessor.replications_needed : Estimate the number of replications from existing output.
    SimoutAccessor.ci : Confidence interval from existing output.

    Notes
    -----
    Skart and SQSTS were rebuilt from outlines, without the full papers. For replications, "ci" and
    "abatch", the rules for when to check the precision again and when to stop are our choice. For
    "spectral", so is the 5% level of the test for a transient. "abatch" and "spectral" stop only
    once `SimoutAccessor.ci` finds the run long enough too.

    References
    ----------
    Alexopoulos, C. and Kim, S.-H. (2005). Review of advanced methods for simulation output
    analysis. Proceedings of the 2005 Winter Simulation Conference. Section 2.

    Chow, Y. S. and Robbins, H. (1965). On the asymptotic theory of fixed-width sequential
    confidence intervals for the mean. Annals of Mathematical Statistics 36, 457-462.

    Heidelberger, P. and Welch, P. D. (1981). A spectral method for confidence interval generation
    and run length control in simulations. Communications of the ACM 24, 233-245.

    Heidelberger, P. and Welch, P. D. (1983). Simulation run length control in the presence of an
    initial transient. Operations Research 31, 1109-1144.

    Law, A. M. and Kelton, W. D. (2000). Simulation Modeling and Analysis, 3rd edition. McGraw-Hill.

    Examples
    --------
    >>> def model(sd, rng):
    ...     return rng.normal(10, sd)
    >>> result = simacc.run_until(model, [1, 2], abs_precision=0.25, seed=1)
    >>> result[["estimate", "half_width", "n", "status"]].round(2)
                     estimate  half_width    n status
    system response
    1      value         9.91        0.24   73     ok
    2      value        10.06        0.24  246     ok
    >>> result.observations.index.names
    FrozenList(['system', 'rep'])
    """
    wanted = Precision.checked(abs_precision, rel_precision)
    confidence, method = _checks.fraction("confidence", confidence), _method(method, model, p)
    common = {"values": wanted.responses(values), "warmup": _checks.count("warmup", warmup, 0)}
    settings = Settings(
        model, read_systems(systems), seed, crn, antithetic, executor, checkpoint, progress, timeout
    )
    if method == "replications":
        first = FIRST_RELATIVE if abs_precision is None else FIRST_ABSOLUTE
        extra = _checks.count("extra", extra, 0)
        fewest = _FEWEST if n0 is None and extra else 0
        n0 = first if n0 is None else _checks.count("n0", n0, 2)
        max_count = _checks.count("max_reps", max_reps, n0 * (2 if antithetic is True else 1))
        with one_warning() as warnings, Replications.open(settings, warnings) as study:
            return by_replications(
                study,
                wanted,
                warnings,
                n0=n0,
                fewest=fewest,
                extra=extra,
                max_count=max_count,
                confidence=confidence,
                **common,
            )
    if antithetic:
        raise SimoutError(
            f"antithetic applies only to replications, not to method={method!r}. Leave it out."
        )
    n0 = FIRST_LENGTH if n0 is None else _checks.count("n0", n0, FIRST_LENGTH)
    max_count = _checks.count("max_obs", max_obs, warmup + n0)
    new_rule = partial(new_stopping_rule, method, p, confidence)
    with one_warning() as warnings, LongRuns.open(settings, warnings) as runs:
        return by_long_runs(runs, new_rule, wanted, warnings, n0=n0, max_count=max_count, **common)


def _method(method: str | None, model: Model, p: float | None) -> str:
    if method is None:
        yields = any(map(inspect.isgeneratorfunction, (model, type(model).__call__)))
        method = "sqsts" if p is not None else "ci" if yields else "replications"
    _checks.choice("method", method, ("replications", *_LONG_RUN_METHODS))
    if (method == "sqsts") != (p is not None):
        raise SimoutError("For a quantile, use p= with method='sqsts'. For a mean, use neither.")
    if p is not None:
        _checks.fraction("p", p)
    return method
