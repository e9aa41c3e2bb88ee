"""The public methods, shared by all four pandas and xarray types, with a file per family."""

from __future__ import annotations

from typing import Any, overload

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from simacc._accessors.automatic import AutomaticMethods
from simacc._accessors.base import T
from simacc._accessors.comparison import ComparisonMethods
from simacc._accessors.curves import CurveMethods
from simacc._accessors.distributions import DistributionMethods
from simacc._accessors.factors import FactorMethods
from simacc._accessors.multivariate import MultivariateMethods
from simacc._accessors.plots import PlotMethods
from simacc._accessors.quantiles import QuantileMethods
from simacc._accessors.replications import ReplicationMethods
from simacc._accessors.report import ReportMethods
from simacc._accessors.reshape import ReshapeMethods
from simacc._accessors.selection.discrete import DiscreteSelectionMethods
from simacc._accessors.selection.means import MeanSelectionMethods
from simacc._accessors.selection.screening import AllocationMethods, SubsetMethods
from simacc._accessors.selection.steady_state import SteadyStateSelectionMethods
from simacc._accessors.sensitivity import SensitivityMethods
from simacc._accessors.steady_state.batch_means import BatchMeansMethods
from simacc._accessors.steady_state.labatch import LabatchMethods
from simacc._accessors.steady_state.regenerative import RegenerativeMethods
from simacc._accessors.steady_state.sequential import SequentialMethods
from simacc._accessors.steady_state.spectral import SpectralMethods
from simacc._accessors.steady_state.standardized import StandardizedMethods
from simacc._accessors.table import TableMethods
from simacc._accessors.targets import TargetMethods
from simacc._accessors.variance_reduction import VarianceReductionMethods
from simacc._accessors.warmup import WarmupMethods
from simacc._data.container import to_pandas
from simacc._errors import SimoutError


class SimoutAccessor(
    PlotMethods[T],
    ReportMethods[T],
    ReshapeMethods[T],
    ReplicationMethods[T],
    WarmupMethods[T],
    BatchMeansMethods[T],
    StandardizedMethods[T],
    SpectralMethods[T],
    RegenerativeMethods[T],
    LabatchMethods[T],
    SequentialMethods[T],
    QuantileMethods[T],
    DistributionMethods[T],
    AutomaticMethods[T],
    MultivariateMethods[T],
    ComparisonMethods[T],
    MeanSelectionMethods[T],
    DiscreteSelectionMethods[T],
    SteadyStateSelectionMethods[T],
    SubsetMethods[T],
    AllocationMethods[T],
    VarianceReductionMethods[T],
    CurveMethods[T],
    TableMethods[T],
    TargetMethods[T],
    FactorMethods[T],
    SensitivityMethods[T],
):
    """Simulation output analysis, as `.simout` on a Series, DataFrame, DataArray or Dataset.

    Axes are recognised by name: `system` or `scenario`; `rep`, `replication` or `run`; `obs`,
    `observation`, `step` or `time`. Use `label` if your axes have other names. The accessor's repr
    shows how the data is being read. A method returns a separate result for each label of the axes
    that it does not use.

    See Also
    --------
    simout : The same accessor as a function, also for arrays and lists.
    SimoutAccessor.label : Name the axes.
    SimoutAccessor.ci : A confidence interval for the mean, with the method chosen automatically.

    Examples
    --------
    >>> simacc.models.MM1(0.5).simulate(1000, reps=5, seed=1).simout
    <simout: DataFrame>
      rep       'rep' (5): 0, 1, 2, 3, 4
      obs       'obs', 1000 in each series
      responses 'wait'
    """

    __module__ = "simacc"


@overload
def simout(obj: T) -> SimoutAccessor[T]: ...
@overload
def simout(obj: ArrayLike) -> SimoutAccessor[Any]: ...
def simout(obj: Any) -> SimoutAccessor[Any]:
    """The `.simout` accessor of an object, in a form that type checkers and editors can see.

    Parameters
    ----------
    obj : Series, DataFrame, DataArray, Dataset, table, NumPy array or list
        A polars frame or an Arrow table is converted to a pandas DataFrame with the same columns.
        A one-dimensional array is read as a Series, and a two-dimensional array as a DataFrame,
        without a copy. Masked entries count as NaN.

    Returns
    -------
    SimoutAccessor
        The same accessor as ``obj.simout``.

    See Also
    --------
    SimoutAccessor : The list of methods.
    read_log : Read a simulator's output files.

    Examples
    --------
    >>> interval = simacc.simout([3.2, 4.3, 5.1, 4.2, 4.6]).replication_ci(robust=False)
    >>> round(interval.lower, 2), round(interval.upper, 2)
    (3.41, 5.15)
    """
    if isinstance(obj, pd.Series | pd.DataFrame | xr.DataArray | xr.Dataset):
        return SimoutAccessor(obj)
    if (table := to_pandas(obj)) is not None:
        return SimoutAccessor(table)
    try:
        masked = isinstance(obj, np.ma.MaskedArray)
        array = obj.astype(float).filled(np.nan) if masked else np.asarray(obj)
    except ValueError as error:
        raise SimoutError(
            "These rows differ in length. Join runs of unequal length with "
            "pd.concat(map(pd.Series, runs), keys=range(len(runs)), names=['rep'])."
        ) from error
    if array.ndim == 1:
        return SimoutAccessor(pd.Series(array, copy=False))
    if array.ndim == 2:
        return SimoutAccessor(pd.DataFrame(array, copy=False))
    raise SimoutError(
        f"simout takes a pandas or xarray object, or an array of one or two dimensions; got a "
        f"{type(obj).__name__} with {array.ndim}. Name the dimensions of a larger array, as in "
        "xr.DataArray(array, dims=['system', 'rep', 'obs'])."
    )
