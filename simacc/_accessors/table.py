"""Confidence intervals as a table of text."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import pandas as pd

from simacc import _checks
from simacc._accessors.base import Methods, T
from simacc._apply.table import tabulate


class TableMethods(Methods[T]):
    def table(
        self, *, columns: Hashable | Sequence[Hashable] = None, percent: bool | None = None
    ) -> pd.DataFrame:
        """The confidence intervals of a result as text, with responses by systems.

        Call it on any result with `estimate`, `lower` and `upper`. A cell reads
        ``12.3 (11.1, 13.5)``. A status that is not ok follows in brackets, and so does not get lost
        on the way into a paper. A `verdict` follows too. A missing limit is shown as ``?``.

        The rounding is our choice. A cell shows two significant digits of its half-width, or one
        more or less if that aligns it with the other cells of its response. Timedeltas are given
        in one unit for each response.

        Parameters
        ----------
        columns : name or list of names, optional
            The axes that make the columns; the others make the rows. By default responses,
            statistics, replications and times are rows, and systems and factors are columns.
        percent : bool, optional
            Whether to write fractions as percentages, as suits a proportion. By default, only
            relative changes are.

        Returns
        -------
        DataFrame
            Of text, also for an xarray result. Each factor stays a level of its own. A combination
            that the result lacks is empty. Export it with ``to_latex(escape=True)``,
            ``to_markdown()`` or ``to_excel(path)``.

        See Also
        --------
        ci : Compute the confidence intervals.
        plot_ci : Plot them.
        report : A page with tables and plots.

        Examples
        --------
        >>> costs = simacc.models.inventory_study(reps=30, seed=1)
        >>> costs.simout.ci().simout.table(columns="response")
        response                   cost
        system
        (20, 40)   113.6 (112.1, 115.1)
        (20, 80)   113.2 (111.5, 115.0)
        (40, 60)   130.0 (128.4, 131.7)
        (40, 100)  129.7 (128.3, 131.3)
        (60, 100)  147.8 (146.9, 148.6)
        """
        percent = None if percent is None else _checks.flag("percent", percent)
        return tabulate(self._obj, columns, percent=percent)
