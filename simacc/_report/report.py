"""The object that `report` returns, and the order of its sections."""

from __future__ import annotations

import os
from collections.abc import Hashable
from functools import cached_property

import pandas as pd

from simacc._report import rendering
from simacc._report.analysis import Analysis
from simacc._report.rendering import Block, Paragraph, document, fragment
from simacc._report.sections import (
    cautions,
    cheapest,
    details,
    findings,
    next_steps,
    plots,
    summary,
)
from simacc._report.tables import checked_target, tables_of


class Report:
    """A report on one study. Create it with `.simout.report()`, not directly.

    A notebook shows it as a page with plots, and `str` gives its findings and main table as text.

    Attributes
    ----------
    title : str
    best : dict
        For each response that has a direction, the system that is named best, or None. A system of
        several factors is a tuple. With further axes, a key is a tuple that starts with the
        response. A factor that has a direction is a key too.
    tables : dict of DataFrame
        The results behind the page. `means` is always there. `changes`, `best`, `selection`,
        `effects`, `targets`, `shares`, `whole_runs`, `final_values` and `steady_state` are there
        if they apply. With `p`, the first three and `targets` are about that quantile. A report on
        sampled inputs has only `means`, over all designs, and `sensitivity`.

    See Also
    --------
    SimoutAccessor.report : Create a report.
    Report.save : Write it as an HTML file.

    Examples
    --------
    >>> report = simacc.models.inventory_study(reps=500, seed=1).simout.report(minimize=True)
    >>> report.best
    {'cost': '(20, 80)'}
    >>> list(report.tables)
    ['means', 'changes', 'best']
    """

    __module__ = "simacc"

    def __init__(self, found: Analysis) -> None:
        self._found = found
        self.title = findings.title(found)
        self.best: dict[Hashable, Hashable | None] = {
            case.key: None if (best := found.best(i)) is None else found.systems.label(best)
            for i, case in enumerate(found.cases)
            if case.option(found.options.minimize) is not None
        }
        self.best |= cheapest.best(found)
        self.tables: dict[str, pd.DataFrame] = tables_of(found)
        self._summary: list[Block] = [
            *findings.section(found),
            *cautions.section(found),
            *next_steps.section(found),
            *summary.section(found),
        ]

    def to_text(self, *, details: bool = False) -> str:
        """The report as plain text.

        Parameters
        ----------
        details : bool, default False
            Whether to add what the page has folded: all tables, how the data was read, and the
            methods.

        Returns
        -------
        str

        See Also
        --------
        Report.save : Write the report as a page with plots.

        Examples
        --------
        >>> report = simacc.models.inventory_study(reps=30, seed=1).simout.report()
        >>> "How the data was read" in report.to_text(details=True)
        True
        """
        if details:
            return rendering.render([*self._summary, *self._details])
        how = "--details" if self._is_command else ".to_text(details=True)"
        more = Paragraph(f"For all tables, the methods and how the data was read, use {how}.")
        return rendering.render([*self._summary, more])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the report as one HTML file, with embedded plots and no external resources.

        Without matplotlib the page has no plots, and says so.

        Parameters
        ----------
        path : str or path
            An existing HTML file is replaced. Any other non-empty file raises an error.

        See Also
        --------
        SimoutAccessor.report : Create a report.
        read_log : Read a simulator's output files.
        """
        page = document(self.title, self._fragment)
        checked_target(path, ".html").write_text(page, encoding="utf-8")

    @property
    def _is_command(self) -> bool:
        return self._found.origin.is_command

    @cached_property
    def _details(self) -> list[Block]:
        return list(details.section(self._found, tables_of(self._found)))

    @cached_property
    def _fragment(self) -> str:
        return fragment([*self._summary, *plots.section(self._found), *self._details])

    def _repr_html_(self) -> str:
        return self._fragment

    def __repr__(self) -> str:
        return self.to_text()
