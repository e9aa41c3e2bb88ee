"""`simacc.replicate`: its signature, docstring and argument checks."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd

from simacc import _checks
from simacc._errors import SimoutError, one_warning
from simacc._live.model import Model, Systems, read_systems
from simacc._live.replications import Replications
from simacc._live.study import Path, Settings


def replicate(
    model: Model,
    systems: Systems,
    n: int = 30,
    *,
    seed: int | None = None,
    crn: bool | None = None,
    antithetic: bool = False,
    executor: Any = None,
    checkpoint: Path | None = None,
    progress: bool | None = None,
    timeout: _checks.Amount | None = None,
) -> pd.DataFrame:
    """Run `n` replications of each system.

    The random numbers of a replication depend only on the seed, the system's label and the
    replication number. So the result does not depend on the executor, and adding systems or
    replications changes no existing value. This assumes that the model takes all its random numbers
    from `rng`.

    Parameters
    ----------
    model : callable
        ``model(system, rng)`` runs one replication with the NumPy generator `rng`, and returns a
        number, a dict of numbers, or a Series or DataFrame of observations. Text columns are kept.
    systems : list, dict or DataFrame
        A list of labels, each of which is passed to the model as `system`. Or a dict that maps each
        label to the object to pass. Or a `grid`, or any DataFrame with a row per design and a
        column per factor: the model then receives a row as a dict.
    n : int, default 30
        The number of replications of each system.
    seed : int, optional
        By default, the seed stored in the checkpoint, or else a new random seed.
    crn : bool, optional
        Common random numbers: replication j of every system gets the same stream, which sharpens
        comparisons. By default, the setting of the checkpoint; else True, unless `n` is 1.
    antithetic : bool, default False
        Make replications 0 and 1, 2 and 3, ... antithetic pairs, for `antithetic_ci`.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run the replications. By default, in this process.
    checkpoint : path, optional
        An SQLite file in which finished replications are stored. Repeat the call to resume from it.
        A stored replication of each system is then run again, to check that the model is the same.
    progress : bool, optional
        Whether to show a progress bar. By default, only on a terminal.
    timeout : float or timedelta, optional
        The seconds that one replication may take. A longer one counts as a failure of the model.

    Returns
    -------
    pandas.DataFrame
        A column per response, indexed by `system` and `rep`, and by `obs` for observations.
        Designs have an index level per factor in place of `system`.

    Raises
    ------
    ModelError
        If the model fails, crashes its worker, times out or returns something unusable. The error
        names the system, replication and seed, and its `observations` attribute holds the finished
        replications. A KeyboardInterrupt has the same information.

    See Also
    --------
    grid : Make the designs of a full factorial experiment.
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
    n = _checks.count("n", n)
    if antithetic is True and n % 2:
        raise SimoutError(f"Antithetic replications come in pairs, so n must be even; got {n}.")
    settings = Settings(
        model, read_systems(systems), seed, crn, antithetic, executor, checkpoint, progress, timeout
    )
    # With one run of each, all systems would share one error, which no analysis could estimate.
    settings = replace(settings, prefers_crn=n > 1)
    with one_warning() as warnings, Replications.open(settings, warnings, each=n) as study:
        count = len(study.design.systems)
        study.outputs([(system, rep) for rep in range(n) for system in range(count)])
        return study.design.by_factor(study.observations(warnings))
