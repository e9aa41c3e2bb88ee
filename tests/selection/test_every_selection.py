"""What all selection procedures promise about short, odd and undecided logs."""

import pickle
from contextlib import nullcontext
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simacc import SimoutError
from simacc._stats.core.source import TableSource
from tests.selection.support import outcome, systems
from tests.support import unwarned, warns_once


@dataclass(frozen=True)
class Case:
    name: str
    options: dict = field(default_factory=dict)
    zone: float = 0.5
    independent: bool = True  # it needs systems that are simulated independently

    def __call__(self, df, zone=None, **more):
        data = (df > 0) + 0.0 * df if self.name == "bernoulli_select" else df
        zone = self.zone if zone is None else zone
        return getattr(data.simout, self.name)(zone, **self.options | more)

    def __str__(self):
        return "-".join([self.name, *map(str, self.options.values())])


STEADY = {"n0": 12, "m": 2}
STAGED = [
    Case("kn_select", independent=False),
    Case("rinott_select"),
    Case("nsgs_select"),
    Case("nm_select", independent=False),
    Case("mss_select"),
    Case("rinott_plus_select", STEADY),
    Case("kn_plus_select", STEADY, independent=False),
    Case("kn_plus_plus_select", STEADY, independent=False),
]
STANDARDS = [
    Case("standard_select", {"standard": "C"}, independent=False),
    Case("standard_select", {"standard": "C", "method": "two_stage"}),
]
FIXED = [
    Case("bechhofer_select", {"sigma": 1}),
    Case("bernoulli_select", zone=0.1),
]
COUNTING = [
    Case("bernoulli_select", {"method": "sequential"}, 0.05),
    Case("multinomial_select", {}, 1.5, independent=False),
    Case("multinomial_select", {"method": "curtailed"}, 1.5, independent=False),
    Case("multinomial_select", {"method": "sequential"}, 1.5, independent=False),
    Case("multinomial_select", {"method": "avc"}, 1.5),
]
LOG = systems([0, 0.3, -3], 5000, 0, sd=1.5).rename_axis(columns="system")
# The first 15 rows are normal scores in three fixed orders, so A and B are too close to call there.
_RANKS = (np.arange(15)[:, None] * [4, 7, 11] + [0, 3, 9]) % 15
LOG.iloc[:15] = [0, 0.3, -3] + 1.5 * stats.norm.ppf((_RANKS + 0.6) / 15)  # none is exactly 0


def each(cases=STAGED + STANDARDS + FIXED + COUNTING):
    return pytest.mark.parametrize("case", cases, ids=str)


@each()
def test_a_source_that_gives_one_value_at_a_time_leads_to_the_same(case, monkeypatch):
    at_once = case(LOG)
    monkeypatch.setattr(
        "simacc._apply.core.systems.TableSource",
        lambda *parts: replace(TableSource(*parts), lookahead=1),
    )
    pd.testing.assert_frame_equal(case(LOG).table, at_once.table)


@each()
def test_values_it_would_not_have_drawn_have_no_effect(case):
    choice = case(LOG)
    assert choice.decided
    spoilt = LOG.mask(
        LOG.index.to_numpy()[:, None] >= choice.table["n_used"].to_numpy(), -1e6 * LOG
    )
    with unwarned():
        pd.testing.assert_frame_equal(case(spoilt).table, choice.table)


@each()
def test_unread_values_that_contradict_the_choice_give_a_warning(case):
    choice = case(LOG)
    assert choice.warnings == []
    other = "B" if choice.best == "A" else "A"
    changed = LOG.copy()
    changed.loc[choice.table["n_used"].max() :, other] += 3
    with warns_once(f"contradicts this selection: over all values, system='{other}' did better"):
        spoilt = case(changed)
    assert spoilt.best == choice.best
    assert "Warning: The rest of the data contradicts" in repr(spoilt)
    assert "contradicts" in spoilt._repr_html_()


@each([case for case in STAGED + FIXED + COUNTING if "plus" not in case.name])
def test_autocorrelated_replications_give_a_warning(case):
    with warns_once("Successive replications of .* are strongly correlated"):
        choice = case(LOG.iloc[np.arange(5000) // 10].reset_index(drop=True) * 1.0)
    assert "strongly correlated" in " ".join(repr(choice).split())


@each(STAGED + FIXED + COUNTING + [Case("anytime_select"), Case("subset_select")])
def test_systems_may_be_the_combinations_of_factors(case):
    designs = {"A": (1, "x"), "B": (1, "y"), "C": (2, "x")}
    along = "obs" if "plus" in case.name else "rep"
    long = pd.concat({designs[name]: LOG[name] for name in LOG}, names=["size", "rule", along])
    plain, factored = case(LOG), case(long, over=["size", "rule"])
    assert factored.best == designs[plain.best]
    assert factored.table.index.names == ["size", "rule"]
    np.testing.assert_allclose(factored.table, plain.table)
    with unwarned():
        assert case(long.to_xarray().sel(size=[1]), over="rule").best.dims == ("size",)


@each()
def test_minimising_mirrors_maximising(case):
    smallest, largest = case(-LOG, minimize=True), case(LOG)
    assert outcome(smallest) == outcome(largest)
    assert "smalle" in smallest.guarantee
    assert ("simulated independently" in largest.guarantee) == case.independent


@each()
def test_adding_what_an_undecided_result_asks_for_ends_as_the_whole_log_does(case):
    lengths = pd.Series(15, LOG.columns)
    choice, calls = case(LOG.head(15)), 1
    assert (choice.best, choice.decided, choice.tied) == (None, False, False)
    forecast = "about" in repr(choice)
    while not choice.decided:
        assert choice.table["n_more"].any()
        lengths += choice.table["n_more"]
        choice, calls = case(pd.DataFrame({s: LOG[s][:n] for s, n in lengths.items()})), calls + 1
    assert calls == 2 or forecast
    assert outcome(choice) == outcome(case(LOG))


@each()
def test_settles_at_is_the_smallest_zone_with_which_the_procedure_finishes(case):
    log = LOG.head(15)
    choice = case(log)
    hint, floor = choice.settles_at, case.name == "multinomial_select"
    assert f"={hint} (a hint" in " ".join(repr(choice).split())
    at, below = case(log, hint), case(log, floor + 0.99 * (hint - floor))
    assert at.decided or at.tied
    assert (below.decided, below.tied) == (False, False)


def test_settles_at_is_computed_only_when_it_is_used(monkeypatch):
    searches = []
    monkeypatch.setattr("simacc._apply.selection.smallest_rounded", lambda *_: searches.append(1))
    repr(LOG.simout.kn_select(0.5))
    undecided = LOG.head(15).simout.kn_select(0.5)
    assert undecided.survivors == ["A", "B"]
    assert not searches
    repr(undecided), undecided.settles_at
    assert len(searches) == 1


def test_settles_at_follows_the_units_and_the_axes_of_the_data():
    log, second = LOG.head(15), pd.Timedelta("1s")
    hint = log.simout.kn_select(0.5).settles_at
    assert (log * second).simout.kn_select(second / 2).settles_at == hint * second
    tiny = (log * 1e-200).simout.kn_select(1e-201).settles_at
    assert tiny == pytest.approx(hint * 1e-200, rel=1e-12, abs=0)  # abs=0 alone means equality
    both = pd.concat({"x": log, "y": 10 * log}, names=["site", "rep"]).simout.kn_select(0.5)
    assert both.settles_at.to_dict() == pytest.approx({"x": hint, "y": 10 * hint})
    with warns_once("all replications are equal.*share a seed"):
        assert (log * 0 + [1, 2, 3]).simout.kn_select(0.5).settles_at == 0


@each()
def test_a_result_survives_pickling(case):
    choice = case(LOG.head(15))
    assert pickle.loads(pickle.dumps(choice)).table.equals(choice.table)


@each(STAGED + FIXED)
def test_equal_constants_tie_and_unequal_ones_are_told_apart(case):
    df = pd.DataFrame({"A": 0.1, "B": -0.1, "C": 0.1}, range(300))
    is_exact = case.name == "bernoulli_select"  # its guarantee does not rest on a variance
    with nullcontext() if is_exact else warns_once("Within each system all .* are equal"):
        assert case(df[["A", "B"]]).best == "A"
    choice = case(df[["A", "C"]])
    assert (choice.tied, choice.best, choice.survivors) == (True, None, ["A", "C"])


@each(STAGED + FIXED)
def test_identical_systems_tie(case):
    df = LOG[["A", "C"]].assign(copy=LOG["A"])
    with unwarned():
        choice = case(df)
    assert (choice.tied, choice.survivors) == (True, ["A", "copy"])


@each()
def test_no_system_is_eliminated_while_one_has_no_data(case):
    with warns_once("No data for system='A'"):
        choice = case(LOG.assign(A=np.nan))
    assert (choice.best, choice.survivors, choice.settles_at) == (None, ["A", "B", "C"], None)
    assert choice.table["n_more"]["A"] > 0


@each()
def test_a_missing_value_is_left_out_with_one_warning(case):
    log = LOG.copy()
    log.loc[3, "B"] = np.nan
    with warns_once("1 missing value"):
        choice = case(log)
    paired = not case.independent and "plus" not in case.name
    closed_up = log.dropna() if paired else log.apply(lambda c: c.dropna().reset_index(drop=True))
    assert outcome(choice) == outcome(case(closed_up))


@each()
def test_one_system_and_a_bad_zone_are_errors(case):
    with pytest.raises(SimoutError, match="at least two systems"):
        case(LOG[["C"]])
    for zone in (0, -1, np.nan, np.inf):
        with pytest.raises(SimoutError, match="(delta|ratio) must"):
            case(LOG, zone)


@each(STAGED + STANDARDS)
def test_a_first_stage_longer_than_the_log_and_an_absurd_delta_are_errors(case):
    with pytest.raises(SimoutError, match="at least 40 (replications|observations).*lower n0"):
        case(LOG.head(30), n0=40)
    with pytest.raises(SimoutError, match="far too small or too large"):
        case(LOG, 1e-200)


@each()
def test_a_tiny_zone_is_undecided_however_much_it_needs(case):
    choice = case(LOG.head(30), (case.name == "multinomial_select") + 1e-12)
    assert not choice.decided
    assert choice.table["n_needed"].max() > 1e10


@each()
def test_a_confidence_that_chance_attains_asks_for_little(case):
    choice = case(LOG, confidence=0.1)
    assert choice.table["n_used"].max() <= 15
    assert choice.settles_at is not None
