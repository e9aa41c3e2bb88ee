"""Running a model on its observed input data and on resamples of it."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simacc import _checks
from simacc._apply.core import fields
from simacc._apply.core.fields import FieldBuffer, mark_unreliable
from simacc._data.keys import Axis, Keys
from simacc._errors import Messages, SimoutError, listing, one_warning
from simacc._live.model import Inputs, Model, Systems, read_systems
from simacc._live.replications import Replications
from simacc._live.run_until import PrecisionResult, unfinished
from simacc._live.study import Path, Settings
from simacc._stats.core.intervals import INTERVAL
from simacc._stats.core.moments import autocorrelated
from simacc._stats.core.types import Status
from simacc._stats.input_uncertainty import cheap_bootstrap_interval

_MIN_SAMPLE = 50  # benchmarks/input_uncertainty.py measures the coverage at several sizes
_MESSAGES = {
    "constant": (
        "Every replication on every resample returned the same value for {places}. A rare event "
        "that the data or the replications do not show looks the same."
    ),
    "rare": (
        "On several resamples every replication returned the same value for {places}, so the "
        "confidence interval is unreliable. The outcome is too rare: raise n, or collect more data."
    ),
}


def input_uncertainty(
    model: Model,
    systems: Systems | None = None,
    data: Mapping[Any, Any] | None = None,
    *,
    n: int = 100,
    resamples: int = 10,
    confidence: float = 0.95,
    values: str | Sequence[str] | None = None,
    levels: str | Sequence[str] | None = None,
    warmup: int = 0,
    seed: int | None = None,
    crn: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: Path | None = None,
    progress: bool | None = None,
    timeout: _checks.Amount | None = None,
) -> PrecisionResult:
    """A confidence interval for the real system's mean, when the inputs are estimated from data.

    The usual interval covers the mean of the fitted model, which differs from the real system's
    because the input data is finite. This runs `n` replications on the observed data, and `n` on
    each of a few bootstrap resamples of it (Lam's cheap bootstrap). The interval includes both the
    error in the inputs and the simulation error.

    It assumes that the observations in each sample are independent, that the samples are
    independent of each other, and that the model is right apart from its inputs.

    Parameters
    ----------
    model : callable
        ``model(system, rng, data)`` runs one replication, and returns what `replicate` accepts. It
        must fit its input distributions to the `data` that it receives, or draw from that data.
    systems
        As in `replicate`. All systems receive the same resamples.
    data : dict
        The observed samples by name: lists, arrays, Series or DataFrames. The model receives a dict
        with the same keys, and with arrays in place of lists. Rows are resampled whole, so put
        columns that were observed together in one DataFrame.
    n : int, default 100
        The number of replications on the observed data, and on each resample.
    resamples : int, default 10
        The number of resamples, at least 2. More give a narrower interval.
    confidence : float, default 0.95
    values : str or list of str, optional
        The responses to analyse. By default, all.
    levels : str or list of str, optional
        All the time-persistent variables, as in `SimoutAccessor.label`.
    warmup : int, default 0
        The warm-up period: the number of observations to delete from the start of each run.
    seed, crn, workers, executor, checkpoint, progress, timeout
        As in `replicate`. A checkpoint can be resumed with more resamples, but not with another
        `n` or other data.

    Returns
    -------
    pandas.DataFrame
        A row per system and response, with the usual fields and `input_share`: the estimated
        fraction of the variance that comes from the input data, which more replications cannot
        remove. The attribute `observations` holds all the simulated output, with an index level
        `resample` that is 0 for the observed data.

    See Also
    --------
    replicate : Run a fixed number of replications on fixed inputs.

    Notes
    -----
    The half-width is t(`resamples`) times the root mean square difference between the mean on a
    resample and that on the observed data. These steps are our choice. For a response that is never
    negative the formula is applied to logarithms, so the interval is asymmetric. The status is
    `too_short` if a sample is autocorrelated or has fewer than 50 observations, or if the response
    does not vary on several resamples.

    References
    ----------
    Lam, H. (2022). A cheap bootstrap method for fast inference. arXiv:2202.00090.

    Examples
    --------
    >>> observed = {"service": np.random.default_rng(1).exponential(2, size=100)}
    >>> def model(jobs, rng, data):
    ...     return {"makespan": rng.exponential(data["service"].mean(), size=jobs).sum()}
    >>> result = simacc.input_uncertainty(model, [10], observed, seed=1)
    >>> result[["estimate", "lower", "upper", "input_share"]].round(2)
                     estimate  lower  upper  input_share
    system response
    10     makespan     21.58  16.28  28.61         0.89
    """
    if not callable(model):
        raise SimoutError(f"model must be a function of (system, rng, data); got {model!r}.")
    inputs = Inputs(_read_data(data), _checks.count("n", n, 2))
    resamples = _checks.count("resamples", resamples, 2)
    confidence = _checks.fraction("confidence", confidence)
    warmup = _checks.count("warmup", warmup, 0)
    listed = read_systems(systems)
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
        inputs,
        levels=levels,
    )
    each = (resamples + 1) * inputs.n
    with one_warning() as warnings, Replications.open(settings, warnings, each=each) as study:
        return _by_resampling(
            study,
            inputs,
            warnings,
            resamples=resamples,
            values=values,
            warmup=warmup,
            confidence=confidence,
        )


def _read_data(data: Any) -> dict[Hashable, Any]:
    """Each sample as an array, Series or DataFrame, with an observation per row."""
    if not isinstance(data, Mapping) or not data:
        raise SimoutError(
            "data must be a dict of observed samples, as in {'gaps': gaps, 'service': times}; got "
            f"{data!r:.60}. Columns that were observed together go in one DataFrame under one name."
        )
    samples = {}
    for name, given in data.items():
        is_table = isinstance(given, pd.Series | pd.DataFrame)
        sample = given.reset_index(drop=True) if is_table else np.asarray(given)
        if not sample.ndim or len(sample) < 2:
            raise SimoutError(
                f"data[{name!r}] must be a sample of at least 2 observations; got {given!r:.60}. "
                "A fixed parameter belongs in the system or the model."
            )
        if np.any(np.asarray(pd.isna(sample))):
            raise SimoutError(f"data[{name!r}] has missing values. Drop or fill them first.")
        samples[name] = sample
    return samples


def _by_resampling(
    study: Replications,
    inputs: Inputs,
    warnings: Messages,
    *,
    resamples: int,
    values: Any,
    warmup: int,
    confidence: float,
) -> PrecisionResult:
    design, n = study.design, inputs.n
    count, each = len(design.systems), (resamples + 1) * n
    table = study.means([(i, rep) for rep in range(each) for i in range(count)], (), values, warmup)
    names = [study.names[place] for place in study.responses(values)]
    x = table.reshape(each, count * len(names)).T.reshape(-1, resamples + 1, n)
    observations = study.observations(warnings, warn_if_equal=False)
    biased = unfinished(study, observations[names], warmup)

    systems = Axis("system", "system", pd.Index(design.labels, tupleize_cols=False))
    keys = Keys.grid([systems, Axis("response", "response", pd.Index(names))])
    about_data = _data_warnings(inputs.data)
    buffer = FieldBuffer(keys, (*INTERVAL, "input_share"), _MESSAGES)
    buffer.store(np.arange(len(x)), cheap_bootstrap_interval(x, confidence=confidence))
    found = buffer.close(warnings)
    warnings += about_data
    mark_unreliable(found["status"], np.full(len(x), bool(about_data)))
    for system, name in biased:
        found["status"][system * len(names) + names.index(name)] = Status.UNFINISHED
    intervals = pd.DataFrame(fields.present(found, np.zeros(len(x), bool)), keys.to_index())
    result = PrecisionResult(design.by_factor(intervals))
    result.observations = design.by_factor(_by_resample(observations, n))
    return result


def _data_warnings(data: Mapping[Hashable, Any]) -> list[str]:
    """Why resampling would understate the error in the data."""
    warnings = []
    if small := [f"data[{name!r}]" for name in data if len(data[name]) < _MIN_SAMPLE]:
        warnings.append(
            f"There are fewer than {_MIN_SAMPLE} observations in {listing(small)}. Resamples of so "
            "few understate the error, so the confidence intervals are too narrow. Collect more."
        )
    if dependent := [f"data[{name!r}]" for name in data if _is_autocorrelated(data[name])]:
        warnings.append(
            f"The observations in {listing(dependent)} are autocorrelated, but resampling assumes "
            "independence, so the confidence intervals may be too narrow. Give a row per day or "
            "other independent block. If the sample was only sorted, shuffle it."
        )
    return warnings


def _is_autocorrelated(sample: Any) -> bool:
    table = pd.DataFrame(sample.reshape(len(sample), -1) if sample.ndim > 2 else sample)
    columns = table.select_dtypes(["number", "bool"], exclude="timedelta").to_numpy(float).T
    columns = columns[np.isfinite(columns).all(axis=1)]
    # In a table, a sorted column is usually a row number or a time stamp.
    if table.shape[1] > 1:
        columns = columns[(np.diff(columns, axis=1) < 0).any(axis=1)]
    return bool(len(columns) and autocorrelated(np.ascontiguousarray(columns)).any())


def _by_resample(observations: pd.DataFrame, n: int) -> pd.DataFrame:
    index = observations.index
    system, rep, *obs = (index.get_level_values(i) for i in range(index.nlevels))
    resample, within = np.divmod(rep.to_numpy(), n)
    names = ["system", "resample", *index.names[1:]]
    levels: list[Any] = [system, resample, within, *obs]
    return observations.set_axis(pd.MultiIndex.from_arrays(levels, names=names))
