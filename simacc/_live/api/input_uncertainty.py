"""`simacc.input_uncertainty`: its signature, docstring and argument checks."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from simacc import _checks
from simacc._errors import SimoutError, one_warning
from simacc._live.input_uncertainty import by_resampling
from simacc._live.inputs import ResampledModel, read_data
from simacc._live.model import Systems, read_systems
from simacc._live.replications import Replications
from simacc._live.run_until import PrecisionResult
from simacc._live.study import Path, Settings


def input_uncertainty(
    model: Callable[[Any, np.random.Generator, Any], Any],
    systems: Systems,
    data: Mapping[Any, Any],
    *,
    n: int = 100,
    resamples: int = 10,
    confidence: float = 0.95,
    values: str | Sequence[str] | None = None,
    warmup: int = 0,
    seed: int | None = None,
    crn: bool | None = None,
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
    warmup : int, default 0
        The warm-up period: the number of observations to delete from the start of each run.
    seed, crn, executor, checkpoint, progress, timeout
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
    does not vary on several resamples. docs/validation/live.md gives the measured coverage.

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
    resampled = ResampledModel(model, read_data(data), _checks.count("n", n, 2))
    resamples = _checks.count("resamples", resamples, 2)
    confidence = _checks.fraction("confidence", confidence)
    warmup = _checks.count("warmup", warmup, 0)
    settings = Settings(
        resampled, read_systems(systems), seed, crn, False, executor, checkpoint, progress, timeout
    )
    each = (resamples + 1) * resampled.n
    with one_warning() as warnings, Replications.open(settings, warnings, each=each) as study:
        return by_resampling(
            study,
            resampled,
            warnings,
            resamples=resamples,
            values=values,
            warmup=warmup,
            confidence=confidence,
        )
