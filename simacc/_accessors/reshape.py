"""Naming the axes, and turning a log into the series that the other methods take."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from simacc import _checks
from simacc._accessors.base import Methods, Result, T
from simacc._apply.core import transform, truncate
from simacc._apply.core.estimator import BatchSpec
from simacc._apply.durations import EventColumns, durations, occupancy
from simacc._apply.per_run import per_run
from simacc._apply.time_average import TimeWindow, time_average, time_batches
from simacc._data.arrays.label import label_xarray, to_xarray
from simacc._data.container import Data, with_declared_levels, with_found_levels
from simacc._data.frames.label import label_pandas
from simacc._data.frames.table import GivenRoles
from simacc._data.levels import is_time_of_entity, with_levels_of
from simacc._data.time_axis import Instant
from simacc._errors import one_warning
from simacc._stats.steady_state.batch_means import batch_means, batch_shape


class ReshapeMethods(Methods[T]):
    def label(
        self,
        *,
        system: Hashable | Sequence[Hashable] = None,
        rep: Hashable = None,
        obs: Hashable = None,
        by: Hashable | Sequence[Hashable] = None,
        values: Hashable | Sequence[Hashable] = None,
        levels: Hashable | Sequence[Hashable] = None,
    ) -> T:
        """Say which columns, index levels or dimensions play which role.

        A role that is not given is still found by its name. The roles are stored as axis names,
        so they survive `query`, `assign`, Parquet and netCDF.

        Parameters
        ----------
        system : name or list of names, optional
            What identifies each system. Several parameters are joined into labels such as
            ``"servers=2, rate=0.5"``.
        rep : name, optional
            What identifies each independent replication, such as a seed.
        obs : name, optional
            The order within a run: a count or a time stamp.
        by : name or list of names, optional
            Further keys, such as a node or a customer class. Results are split by them.
        values : name or list of names, optional
            The responses. By default, all numeric columns that remain.
        levels : name or list of names, optional
            All the responses that are time-persistent variables, such as a queue length; ``[]`` if
            there is none. Every method weights them by time. By default they are told by their
            names and by how their values change. Where that fails and the weighting matters, a
            response gets the status `ambiguous`. The list is stored in `attrs`.

        Returns
        -------
        Series, DataFrame, DataArray or Dataset
            The same kind of object, holding only `values`, with index levels or dimensions called
            `system`, `rep` and `obs`. Each run is sorted by `obs`, and ties keep their order.

        See Also
        --------
        to_xarray : Convert labelled pandas data to xarray.
        simacc.read_log : Read and label a simulator's output files.

        Examples
        --------
        >>> log = pd.DataFrame({"seed": [7, 7, 8], "arrival": [2.5, 0.5, 1.0], "wait": [3, 0, 1]})
        >>> log.simout.label(rep="seed", obs="arrival")
                 wait
        rep obs
        7   0.5     0
            2.5     3
        8   1.0     1
        """
        names = GivenRoles.of(system, rep, obs, by, values, levels)
        with one_warning() as warnings:
            label: Any = (
                label_pandas if isinstance(self._obj, pd.Series | pd.DataFrame) else label_xarray
            )
            labelled: T = with_levels_of(self._obj, label(self._obj, names, warnings))
        if levels is not None:
            return with_declared_levels(labelled, _checks.listed(levels))
        if is_time_of_entity(obs):
            return with_declared_levels(labelled, [])
        return with_found_levels(labelled)

    def durations(
        self,
        spans: Mapping[Any, tuple[Hashable, Hashable | list[Hashable]]],
        *,
        entity: Hashable = None,
        event: Hashable = None,
        time: Hashable = None,
        rep: Hashable = None,
        by: Hashable | Sequence[Hashable] = None,
    ) -> Result:
        """The time from one event to another, from an event log or from columns of time stamps.

        Assumes that each event occurs once for an entity within a run. Where an event is missing or
        repeated, or the second comes before the first, the duration is NaN and a warning counts
        those entities. If the unfinished ones could move a mean, its status is `unfinished`. The
        order of the rows does not matter. Dask-backed data is loaded.

        Parameters
        ----------
        spans : dict
            Maps the name of each duration to its two events, as in
            ``{"wait": ("arrival", "service_begins")}``. The second may be a list, such as
            ``["answer", "abandon"]``, of which the earliest ends the span.
        entity, event, time : name, optional
            For an event log: the columns, index levels or variables that hold the entity's id, the
            name of the event, and its time as a number, timedelta or date. Without them, each row
            is an entity, and each event is a column of times.
        rep : name, optional
            What identifies the replication, if it is not called `rep`, `replication` or `run`.
        by : name or list of names, optional
            Further keys, such as a factor or a customer class.

        Returns
        -------
        Series, DataFrame, DataArray or Dataset
            A response per span, labelled as by `label`. Its obs is the time of the entity's
            earliest event in `spans`. The system, the replication, `by` and other index levels are
            kept as keys. A Series or DataArray with one span stays one. Dates give timedeltas. Each
            further end of a span adds an indicator such as `wait_ended_by_abandon`, whose mean is
            the share of that outcome.

        See Also
        --------
        occupancy : The number of entities within a span, over time.
        curve_ci : The mean duration by time of arrival.
        truncate : Delete the first and the last arrivals.
        label : Name the axes of a log that already has a row per entity.

        Examples
        --------
        >>> log = pd.DataFrame(
        ...     {"car": [1, 2, 1, 2], "what": ["in", "in", "out", "out"], "at": [0, 1, 4, 9]}
        ... )
        >>> log.simout.durations({"stay": ("in", "out")}, entity="car", event="what", time="at")
             stay
        obs
        0.0   4.0
        1.0   8.0
        """
        columns = EventColumns(entity, event, time, rep, _checks.listed(by))
        return durations(self._obj, spans, columns)

    def occupancy(
        self,
        spans: Mapping[Any, tuple[Hashable, Hashable | list[Hashable]]],
        *,
        entity: Hashable = None,
        event: Hashable = None,
        time: Hashable = None,
        rep: Hashable = None,
        by: Hashable | Sequence[Hashable] = None,
    ) -> Result:
        """The number of entities between two events over time, such as the length of a queue.

        An entity counts from its first event until the earliest of its ends, or until its run ends.
        It may come back. Assumes that the log holds every entity, so that each run starts empty.
        Dask-backed data is loaded.

        Parameters
        ----------
        spans, entity, event, time, rep, by
            As in `durations`.

        Returns
        -------
        Series, DataFrame, DataArray or Dataset
            A time-persistent response per span, so that every method weights it by time. There is a
            row for each time of a change. A run ends with its last event. It starts with its first
            on dates, and otherwise with the first event of any run.

        See Also
        --------
        durations : The time that each entity spends in a span.
        per_run : The peak of each run, or its share of time above a limit.
        curve_ci : The mean or the quantiles of the count, by the hour.

        Examples
        --------
        >>> calls = pd.DataFrame(
        ...     {"arrive": [0, 1, 2], "answer": [3, None, 6], "quit": [None, 4, None]}
        ... )
        >>> calls.simout.occupancy({"queue": ("arrive", ["answer", "quit"])})["queue"].tolist()
        [1, 2, 3, 2, 1, 0]
        """
        columns = EventColumns(entity, event, time, rep, _checks.listed(by))
        return occupancy(self._obj, spans, columns)

    def per_run(self, **measures: Any) -> Result:
        """A value of your choice from each run, such as its peak, for the other methods to analyse.

        For a time-persistent variable (see `label`), the mean and a share are of time, the sum is
        the integral over time, and a value that lasts no time is ignored. Dask-backed data is
        loaded.

        Parameters
        ----------
        **measures
            Each names a new response, as in ``peak=("infected", "max")``. With one response,
            ``peak="max"`` will do. The measure is one of:

            - "max", "min", "sum", "mean", "final", or "count" for the number of values.
            - "time_of_max": when the maximum is first reached. On dates, a time is given since the
              midnight before the run's start.
            - ``("first_at_least", x)``: when `x` is first reached; NaN, with a warning, if never.
            - ``("share_above", x)``: the share of the values or of the time above `x`.
            - A function that takes the run as a Series indexed by obs, and returns a number.

        Returns
        -------
        Series, DataFrame or Dataset
            A response per measure, without the obs axis. A single run gives a Series.

        See Also
        --------
        describe : The distribution of these values across replications.
        rep_means : The mean of every response in each run.
        occupancy : Counts over time, from an event log.

        Examples
        --------
        >>> runs = pd.DataFrame(
        ...     {"rep": [1, 1, 1, 2, 2, 2], "time": [0, 1, 2] * 2, "infected": [1, 9, 4, 1, 2, 7]}
        ... )
        >>> runs.simout.per_run(peak=("infected", "max"), day=("infected", "time_of_max"))
             peak  day
        rep
        1     9.0  1.0
        2     7.0  2.0
        """
        return per_run(self._obj, measures)

    def truncate(
        self,
        n: int | Data | None = None,
        *,
        time: Instant | Data | None = None,
        until: Instant | None = None,
    ) -> T:
        """Delete the warm-up period from the start of every run, to reduce initialization bias.

        Given one `time`, a time-persistent variable (see `label`) keeps the value that it has then:
        the row before is kept, and moved up to that time.

        Parameters
        ----------
        n : int or result, optional
            The number of observations to delete from each run, missing ones included.

            Or a result with a `warmup` field, such as that of `mser`, or that field alone. Each
            series then has its own truncation point, which is matched by label and does not count
            missing values. A truncation point applies along every axis that the result lacks.
            There is a warning if the result's status says that none was found.
        time : number, timedelta, date or result, optional
            Delete the observations whose obs label is less than this time. On dates, a span such as
            ``"2h"`` counts from the first row of each run. A result with a `warmup_time` field, or
            that field alone, gives each series its own time, matched as for `n`.
        until : number, timedelta or date, optional
            Delete the observations from this time on: a cool-down period, such as the last hours,
            whose customers may not have finished. A span counts from the start, as for `time`.

        Returns
        -------
        Series, DataFrame, DataArray or Dataset
            The same kind of object, in the same layout. Series that share rows or an obs dimension
            but have different truncation points begin with NaN, which all methods treat as padding.

        See Also
        --------
        mser : Estimate the truncation point.
        welch : Smoothed averages for choosing the truncation point by eye.
        time_average : Average a time-persistent variable after the warm-up period.

        Notes
        -----
        Dask-backed data stays lazy; given a result, the start of each run is read to locate the
        truncation point.

        References
        ----------
        Alexopoulos, C. and Kim, S.-H. (2005). Review of advanced methods for simulation output
        analysis. Proceedings of the 2005 Winter Simulation Conference. Section 3.1.

        Examples
        --------
        >>> waits = pd.Series([9.0, 4.0, 1.0, 2.0], pd.Index([0.0, 1.5, 4.0, 6.5], name="time"))
        >>> waits.simout.truncate(1).tolist()
        [4.0, 1.0, 2.0]
        >>> waits.simout.truncate(time=4).tolist()
        [1.0, 2.0]
        >>> waits.simout.truncate(time=1, until=6).tolist()
        [4.0, 1.0]
        >>> run = simacc.models.AR1(0.5, start=1000).simulate(500, seed=1)
        >>> len(run.simout.truncate(run.simout.mser()))
        490
        """
        _checks.one_of(n=n, time=time, optional=until is not None)
        with one_warning():
            # The end goes first, because a span counts from the start of the run.
            obj = self._obj if until is None else truncate.truncate_end(self._obj, until)
            if isinstance(n, pd.Series | pd.DataFrame | xr.DataArray | xr.Dataset):
                return truncate.truncate_each(obj, n)
            if n is None and time is None:
                return obj
            return truncate.truncate(obj, None if n is None else _checks.count("n", n, 0), time)

    def batch_means(self, m: int | None = None, *, n_batches: int | None = None) -> T:
        """Replace each run by the means of its nonoverlapping batches.

        Observations that do not fill a batch are dropped from the start of the run. If there is no
        rep axis, methods that need one treat the batches as replications. This assumes that the
        batches are long enough for their means to be nearly independent.

        Dask-backed data stays lazy, and is read chunk by chunk.

        Parameters
        ----------
        m : int, optional
            The batch size.
        n_batches : int, optional
            The number of batches per run, in place of `m`.

        Returns
        -------
        Series, DataFrame, DataArray or Dataset
            The same kind of object, with a `batch` axis that counts from 0 in place of obs.

        See Also
        --------
        batch_means_ci : A confidence interval from batch means.
        time_batches : Batches of equal duration, for a time-persistent variable.
        rep_means : One mean per run.

        References
        ----------
        Conway, R. W. (1963). Some tactical problems in digital simulation. Management Science 10,
        47-61.

        Alexopoulos, C. and Kim, S.-H. (2005). Review of advanced methods for simulation output
        analysis. Proceedings of the 2005 Winter Simulation Conference. Section 3.4.

        Examples
        --------
        >>> pd.Series([99.0, 1.0, 3.0, 5.0, 7.0]).simout.batch_means(2)
        batch
        0    2.0
        1    6.0
        dtype: float64
        """
        batch_spec = BatchSpec.checked(m, n_batches, min_count=1)
        m, n_batches = batch_spec.m, batch_spec.n_batches
        method = transform.TransformMethod(
            f"batch_means({batch_spec})",
            batch_spec.min_length,
            batch_spec.hint,
            length=lambda n: batch_shape(n, m, n_batches)[0],
        )
        return transform.batch(self._obj, partial(batch_means, m=m, n_batches=n_batches), method)

    def rep_means(self) -> Result:
        """The mean of each run.

        Runs may differ in length. A time-persistent variable (see `label`) gives its time average.

        Dask-backed data stays lazy, and is read chunk by chunk.

        Returns
        -------
        Series, DataFrame, DataArray, Dataset or scalar
            The same kind of object, without the obs axis. As with `mean()`, a DataFrame that holds
            a single run gives a Series, and a Series that holds a single run gives a number.

        See Also
        --------
        replication_ci : A confidence interval from the means of independent replications.
        time_average : The mean of a time-persistent variable in each run.
        batch_means : Several means per run.

        References
        ----------
        Alexopoulos, C. and Kim, S.-H. (2005). Review of advanced methods for simulation output
        analysis. Proceedings of the 2005 Winter Simulation Conference. Section 2.

        Examples
        --------
        >>> pd.DataFrame({"rep": [1, 1, 2], "wait": [1.0, 2.0, 4.0]}).simout.rep_means()
             wait
        rep
        1     1.5
        2     4.0
        """
        return transform.rep_means(self._obj)

    def time_average(
        self,
        *,
        until: Instant | None = None,
        start: Instant | None = None,
        initial: _checks.Amount | None = None,
    ) -> Result:
        """The time average of a time-persistent variable, such as a queue length, in each run.

        Each value is weighted by how long it lasts. Assumes that obs gives the times of the
        changes, and that the variable is constant between them. If several values have the same
        time, the last one is used. A NaN is dropped, so the value before it lasts until the next
        value that is present.

        Dask-backed data stays lazy, but whole runs must fit in memory.

        Parameters
        ----------
        until : number, timedelta or date, optional
            The end of the run. The last value lasts until then. By default the time of the last
            row, whose value then has no weight.
        start : number, timedelta or date, optional
            The time at which averaging starts, such as the end of the warm-up period. By default
            the time of the first row.
        initial : number or timedelta, optional
            The value before the first row. It is needed if `start` is earlier than that row.

        Returns
        -------
        Series, DataFrame, DataArray, Dataset or scalar
            One value per run, in the same layout as the result of `rep_means`.

        See Also
        --------
        time_batches : Time averages over consecutive periods of a run.
        rep_means : The mean of each run, for responses of either kind.
        replication_ci : A confidence interval from one value per replication.

        References
        ----------
        Law, A. M. and Kelton, W. D. (2000). Simulation Modeling and Analysis, 3rd ed. McGraw-Hill.

        Examples
        --------
        >>> queue = pd.Series([1, 3, 0], pd.Index([2.0, 4.0, 5.0], name="time"))
        >>> queue.simout.time_average(until=10)
        0.625
        >>> queue.simout.time_average(start=0, initial=0, until=10)
        0.5
        """
        return time_average(self._obj, _window(start, until, initial))

    def time_batches(
        self,
        dt: Instant,
        *,
        until: Instant | None = None,
        start: Instant | None = None,
        initial: _checks.Amount | None = None,
    ) -> T:
        """Replace a time-persistent variable by its time averages over batches of equal duration.

        This turns a log of changes into an evenly spaced series, for `welch` or `obm_ci`. The
        last batch ends at `until`. Time that does not fill a batch is dropped from the start. Give
        `start` and `until` to get the same batches in every run. The assumptions are those of
        `time_average`.

        Dask-backed data stays lazy, but whole runs must fit in memory.

        Parameters
        ----------
        dt : number or timedelta
            The duration of a batch, in the units of obs.
        until, start, initial : optional
            As in `time_average`.

        Returns
        -------
        Series, DataFrame, DataArray or Dataset
            The same kind of object, with a `batch` axis that counts from 0 in place of obs.

        See Also
        --------
        time_average : One time average per run.
        batch_means : Batches with equal numbers of observations.
        obm_ci : A confidence interval from the resulting series.

        References
        ----------
        Law, A. M. and Kelton, W. D. (2000). Simulation Modeling and Analysis, 3rd ed. McGraw-Hill.

        Examples
        --------
        >>> queue = pd.Series([1, 3, 0], pd.Index([0.0, 4.0, 6.0], name="time"))
        >>> queue.simout.time_batches(5, until=10).tolist()
        [1.4, 0.6]
        """
        return time_batches(self._obj, _window(start, until, initial), dt)

    def to_xarray(self) -> Any:
        """The data as an xarray object, with a dimension for each key.

        Short runs are padded with NaN. Runs that have their own time stamps are aligned by
        position, and keep the stamps in a `time` coordinate (`obs_time` if a response is called
        `time`). Replication labels that no two systems share go into a `rep_label` coordinate.

        Returns
        -------
        DataArray or Dataset
            A DataArray for a Series, and a Dataset with a variable per response for a DataFrame.
            For an xarray object, a shallow copy.

        See Also
        --------
        label : Name the keys that become dimensions.
        pandas.DataFrame.to_xarray : The pandas conversion, which uses only the index as keys.

        Examples
        --------
        >>> log = pd.DataFrame({"rep": [1, 1, 2], "obs": [0, 1, 0], "wait": [1.0, 2.0, 4.0]})
        >>> log.simout.to_xarray()["wait"].values
        array([[ 1.,  2.],
               [ 4., nan]])
        """
        if isinstance(self._obj, xr.DataArray | xr.Dataset):
            return self._obj.copy(deep=False)
        with one_warning() as warnings:
            return with_levels_of(self._obj, to_xarray(self._obj, warnings))


def _window(start: Instant | None, until: Instant | None, initial: Any) -> TimeWindow:
    if initial is not None:
        is_duration = _checks.is_duration(initial)
        initial = pd.Timedelta(initial) if is_duration else _checks.number("initial", initial)
    return TimeWindow(start, until, initial)
