import json
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simacc
from simacc import SimoutError
from simacc._cli import main
from simacc._report.sensitivity import sampled_columns
from tests.report.support import findings, prose
from tests.sensitivity.support import CUBE, analysed, cliff, table


def clinic(x, rng):
    return {
        "wait": 9 - 2 * x["gap"] + 0.1 * x["nurses"] + (x["rule"] == "<b>") / 4 + rng.normal(0, 0.3)
    }


@pytest.fixture(scope="module")
def runs():
    space = {"gap": (2.5, 4), "talk": stats.lognorm(0.2), "nurses": range(4, 9)}
    designs = simacc.sample(256, seed=1, **space, rule=["fifo", "<b>"])
    return simacc.replicate(clinic, designs, seed=1)


def test_the_report_leads_with_the_strongest_input_and_its_direction(runs):
    report, expected = runs.simout.report(), runs.simout.sensitivity()
    share = expected.loc[("gap", "first", "wait"), "estimate"]
    assert findings(report)[0].startswith(f"'gap' explains {share:.0%} (")
    assert "in the mean 'wait'; going from 2.6" in findings(report)[0]
    assert "lowers it by 2." in findings(report)[0]
    assert "Cautions" not in str(report)
    pd.testing.assert_frame_equal(report.tables["sensitivity"], expected)
    assert report.tables["means"]["estimate"].item() == pytest.approx(3.225, abs=0.06)


def test_the_page_has_both_plots_and_keeps_a_level_as_text(runs):
    page = runs.simout.report()._repr_html_()
    assert page.count("<img") == 2
    assert "&lt;b&gt;" in page
    assert "<b>" not in page


def test_a_saved_sample_is_recognised_by_the_command_and_by_read_log(runs, tmp_path, capsys):
    runs.to_csv(path := tmp_path / "runs.csv")
    expected = findings(runs.simout.report())
    assert main([str(path)]) == 0
    assert findings(capsys.readouterr().out) == expected
    assert findings(simacc.read_log(path).simout.report()) == expected
    assert main([str(path), "--json", "--inputs", "ga*", "nurses", "--values", "wait"]) == 0
    rows = json.loads(capsys.readouterr().out)["tables"]["sensitivity"]
    assert {(row["factor"], row["response"]) for row in rows} == {
        ("gap", "wait"),
        ("nurses", "wait"),
    }


def test_a_column_that_may_be_an_input_is_asked_about(tmp_path, capsys):
    runs = table(sampled=False).assign(d=np.random.default_rng(5).normal(size=256))
    runs.rename_axis("run").to_csv(path := tmp_path / "runs.csv")
    assert main([str(path)]) == 2
    question, *readings = capsys.readouterr().err.splitlines()
    assert "unclear whether 'd' is" in question
    for reading, start in zip(readings, ["4 inputs", "3 inputs", "One system"], strict=True):
        assert main(shlex.split(reading.partition(": simacc ")[2])) == 0
        assert start in capsys.readouterr().out


def test_an_unreliable_result_is_no_finding():
    report = table(function=cliff, noise=0.2, sampled=False).simout.report()
    assert findings(report) == ["There is no finding until the cautions below are settled."]
    assert "cannot follow" in prose(report)


def test_without_repeats_what_is_left_is_not_called_noise():
    report = table(sampled=False).simout.report()
    assert "noise, or detail that the fit misses" in findings(report)[-1]
    pd.testing.assert_frame_equal(report.tables["sensitivity"], analysed(table(sampled=False)))


def test_other_tables_and_other_questions_get_the_usual_report():
    runs = table(sampled=False)
    log = runs.assign(arrival=np.random.default_rng(0).exponential(size=256).cumsum())
    reports = [log.simout.report(), runs.rename_axis("rep").simout.report(at_most={"y": 1})]
    assert not any("sensitivity" in report.tables for report in reports)


def test_an_option_that_does_not_apply_is_named(runs):
    assert "Not used: minimize" in prose(runs.simout.report(minimize=True))
    with pytest.raises(SimoutError, match="cannot use final=.*per_run"):
        table().simout.report(inputs=[*CUBE], final=True)


def test_a_fine_grid_and_independent_proportions_are_no_sample():
    rng, steps = np.random.default_rng(0), np.linspace(0, 1, 40)
    grid = simacc.grid(a=steps, b=steps).assign(y=lambda t: t["a"] + rng.normal(size=1600))
    shares = pd.DataFrame(rng.binomial(400, 0.5, (2000, 2)) / 400, columns=["a", "b"])
    assert sampled_columns(grid) is None
    assert sampled_columns(shares.assign(y=shares["a"] + shares["b"])) is None
