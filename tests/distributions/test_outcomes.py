"""Results in words, such as the bottleneck station."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import simacc
from simacc._cli import main
from simacc._report.outcomes import Outcomes
from tests.distributions.test_plots_and_report import text_of
from tests.support import rate_tolerance


def line(*chances, n=200, seed=0):
    rng, count = np.random.default_rng(seed), len(chances)
    is_oven = rng.random(count * n) < np.repeat(chances, n)
    table = pd.DataFrame({"scenario": np.repeat([*"abcd"][:count], n), "run": [*range(n)] * count})
    table["made"] = rng.normal(100, 5, len(table)) - 20 * is_oven
    return table.assign(bottleneck=np.where(is_oven, "<b>oven", "saw"))


def test_the_report_gives_the_shares_and_asks_nothing():
    table = line(0.8).drop(columns="scenario")
    report, share = table.simout.report(), table["bottleneck"].eq("<b>oven").mean()
    assert f"'bottleneck' is '<b>oven' in {share:.1%} (" in text_of(report)
    assert "pooled" not in text_of(report)
    assert "<b>oven" not in report._repr_html_()
    assert_allclose(report.tables["shares"]["estimate"], [share, 1 - share])


def test_the_report_names_the_systems_whose_shares_differ():
    text = text_of(line(0.7, 0.9, 0.4).simout.report())
    assert "of the runs of 'b', but in" in text
    assert "of those of 'c'." in text


def test_equal_shares_are_seldom_said_to_differ():
    tables = (line(*[0.5] * 4, seed=seed).set_index(["scenario", "run"]) for seed in range(100))
    texts = [next(Outcomes(own, own[["bottleneck"]], 0.8).sentences()) for own in tables]
    assert np.mean(["but in" in text for text in texts]) < 0.2 + rate_tolerance(0.2, 100)


def test_any_text_that_a_model_returns_is_an_outcome():
    def model(rng):
        return {"days": rng.normal(), "held_up_by": "permit" if rng.random() < 0.7 else "code"}

    report = simacc.replicate(model, n=60, seed=1).simout.report()
    assert "'held_up_by' is 'permit' in" in text_of(report)


@pytest.mark.parametrize("more", [[], ["--values", "made", "bottleneck"], ["--csv"]])
@pytest.mark.parametrize("dropped", [[], ["run"], ["run", "scenario"]])
def test_the_command_gives_the_shares(tmp_path, capsys, more, dropped):
    line(0.8, 0.8).drop(columns=dropped).to_csv(path := tmp_path / "line.csv", index=False)
    assert main([str(path), *more]) == 0
    assert "<b>oven" in capsys.readouterr().out


def test_every_way_to_the_shares_agrees(tmp_path, capsys):
    table = line(0.8, 0.3)
    table.to_csv(path := tmp_path / "line.csv", index=False)
    wanted = table.set_index(["scenario", "run"])["bottleneck"].simout.proportion_ci()
    for data in (
        table.drop(columns="made"),
        table.simout.label(values="bottleneck"),
        simacc.read_log(path, values="bottleneck"),
    ):
        assert_allclose(data.simout.proportion_ci()["upper"], wanted["upper"])
    assert list(simacc.read_log(path)) == ["made"]
    assert main([str(path), "--values", "bottleneck"]) == 2
    assert "proportion_ci()" in capsys.readouterr().err


def test_a_report_on_a_quantile_leaves_out_indicators():
    table = line(0.2, 0.3)
    report = table.assign(bottleneck=table["bottleneck"] != "saw").simout.report(p=0.9)
    assert report.tables["means"].index.unique("response").tolist() == ["made"]
    assert "Left out 'bottleneck'" in text_of(report)


def test_a_blank_is_an_outcome_too():
    table = line(0.3).rename(columns={"bottleneck": "cause"}).replace("saw", None)
    shares = table.simout.report().tables["shares"]["estimate"]
    assert_allclose(shares, [table["cause"].notna().mean(), table["cause"].isna().mean()])


def test_one_run_of_each_system_gives_no_shares():
    table = line(0.5, n=12).drop(columns="run").assign(scenario=[*"abcdefghijkl"])
    assert "shares" not in table.simout.report().tables
