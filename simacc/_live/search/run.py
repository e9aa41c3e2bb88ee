"""`search`: explore a space, choose among finalists, and confirm the choice with fresh runs."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simacc import _checks
from simacc._accessors import SimoutAccessor
from simacc._errors import SimoutError, listing, no_warning, one_warning
from simacc._live.model import Model
from simacc._live.outputs import to_frame
from simacc._live.replications import Replications
from simacc._live.search.designs import Designs
from simacc._live.search.result import Goal, Search
from simacc._live.select import GivenTarget, check_factor_objective, read_limits, require_response
from simacc._live.study import Path, Settings
from simacc._plots.specs import Course, Profile
from simacc._stats.core.types import Floats, Ints
from simacc._stats.search.box import Box
from simacc._stats.search.rounds import Limit, Plan, Searcher

MAX_BUDGET = 1_000_000
_OFFERED = 200_000  # designs among which `allowed` must accept some
_LIKELY = 0.4  # a design is kept if this share of the confirming runs is forecast to settle it


def search(
    model: Model,
    space: Mapping[str, Any],
    budget: int | None = None,
    *,
    values: str | None = None,
    minimize: bool = False,
    at_most: Mapping[str, float] | None = None,
    at_least: Mapping[str, float] | None = None,
    allowed: Callable[[dict[str, Any]], bool] | None = None,
    confidence: float = 0.95,
    levels: str | Sequence[str] | None = None,
    warmup: int = 0,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: Path | None = None,
    progress: bool | None = None,
    timeout: _checks.Amount | None = None,
) -> Search:
    """Search a large space for a good design, and estimate from fresh runs what it will give.

    The runs that chose the design take no part in its intervals, so luck does not flatter them.
    There is no guarantee that the design is the best of the space. The search assumes that designs
    with similar levels have similar means.

    Parameters
    ----------
    model : callable
        As in `replicate`. It receives a design as a dict.
    space : dict
        For each of at most 50 factors: a tuple ``(low, high)`` for any number between the two, a
        `range`, a list of numbers or names, or a single value that does not vary.
    budget : int, optional
        The most runs to make, the fresh ones included. By default 400, or 40 for each factor if
        that is more, and twice as many with targets.
    values : str, optional
        The response whose mean is to be largest, if the model returns several. With targets it may
        be a factor, as for the fewest nurses that keep the wait short.
    minimize : bool, default False
        Seek the smallest mean.
    at_most, at_least : dict, optional
        Targets for the means of responses. A design is named only if fresh runs show that it meets
        them all. So the search aims a little inside them, and less so with a larger budget.
    allowed : callable, optional
        ``allowed(design)`` returns False for a design that must not be run.
    confidence : float, default 0.95
    levels, warmup
        As in `run_until`, for a model that returns observations.
    seed, workers, executor, checkpoint, progress, timeout
        As in `replicate`. The result is the same on any number of workers, and after resuming.

    Returns
    -------
    Search

    Raises
    ------
    ModelError
        As in `replicate`.

    See Also
    --------
    select : The best of a list of designs, with a guarantee.
    SimoutAccessor.sensitivity : Which factors matter.

    Notes
    -----
    The method is our own. Rounds of runs with common random numbers fill a box, which follows the
    optimum of a Gaussian process and shrinks. A few finalists then run on fresh seeds, and the
    chosen one runs on further fresh seeds for `replication_ci` and `meets`.

    Examples
    --------
    >>> def model(design, rng):
    ...     sold = np.minimum(rng.poisson(40, 300), design["order"])
    ...     return {"profit": 5 * sold.mean() - 3 * design["order"]}
    >>> found = simacc.search(model, {"order": range(1, 200)}, budget=200, seed=1)
    >>> found.best
    {'order': 38}
    """
    designs, targets = Designs(space), read_limits(at_most, at_least, None, values)
    rule, minimize = designs.rule(allowed), _checks.flag("minimize", minimize)
    confidence, warmup = (
        _checks.fraction("confidence", confidence),
        _checks.count("warmup", warmup, 0),
    )
    box = Box.whole(designs.sizes, designs.is_nominal)
    plan = Plan.of(_checked_budget(budget, box.size, bool(targets)), bool(targets))
    _check_objective(designs, values, bool(targets))
    settings = Settings(
        model, designs, seed, True, False, executor, checkpoint, progress, timeout, workers
    )
    with (
        one_warning() as warnings,
        Replications.open(replace(settings, levels=levels), warnings) as study,
    ):
        study.expect(sum(plan))
        rng = study.design.streams.resampler(0, 0)
        first = box.spread(plan.first_designs, rng, rule, _OFFERED)
        if not len(first):
            raise SimoutError(
                f"allowed accepts none of {_OFFERED:,} designs spread over the space. Narrow the "
                "ranges. For a fixed total, leave one factor out and compute it in the model."
            )
        study.outputs([(designs.number(first[0].tolist()), 0)])  # this names the responses
        goal = _goal(study, designs, values, minimize, targets, confidence)
        run = _Run(study, designs, goal, warmup)
        searcher = Searcher(box, run.simulate, rule, run.limits, plan.confirming, rng)
        searcher.explore(first, plan.exploring)
        design, reps = run.confirm(searcher, searcher.choose(plan.choosing))
        observations = study.design.by_factor(study.observations(warnings, warn_if_equal=False))
        with no_warning():
            table = run.fresh(design, reps).replication_ci(confidence=confidence)
        found = Search(
            goal,
            designs.design(design.tolist()),
            run.verdict(design, reps),
            pd.DataFrame(table),
            observations,
            edges=run.edges(design),
            counts=(len(run.history), len({number for number, _ in run.history}), len(reps)),
            course=run.course(searcher),
            profiles=run.profiles(searcher, design),
        )
        warnings += found._doubts()
        return found


def _checked_budget(budget: Any, size: int, has_targets: bool) -> int:
    least = max(100, 15 * size) * (1 + has_targets)
    if budget is None:
        return max(400, 40 * size) * (1 + has_targets)
    checked = _checks.count("budget", budget)
    if not least <= checked <= MAX_BUDGET:
        raise SimoutError(
            f"For this space{' with targets' * has_targets}, budget must be from {least:,} to "
            f"{MAX_BUDGET:,} runs; got {checked:,}."
            + " Raise it, or fix some factors."
            * (checked < least)
        )
    return checked


def _check_objective(designs: Designs, values: Any, has_targets: bool) -> None:
    if values is not None and not isinstance(values, str):
        raise SimoutError(f"values must be the name of one response; got {values!r}.")
    if values in designs.factors:
        level = designs.factors[values].values[0]
        is_numeric = isinstance(level, int | float) and not isinstance(level, bool)
        check_factor_objective(values, is_numeric, has_targets)


def _goal(
    study: Replications,
    designs: Designs,
    values: str | None,
    minimize: bool,
    targets: list[GivenTarget],
    confidence: float,
) -> Goal:
    names = [study.names[place] for place in study.responses(None)]
    if values is None and len(names) != 1:
        have = listing([repr(name) for name in names], most=20)
        raise SimoutError(f"The model returns {have}. Name the one to optimise with values=.")
    values = names[0] if values is None else values
    targets = [own._replace(response=own.response or values) for own in targets]
    for own in targets:
        require_response(own.argument, own.response, names)
    if values not in designs.factors:
        require_response("values", values, names)
    return Goal(values, minimize, targets, confidence)


class _Run:
    """Translates between the searcher's level numbers and the study."""

    def __init__(self, study: Replications, designs: Designs, goal: Goal, warmup: int) -> None:
        self._study, self._designs, self._goal, self._warmup = study, designs, goal, warmup
        self._sign = 1.0 if goal.minimize else -1.0
        self._targeted = list(dict.fromkeys(str(own.response) for own in goal.targets))
        self.limits = [
            Limit(1 + self._targeted.index(str(own.response)), sign, sign * own.value)
            for own in goal.targets
            for sign in [1.0 if own.argument == "at_most" else -1.0]
        ]
        self.history: dict[tuple[int, int], float] = {}  # the objective of each run, in order

    def simulate(self, designs: Ints, reps: Ints) -> Floats:
        numbers = [self._designs.number(row) for row in designs.tolist()]
        keys, name = list(zip(numbers, reps.tolist(), strict=True)), self._goal.values
        if name in self._designs.factors:
            means = self._study.means(keys, (), self._targeted, self._warmup)
            table = np.column_stack([[self._designs[i].argument[name] for i in numbers], means])
        else:
            table = self._study.means(keys, (), [name, *self._targeted], self._warmup)
        self.history.update(zip(keys, table[:, 0].tolist(), strict=True))
        table[:, 0] *= self._sign
        return table

    def confirm(self, searcher: Searcher, design: Ints) -> tuple[Ints, range]:
        """The final design, and its fresh replications.

        A design that looks unlikely to pass gives way to a safer one, so there are two tests at the
        most. Giving up early cannot raise the chance of a wrong yes.
        """
        total, start = searcher.n_confirming, searcher.next_rep
        if self.limits:
            searcher.run([design[None]], total // 3)
            look = self._meets(design, range(start, searcher.next_rep))
            leans = (searcher.margins(design) > 0).all()
            if look["verdict"] != "yes" and not (leans and look["n_needed"] <= _LIKELY * total):
                searcher.n_confirming = left = total - total // 3
                if ((safer := searcher.best(1.5)) != design).any():
                    design, start, total = safer, searcher.next_rep, left
        reps = range(start, start + total)
        self.simulate(np.tile(design, (total, 1)), np.array(reps))
        return design, reps

    def fresh(self, design: Ints, reps: range) -> SimoutAccessor[Any]:
        study, number = self._study, self._designs.number(design.tolist())
        outputs = study.outputs([(number, rep) for rep in reps])
        frame = to_frame([0], {(0, rep): output for rep, output in enumerate(outputs)})
        numeric = [study.names[place] for place in study.responses(None)]
        runs = SimoutAccessor(study.weighting.labelled_frame(frame).droplevel(0)[numeric])
        return SimoutAccessor(runs.truncate(self._warmup)) if self._warmup else runs

    def _meets(self, design: Ints, reps: range) -> Any:
        given: dict[str, Any] = {}
        for own in self._goal.targets:
            given.setdefault(own.argument, {})[own.response] = own.value
        with no_warning():
            return self.fresh(design, reps).meets(
                **given, confidence=(1 + self._goal.confidence) / 2
            )

    def verdict(self, design: Ints, reps: range) -> str:
        return str(self._meets(design, reps)["verdict"]) if self.limits else "yes"

    def edges(self, design: Ints) -> dict[str, str]:
        pairs = zip(self._designs.factors.items(), design.tolist(), strict=True)
        return {name: edge for (name, own), level in pairs if (edge := own.edge(level))}

    def course(self, searcher: Searcher) -> Course:
        steps = np.array([(step.runs, self._sign * step.mean) for step in searcher.steps])
        return Course(self._goal.values, np.array(list(self.history.values())), *steps.T)

    def profiles(self, searcher: Searcher, design: Ints) -> list[Profile]:
        found = []
        for column, response in enumerate([self._goal.values, *self._targeted]):
            if column == 0 and response in [*self._designs.factors, *self._targeted]:
                continue
            marks = [own.value for own in self._goal.targets if own.response == response]
            for j, (name, factor) in enumerate(self._designs.factors.items()):
                line = replace(searcher.box, centre=design.astype(float)).line(design, j)
                means = searcher.fits[column].mean(searcher.box.points(line))
                x = pd.Index([factor.labels[level] for level in line[:, j]], tupleize_cols=False)
                chosen = int(np.searchsorted(line[:, j], design[j]))
                if len(line) > 1:
                    means *= 1 if column else self._sign
                    found.append(Profile(response, name, x, means, chosen, marks))
        return found
