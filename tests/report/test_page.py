"""The page, as a real browser sees it."""

import html
import json
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from simacc import SimoutError
from simacc._report.sections import plots
from simacc.models import AR1
from tests.report.support import details, study

LABELS = ["<script>document.title='taken'</script>", '"><img src=x> $x_ &amp; 待ち']
RESPONSE = "</td><b>wait</b> $y^"
# A notebook's own page, which runs scripts, with the report inside and a probe after it.
NOTEBOOK = """<!DOCTYPE html><meta charset="utf-8"><title>notebook</title>
<div id="own"><h2>a</h2><p class="note">b</p><table><tr><td>c</td></tr></table></div>
<script>
const looks = () => [document.body, ...document.querySelectorAll('#own *')].map(each => {
  const style = getComputedStyle(each);
  return [style.font, style.color, style.margin, style.padding, style.border, style.background];
}).join();
const before = looks();
</script>
REPORT
<script>
onload = () => {
  const all = selector => [...document.querySelectorAll('.simacc-report ' + selector)];
  document.body.textContent = 'FOUND' + JSON.stringify({
    title: document.title,
    leaks: looks() != before,
    injected: all(':is(script, b, img[src=x])').length,
    texts: all(':is(td, th)').map(each => each.textContent),
    plots: all('img').map(each => each.naturalWidth > 0),
    overflows: document.documentElement.scrollWidth > innerWidth,
  }) + 'FOUND';
};
</script>"""


@pytest.fixture(scope="module")
def report():
    runs = {name: AR1(0.5).simulate(60, reps=10, seed=i) + i for i, name in enumerate(LABELS)}
    log = pd.concat(runs, names=["system"]).set_axis([RESPONSE], axis=1)
    return log.simout.report(delta=0.5, title=LABELS[0], terminating=True)


def in_browser(page, tmp_path):
    chromium = shutil.which("chromium") or pytest.skip("chromium is not on the PATH")
    (path := tmp_path / "page.html").write_text(page, encoding="utf-8")
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync"]
    flags += ["disable-background-networking", "disable-component-update"]
    flags += [f"user-data-dir={tmp_path / 'profile'}", "window-size=700,900", "dump-dom"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [chromium, *(f"--{flag}" for flag in flags), path.as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=120)
    return json.loads(html.unescape(done.stdout.split("FOUND")[1]))


def test_in_a_browser_labels_stay_text_and_no_style_leaks(report, tmp_path):
    found = in_browser(NOTEBOOK.replace("REPORT", report._repr_html_()), tmp_path)
    assert (found["title"], found["injected"]) == ("notebook", 0)
    assert {*LABELS, RESPONSE} <= set(found["texts"])
    assert found["plots"] == [True] * 3
    assert not found["leaks"]
    assert not found["overflows"]


def test_the_saved_page_loads_nothing_and_says_what_the_text_says(report, tmp_path):
    report.save(path := tmp_path / "report.html")
    page = path.read_text(encoding="utf-8")
    assert report._repr_html_() in page
    assert set(re.findall(r'(?:src|href)="([^;"]*)|url\(|@import', page)) == {"data:image/png"}
    text = details(report)
    sentences = re.findall(r"<(?:p|li)\b[^>]*>(.*?)</(?:p|li)>", re.sub("</?span>", "", page))
    assert len(sentences) > 10
    assert [each for each in map(html.unescape, sentences) if each not in text] == []


def test_without_matplotlib_the_page_says_how_to_get_the_plots(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    page = pd.Series([3.2, 4.3, 5.1], name="x").rename_axis("rep").simout.report()._repr_html_()
    assert "simacc[plot]" in page
    assert "<img" not in page
    assert "<span>4.2</span>" in page


def test_saving_does_not_overwrite_a_non_html_file(report, tmp_path):
    (tmp_path / "runs.csv").write_text("1\n")
    with pytest.raises(SimoutError, match="would overwrite"):
        report.save(tmp_path / "runs.csv")
    assert (tmp_path / "runs.csv").read_text() == "1\n"


def sweep():
    runs = study({(n, gap): 20 - n * gap for n in (1, 2, 3) for gap in (1, 2)}, 10).reset_index()
    runs[["nurses", "gap"]] = runs.pop("system").tolist()
    return runs.set_index(["nurses", "gap", "rep"])


@pytest.mark.parametrize(
    ("data", "options", "captions"),
    [
        (sweep(), {}, ["The means", "The means", "The effect", "How the"]),
        (AR1(0.5).simulate(5000, seed=1), {}, ["The distribution", "Moving averages"]),
        (
            AR1(0.5).simulate(4800, seed=1),
            {"period": 24},
            ["The distribution", "Moving averages", "The mean"],
        ),
        (AR1(0.5).simulate(500, reps=9, seed=1), {"terminating": True}, ["The mean"]),
    ],
)
def test_the_plots_fit_the_study(data, options, captions):
    page = data.simout.report(**options)._repr_html_()
    assert re.findall(r"<figcaption>(\w+ \w+)", page) == captions


@pytest.mark.parametrize(
    ("ended", "caption", "counts"),
    [(None, "so does the curve", [9] * 10), ("drop", "until half", [9] * 10 + [5] * 4)],
)
def test_a_curve_ends_with_the_first_run_or_with_half_of_them(monkeypatch, ended, caption, counts):
    rng, drawn = np.random.default_rng(1), []
    runs = {rep: pd.Series(rng.normal(size=n)) for rep, n in enumerate([10] * 4 + [14] * 4 + [20])}
    cut = plots._without_sparse_end
    monkeypatch.setattr(plots, "_without_sparse_end", lambda c: drawn.append(cut(c)) or drawn[0])
    report = pd.concat(runs, names=["rep", "obs"]).simout.report(terminating=True, ended=ended)
    assert caption in report._repr_html_()
    assert drawn[0]["n"].tolist() == counts


def test_flags_do_not_break_and_long_names_break_between_words():
    runs = study({"a": 1, "b": 9}, 10, responses=["ward.mean_wait(<non_trauma>)", "x", "y"])
    page = runs.simout.report()._repr_html_()
    assert "ward.<wbr>mean_<wbr>wait<wbr>(&lt;non_<wbr>trauma&gt;)" in page
    labelled = study({"a": 1, "b": 9}, 10).rename(columns={"wait": "a --b"})
    assert "a <span>--b</span>" in labelled.simout.report()._repr_html_()
