"""The selection procedures and their guarantees, for the accessor and `simacc.select`."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from numbers import Real

import pandas as pd

from simacc import _checks
from simacc._apply.selection import IndifferenceZone, SelectionMethod
from simacc._checks import Amount
from simacc._errors import SimoutError
from simacc._stats.comparison.skewness import ENOUGH_EQUAL
from simacc._stats.core.source import SelectionState
from simacc._stats.selection import anytime as any_time
from simacc._stats.selection import discrete, steady_state, two_stage
from simacc._stats.selection import kn as sequential

# The sentence that states the guarantee of a selection procedure, built from its parts.

NORMAL = "replications are independent and normal"
INDEPENDENT_SYSTEMS = "the systems are simulated independently"


def show_amount(amount: float | pd.Timedelta) -> str:
    return f"{amount}" if isinstance(amount, pd.Timedelta) else f"{amount:g}"


def best(minimize: bool) -> str:
    return "smallest" if minimize else "largest"


def lead(delta: float | pd.Timedelta, minimize: bool) -> str:
    return f"at least {show_amount(delta)} {'below' if minimize else 'above'} all others"


def assumptions(of_values: str, *, paired: bool) -> str:
    """A procedure that does not pair the systems also needs them to be independent."""
    return of_values if paired else f"{of_values} and {INDEPENDENT_SYSTEMS}"


def guarantee(
    assumes: str, claim: str, confidence: float, *, whenever: str = "", caveat: str = ""
) -> str:
    return (
        f"If {assumes}, {claim} with probability at least {100 * confidence:g}%"
        f"{whenever and f', whenever {whenever}'}{caveat and f'; {caveat}'}."
    )


# The table of selection procedures, which the accessor and `simacc.select` share.
# Each function checks the arguments of the accessor's `<name>_select`, whose signature holds the
# defaults, and returns the procedure that they describe.

_INDEPENDENT = "replications are independent"
_RANDOM_TIES = "and a tie is broken at random"
_ASYMPTOTIC = "this is asymptotic, and holds only in the limit of long batches and a small delta"
_NOT_SPHERICAL = {
    "not_spherical": "The differences from {places} vary far more than those between the other "
    "systems, so the guarantee of nm_select does not apply. Leave out sphericity=True, or use "
    "kn_select."
}
MAY_BE_RARE = {
    "may_be_rare": "All replications of {places} are equal, as they would be if a rare event had "
    f"not yet occurred. There is no verdict on them before {ENOUGH_EQUAL} replications. If they "
    "share a seed, give each its own."
}
_NO_WINNER = {
    "no_winner": "Skipped replications with no single winner: there was a tie for the best value "
    "among {places}. The result counts only wins without a tie. To count the other replications, "
    "break their ties at random."
}
_FIRST_STAGE_OF_RUNS = {
    "first_stage_short": "The data ended before the first stage was long enough for the "
    "autocorrelation in {places}. Run for longer. A trend, or a warm-up period that was not "
    "deleted, has the same effect.",
    "short_batches": "The batches of the first stage are too short for the autocorrelation in "
    "{places}. The variance is underestimated, so the probability of correct selection is lower "
    "than stated. Raise m and n0.",
}


def _indifference_zone(
    name: str,
    run: Callable[..., SelectionState],
    delta: Amount,
    confidence: float,
    minimize: bool,
    *,
    min_length: int,
    paired: bool,
    assumes: str = NORMAL,
    caveat: str = "",
) -> SelectionMethod:
    """A procedure that selects the best mean if it is better than all others by `delta`."""
    size, minimize = _checks.amount("delta", delta), _checks.flag("minimize", minimize)
    confidence = _checks.fraction("confidence", confidence)
    return SelectionMethod(
        name,
        partial(run, confidence=confidence),
        scaled_args={"delta": size},
        minimize=minimize,
        min_length=min_length,
        paired=paired,
        guarantee=guarantee(
            assumptions(assumes, paired=paired),
            f"the procedure selects the system with the {best(minimize)} mean",
            confidence,
            whenever=f"that mean is {lead(size, minimize)}",
            caveat=caveat,
        ),
    )


def _with_first_stage(
    name: str,
    run: Callable[..., SelectionState],
    delta: Amount,
    n0: int,
    confidence: float,
    minimize: bool,
    *,
    paired: bool,
    assumes: str = NORMAL,
) -> SelectionMethod:
    """An indifference-zone procedure with a first stage. `paired` allows common random numbers."""
    n0 = _checks.count("n0", n0, 2)
    name, run = f"{name}(n0={n0})", partial(run, n0=n0)
    return _indifference_zone(
        name, run, delta, confidence, minimize, min_length=n0, paired=paired, assumes=assumes
    )


kn = partial(_with_first_stage, "kn_select", sequential.kn, paired=True)
mss = partial(_with_first_stage, "mss_select", sequential.mss, paired=False)
rinott = partial(_with_first_stage, "rinott_select", two_stage.rinott, paired=False)
nsgs = partial(_with_first_stage, "nsgs_select", two_stage.nsgs, paired=False)


def _is_zero(amount: Amount) -> bool:
    if _checks.is_duration(amount):
        return bool(pd.Timedelta(amount) == pd.Timedelta(0))
    return isinstance(amount, Real) and not isinstance(amount, bool) and not amount


def anytime(
    delta: Amount,
    n0: int,
    confidence: float,
    minimize: bool,
    *,
    n_targets: int = 0,
    n_final: int = 0,
) -> SelectionMethod:
    scaled_args = {} if _is_zero(delta) else {"delta": _checks.amount("delta", delta)}
    n0, minimize = _checks.count("n0", n0, 2), _checks.flag("minimize", minimize)
    confidence = _checks.fraction("confidence", confidence)
    claim = f"the {best(minimize)} mean"
    if scaled_args:
        claim = f"a mean within {show_amount(scaled_args['delta'])} of {claim}"
    claim = f"has {claim}"
    if n_targets:
        claim = f"meets the targets and {claim} among the systems that do,"
    return SelectionMethod(
        f"anytime_select(n0={n0})",
        partial(any_time.decide, n0=n0, confidence=confidence, n_targets=n_targets),
        sample=partial(any_time.sample, n0=n0, n_final=n_final, confidence=confidence),
        scaled_args=scaled_args,
        minimize=minimize,
        min_length=n0,
        paired=True,
        guarantee=guarantee(
            NORMAL,
            f"the selected system {claim}",
            confidence,
            caveat="this holds whatever the means are, and however often you look",
        ),
        messages=MAY_BE_RARE,
    )


def bechhofer(delta: Amount, sigma: Amount, confidence: float, minimize: bool) -> SelectionMethod:
    spread = _checks.amount("sigma", sigma)
    procedure = _indifference_zone(
        "bechhofer_select",
        two_stage.bechhofer,
        delta,
        confidence,
        minimize,
        min_length=1,
        paired=False,
        assumes=f"{NORMAL} with the standard deviation {show_amount(spread)}",
    )
    return replace(procedure, scaled_args={**procedure.scaled_args, "sigma": spread})


def nm(
    delta: Amount, n0: int, sphericity: bool, confidence: float, minimize: bool
) -> SelectionMethod:
    sphericity = _checks.flag("sphericity", sphericity)
    run, assumes = partial(two_stage.nelson_matejcik, sphericity=sphericity), NORMAL
    if sphericity:
        assumes += " and all differences between two systems have the same variance"
    procedure = _with_first_stage(
        "nm_select", run, delta, n0, confidence, minimize, paired=True, assumes=assumes
    )
    return replace(procedure, messages=_NOT_SPHERICAL if sphericity else {})


def standard(
    delta: Amount, standard: Hashable, method: str, n0: int, confidence: float, minimize: bool
) -> SelectionMethod:
    paired = _checks.choice("method", method, ("sequential", "two_stage")) == "sequential"
    run = sequential.kn if paired else two_stage.nelson_goldsman
    procedure = _with_first_stage(
        "standard_select", run, delta, n0, confidence, minimize, paired=paired
    )
    text = (
        f"If {assumptions(NORMAL, paired=paired)}, then with probability at least "
        f"{100 * confidence:g}% the procedure keeps the standard when no system has a "
        f"{'smaller' if minimize else 'larger'} mean, and selects another system when its mean "
        f"is {lead(procedure.scaled_args['delta'], minimize)}."
    )
    return replace(procedure, guarantee=text, systems={"standard": standard})


def _first_stage_of_runs(
    n0: int | None, m: int | None, min_size: int
) -> tuple[int | None, int | None]:
    """The first stage and its batch size; None if they are chosen from the data."""
    if n0 is None and m is None:
        return None, None
    if m is not None:
        m = _checks.count("m", m, min_size)
        n0 = steady_state.BATCHES * m if n0 is None else n0
    n0 = _checks.count("n0", n0, 4)
    m = m or max(min_size, n0 // steady_state.BATCHES)
    if n0 < 2 * m:
        raise SimoutError(
            f"The first stage must hold at least two batches; got n0={n0} and m={m}. Raise n0, "
            "preferably to at least 10 * m."
        )
    return n0, m


def _steady_state(
    name: str,
    run: Callable[..., SelectionState],
    delta: Amount,
    n0: int | None,
    m: int | None,
    estimator: str,
    confidence: float,
    minimize: bool,
    *,
    paired: bool = True,
) -> SelectionMethod:
    _checks.choice("estimator", estimator, tuple(steady_state.ESTIMATORS))
    n0, m = _first_stage_of_runs(n0, m, 2 if estimator == "area" else 1)  # one value has no area
    procedure = _indifference_zone(
        name if n0 is None else f"{name}(n0={n0})",
        partial(run, n0=n0, m=m, estimator=steady_state.ESTIMATORS[estimator]),
        delta,
        confidence,
        minimize,
        min_length=n0 or steady_state.MIN_DEFAULT,
        paired=paired,
        assumes="the runs are stationary",
        caveat=_ASYMPTOTIC,
    )
    hint = "Run for longer, or lower n0."
    return replace(procedure, along="obs", hint=hint, messages=_FIRST_STAGE_OF_RUNS)


rinott_plus = partial(_steady_state, "rinott_plus_select", steady_state.rinott_plus, paired=False)
kn_plus = partial(_steady_state, "kn_plus_select", steady_state.kn_plus)
kn_plus_plus = partial(
    _steady_state, "kn_plus_plus_select", partial(steady_state.kn_plus, updating=True)
)


def _ratio(name: str, value: object) -> float:
    ratio = _checks.number(name, value)
    if ratio <= 1:
        raise SimoutError(f"{name} must be a number above 1; got {value!r}.")
    return ratio


def bernoulli(
    delta: float | None,
    odds_ratio: float | None,
    method: str | None,
    confidence: float,
    minimize: bool,
) -> SelectionMethod:
    _checks.one_of(delta=delta, odds_ratio=odds_ratio)
    if method is None:
        method = "sequential" if delta is None else "single_stage"
    _checks.choice("method", method, ("single_stage", "sequential"))
    minimize = _checks.flag("minimize", minimize)
    confidence = _checks.fraction("confidence", confidence)
    if delta is not None:
        zone, size = IndifferenceZone(ceiling=1), _checks.fraction("delta", delta)
        margin = f"it is {lead(size, minimize)}"
    elif method == "sequential":
        zone, size = IndifferenceZone("odds_ratio", floor=1), _ratio("odds_ratio", odds_ratio)
        margin = f"its odds differ from all others by a factor of at least {size:g}"
    else:
        raise SimoutError(
            "No fixed number of trials detects an odds ratio, since successes may be rare. "
            "Give delta, or method='sequential'."
        )
    run = discrete.bechhofer_kiefer_sobel if method == "sequential" else discrete.sobel_huyett
    return SelectionMethod(
        "bernoulli_select",
        partial(run, confidence=confidence),
        scaled_args={zone.name: size},
        minimize=minimize,
        min_length=1,
        paired=False,
        guarantee=guarantee(
            f"{assumptions(_INDEPENDENT, paired=False)}, {_RANDOM_TIES}",
            f"the procedure selects the system with the {best(minimize)} chance of success",
            confidence,
            whenever=margin,
        ),
        estimates="successes",
        zone=zone,
    )


def multinomial(ratio: float, method: str, confidence: float, minimize: bool) -> SelectionMethod:
    _checks.choice("method", method, ("single_stage", "curtailed", "sequential", "avc"))
    ratio, minimize = _ratio("ratio", ratio), _checks.flag("minimize", minimize)
    confidence = _checks.fraction("confidence", confidence)
    paired = method != "avc"
    run = partial(discrete.multinomial, method=method) if paired else discrete.all_vectors
    return SelectionMethod(
        "multinomial_select",
        partial(run, confidence=confidence),
        scaled_args={"ratio": ratio},
        minimize=minimize,
        min_length=1,
        paired=paired,
        guarantee=guarantee(
            f"{assumptions(_INDEPENDENT, paired=paired)}, {_RANDOM_TIES}",
            f"the procedure {'selects' if paired else 'is conjectured to select'} the system most "
            f"likely to give the {best(minimize)} value",
            confidence,
            whenever=f"it is at least {ratio:g} times as likely to as any other",
        ),
        estimates="wins",
        zone=IndifferenceZone("ratio", floor=1),
        messages=_NO_WINNER,
    )


PROCEDURES: dict[str, Callable[..., SelectionMethod]] = {
    "anytime": anytime,
    "bechhofer": bechhofer,
    "bernoulli": bernoulli,
    "kn": kn,
    "kn_plus": kn_plus,
    "kn_plus_plus": kn_plus_plus,
    "mss": mss,
    "multinomial": multinomial,
    "nm": nm,
    "nsgs": nsgs,
    "rinott": rinott,
    "rinott_plus": rinott_plus,
    "standard": standard,
}
