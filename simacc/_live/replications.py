"""Independent replications on demand."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from simacc import _checks
from simacc._data.frames.checks import event_log
from simacc._data.roles import ONE_SEED, SAMPLED
from simacc._errors import Messages, SimoutError, listing, one_warning
from simacc._live import jobs
from simacc._live.checkpoint import Checkpoint
from simacc._live.jobs import Key
from simacc._live.model import Experiment, Model, Systems, read_systems
from simacc._live.outputs import Output, in_one_form, to_frame
from simacc._live.study import Path, Settings, Study
from simacc._live.weighting import time_average
from simacc._live.workers import Pool, Workers
from simacc._stats.core.types import Floats

STREAM_HINT = "draw from rng, or seed the simulator with int(rng.integers(2**32))."


def replicate(
    model: Model,
    systems: Systems | None = None,
    n: int | None = None,
    *,
    seed: int | None = None,
    crn: bool | None = None,
    antithetic: bool = False,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: Path | None = None,
    progress: bool | None = None,
    timeout: _checks.Amount | None = None,
) -> pd.DataFrame:
    """Run `n` replications of each system.

    The random numbers of a replication depend only on the seed, the system's label and the
    replication number. So the result does not depend on the workers, and adding systems or
    replications changes no existing value. This assumes that the model draws from `rng`, from
    generators that it seeds with `rng`, or from the global generators of Python and NumPy, which
    are seeded for each replication and restored afterwards.

    Parameters
    ----------
    model : callable
        ``model(system, rng)`` runs one replication with the NumPy generator `rng`, and returns a
        number, a dict of numbers, or a Series or DataFrame of observations. Text columns are kept.
    systems : list, dict or DataFrame, optional
        A list of labels, each of which is passed to the model as `system`. Or a dict that maps each
        label to the object to pass. Or a `grid`, or any DataFrame with a row per design and a
        column per factor: the model then receives a row as a dict, and a repeated row gives further
        replications. Each replication gets its own copy. Leave it out for a single system, whose
        model may be ``model(rng)`` or ``model()``.
    n : int, optional
        The number of replications of each system or row. By default 30, but 1 for a `sample` and
        for any table with repeated rows.
    seed : int, optional
        By default, the seed stored in the checkpoint, or else a new random seed.
    crn : bool, optional
        Common random numbers: replication j of every system gets the same stream, which sharpens
        comparisons. By default, the setting of the checkpoint; else True, but for a `sample`, or
        if `n` is 1.
    antithetic : bool, default False
        Make replications 0 and 1, 2 and 3, ... antithetic pairs, for `antithetic_ci`.
    workers : int, optional
        The number of processes that run the replications, or -1 for one on each core. The model may
        be a lambda or be typed into a notebook. By default, they run in this process.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        A cluster or a pool of your own, in place of `workers`.
    checkpoint : path, optional
        An SQLite file in which finished replications are stored. Repeat the call to resume from it.
        Some stored replications are then run again, to check that the model is the same.
    progress : bool, optional
        Whether to show a progress bar. By default, only on a terminal.
    timeout : float or timedelta, optional
        The seconds that one replication may take. A longer one counts as a failure of the model.

    Returns
    -------
    pandas.DataFrame
        A column per response, indexed by `system` and `rep`, and by `obs` for observations.
        Designs have an index level per factor in place of `system`, and a single system none.

    Raises
    ------
    ModelError
        If the model fails, crashes its worker, times out or returns something unusable. The error
        names the system, replication and seed, and its `observations` attribute holds the finished
        replications. A KeyboardInterrupt has the same information.

    See Also
    --------
    grid : Make the designs of a full factorial experiment.
    sample : Spread designs over many factors.
    run_until : Run until the confidence intervals reach a given precision.
    select : Run until the best system is selected.
    SimoutAccessor.replication_ci : Confidence interval from the replications.

    References
    ----------
    Law, A. M. and Kelton, W. D. (2000). Simulation Modeling and Analysis, 3rd edition. McGraw-Hill.

    Examples
    --------
    >>> def model(rate, rng):
    ...     return {"longest": rng.exponential(1 / rate, 50).max()}
    >>> simacc.replicate(model, [1, 2], n=2, seed=1).round(2)
    response    longest
    system rep
    1      0      10.64
           1       4.58
    2      0       5.32
           1       2.29
    """
    listed = read_systems(systems, repeats=True)
    n = (1 if listed.is_sample else 30) if n is None else _checks.count("n", n)
    if antithetic is True and n % 2:
        raise SimoutError(f"Antithetic replications come in pairs, so n must be even; got {n}.")
    settings = Settings(
        model, listed, seed, crn, antithetic, executor, checkpoint, progress, timeout, workers
    )
    # With one run of each, all systems would share one error, which no analysis could estimate.
    settings = replace(settings, prefers_crn=n > 1)
    with one_warning() as warnings, Replications.open(settings, warnings, each=n) as study:
        counts = [n * system.rows for system in study.design.systems]
        keys = sorted((rep, system) for system, count in enumerate(counts) for rep in range(count))
        study.outputs([(system, rep) for rep, system in keys])
        runs = study.design.by_factor(study.observations(warnings))
        if listed.is_sample:
            runs.attrs[SAMPLED] = True
        is_shared = n == 1 and study.crn and study.is_random and listed.levels is not None
        if is_shared or study.has_own_seed:
            runs.attrs[ONE_SEED] = True
        return runs


class Replications(Study):
    """Runs each replication at most once, and returns only the requested ones.

    Workers may run ahead, but their results have no effect until they are requested. So no result
    depends on the executor.
    """

    unit = "replications"
    _audit = staticmethod(jobs.audit_replication)

    def __init__(
        self, design: Experiment, pool: Pool | None, checkpoint: Checkpoint | None, bar: Any
    ) -> None:
        super().__init__(design, pool, checkpoint, bar)
        self._workers = None if pool is None else Workers(pool, jobs.replication)
        self._results: dict[Key, Output | jobs.Failure] = {}
        self._restored: set[Key] = set()
        self._used: dict[Key, Output] = {}
        self._form: Output | None = None  # the first output that was used and is not empty
        self._unseeded: set[int] = set()  # systems whose model did not use its random stream
        self.has_own_seed = False  # found by `observations`, and only for a sample

    def _restore(self, stored: dict[Key, Output]) -> None:
        self._results.update(stored)
        self._restored.update(stored)

    def _rerun(self, keys: Sequence[Key], job: jobs.Job | None = None) -> list[jobs.Done]:
        found = dict(self._run(job or jobs.replication, keys, stops=True))
        return [found[key] for key in keys]

    def outputs(self, keys: Sequence[Key], ahead: Iterable[Key] = ()) -> list[Output]:
        """The outputs of these replications. Idle workers start on those `ahead`."""
        if self._workers is not None:
            self._await(keys, ahead, self._workers)
        return [self._used.get(key) or self._use(key) for key in keys]

    def means(self, keys: Sequence[Key], ahead: Iterable[Key], chosen: Any, warmup: int) -> Floats:
        """A row per replication: each chosen response's value, or its mean after the warm-up."""
        outputs = self.outputs(keys, ahead)
        if self._form is None or any(output.is_empty for output in outputs):
            places = [i for i, output in enumerate(outputs) if output.is_empty]
            if not self._forget_restored([keys[i] for i in places]):
                problem = "it returned no observations, so it has no mean. Simulate for longer."
                raise self.failed(keys[places[0]], jobs.Failure(problem, ""))
            return self.means(keys, (), chosen, warmup)
        states = self.weighting.states(self._used, self.names, self.responses(chosen))
        table = np.array([_mean(output.values, warmup) for output in outputs])
        for place in states:
            table[:, place] = [time_average(output, place, warmup) for output in outputs]
        if chosen is None and self._text_names and not keys[0][1]:  # in the first replications
            log = to_frame(self.design.labels, {keys[0]: outputs[0]})
            if advice := event_log(log):
                raise SimoutError(*advice.parts, "\nLet the model return such durations.")
        if chosen is not None or self._text_names:
            table = table[:, self.responses(chosen)]
        if not np.isfinite(table).all():
            row, column = np.argwhere(~np.isfinite(table))[0]
            # The model may have been fixed since these were stored.
            flawed = np.flatnonzero(~np.isfinite(table).all(axis=1)).tolist()
            if keys[row] in self._restored and self._forget_restored([keys[i] for i in flawed]):
                return self.means(keys, (), chosen, warmup)
            name = self.names[self.responses(chosen)[column]]
            after = f" after warmup={warmup}" if warmup else ""
            problem = (
                f"{name!r} has the mean {table[row, column]}{after}, which cannot be analysed. "
                "Return a finite value from every replication, or exclude the response with "
                "values=."
            )
            raise self.failed(keys[row], jobs.Failure(problem, ""))
        return table

    def _forget_restored(self, keys: Sequence[Key]) -> bool:
        """Have those that came from the checkpoint run again. Return whether there are any."""
        restored = self._restored.intersection(keys)
        self._restored -= restored
        for key in restored:
            del self._results[key], self._used[key]
        return bool(restored)

    def _use(self, key: Key) -> Output:
        self._current = key
        if key not in self._results:
            self._keep(key, jobs.replication(self.design, self.design.systems[key[0]], key[1]))
        result = self._results[key]
        if isinstance(result, jobs.Failure):
            raise self.failed(key, result)
        if self._form is None and not result.is_empty:
            self._form, self.names = result, result.names
            for other, empty in self._used.items():
                self._used[other] = self._in_form(other, empty)
        self._used[key] = output = self._in_form(key, result)
        if output.text or output.dates:
            self._text_names.update(output.text, output.dates)
        self._bar.update()
        return output

    def _in_form(self, key: Key, result: Output) -> Output:
        form = self._form or next(iter(self._used.values()), result)
        output = result.like(form)
        if output is None:
            problem = f"it returned {result.shape}, but earlier {form.shape}. Use one form."
            raise self.failed(key, jobs.Failure(problem, ""))
        return output

    def _keep(self, key: Key, done: jobs.Done) -> None:
        self._results[key] = done.result
        self._note(done)
        if done.ignored_stream:
            self._unseeded.add(key[0])
        if isinstance(done.result, Output):
            self._store(key, done.result, done.seconds)

    def _await(self, keys: Sequence[Key], ahead: Iterable[Key], workers: Workers) -> None:
        missing = [key for key in keys if key not in self._results]
        if not missing:
            return
        candidates = [*missing, *islice(ahead, 2 * workers.capacity)]
        unsent = deque(k for k in candidates if k not in self._results and k not in workers.claimed)
        for key in keys:
            self._current = key
            while key not in self._results:
                for finished, done in workers.step(key, unsent):
                    self._keep(finished, done)
            if key not in self._used:
                self._use(key)  # at once, so that a failure stops the study and progress shows
        workers.feed(unsent)

    def _finished(self) -> Mapping[Key, Output]:
        outputs = {key: out for key, out in self._results.items() if isinstance(out, Output)}
        return in_one_form(self._used | outputs)

    def _close(self) -> None:
        if self._workers is not None:
            finished = self._workers.stop()
            self._results.update((key, done.result) for key, done in finished)  # if storing fails
            for key, done in finished:
                self._keep(key, done)

    @property
    def is_random(self) -> bool:
        """Whether the model may have drawn from its random streams."""
        return len(self._unseeded) < len(self.design.systems)

    def observations(self, warnings: Messages, *, warn_if_equal: bool = True) -> pd.DataFrame:
        """The replications that were asked for, with a warning if the model ignores `rng`."""
        first: dict[int, Output] = {}
        same: dict[int, bool] = {}
        inputs = self.design.inputs
        for (system, rep), output in self._used.items():
            if inputs is not None and rep >= inputs.n:  # these have other inputs
                continue
            if system not in first:
                first[system] = output
            elif same.get(system, True):
                same[system] = output.equals(first[system])
        fixed = [self.design.describe(system) for system in sorted(same) if same[system]]
        if self.design.systems.is_sample:  # two runs may tie, and a model may have no noise
            self.has_own_seed = len(fixed) == len(same) > 4 and _may_fix_seed(self.design.model)
            warn_if_equal &= self.has_own_seed
        if fixed and warn_if_equal:
            warnings.append(
                f"Every replication of {listing(fixed, sep='; ')} returned the same value. Unless "
                f"that is expected, the model ignores its random stream: {STREAM_HINT}"
            )
        unseeded = [self.design.describe(i) for i in sorted(self._unseeded) if same.get(i) is False]
        if unseeded:
            warnings.append(
                f"The replications of {listing(unseeded, sep='; ')} differ, but the first drew "
                "nothing from rng or the global generators. So the seed cannot reproduce them, and "
                f"the systems get no common random numbers. To fix this, {STREAM_HINT}"
            )
        return self.weighting.labelled_frame(to_frame(self.design.labels, self._used))


def _may_fix_seed(model: Model) -> bool:
    """Whether the model's own code names a way to seed a generator."""
    code = getattr(getattr(model, "func", model), "__code__", None)
    names = {*code.co_names, *code.co_varnames} if code else set()
    return not names.isdisjoint({"seed", "default_rng", "RandomState", "Random"})


def _mean(values: Floats, warmup: int) -> Floats:
    if values.ndim == 1:
        return np.full_like(values, np.nan) if warmup else values
    kept = values[:, warmup:]
    with np.errstate(invalid="ignore"):
        return np.nansum(kept, axis=1) / np.count_nonzero(kept == kept, axis=1)
