"""How quickly files are read and reported on, and how well running averages are recognised.

Run with `python benchmarks/files.py`. Times are CPU seconds.
"""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import simacc
from simacc._report.cases import is_running_average
from simacc.models import AR1, MM1

ROWS, RUNS = 1_000_000, 1000


def timed(title, work):
    start = time.process_time()
    result = work()
    print(f"{title:<44}{time.process_time() - start:6.1f} s")
    return result


def speed(folder):
    log = MM1(0.8).simulate(ROWS // 10, reps=10, seed=1).reset_index()
    log["stay"] = log["wait"] + 1
    log.to_csv(folder / "plain.csv", index=False)
    log.to_csv(folder / "european.csv", index=False, sep=";", decimal=",")
    rows = log.assign(rep=log["rep"] % 4, obs=np.arange(ROWS), wait=np.arange(ROWS) / 8)
    vectors = "".join(f"vector {i} Net.q v{i} ETV\n" for i in range(4))
    text = rows.to_csv(sep="\t", header=False, index=False)
    (folder / "run.vec").write_text(f"version 3\nrun A\n{vectors}{text}")
    for name in ("european.csv", "run.vec", "plain.csv"):
        data = timed(f"read {ROWS:,} rows of {name}", lambda n=name: simacc.read_log(folder / n))
    report = timed("report on them", data.simout.report)
    timed("its page", lambda: report.save(folder / "report.html"))


def running_averages():
    print("\nshare of single runs:   raw, taken for one   averaged, recognised   missed and ok")
    models = {
        "AR1(0)": AR1(0),
        "AR1(0.99, start=100)": AR1(0.99, start=100),
        "MM1(0.5)": MM1(0.5),
        "MM1(0.9)": MM1(0.9),
    }
    for name, model in models.items():
        for n in (200, 5000):
            raw = model.simulate(n, reps=RUNS, seed=1).to_numpy().reshape(RUNS, n)
            averaged = raw.cumsum(axis=1) / np.arange(1, n + 1)
            false, found = (np.array([is_running_average([r]) for r in x]) for x in (raw, averaged))
            with warnings.catch_warnings(action="ignore", category=simacc.SimoutWarning):
                ok = (pd.DataFrame(averaged.T).simout.ci()["status"] == "ok").to_numpy()
            shares = "".join(f"{x.mean():18.3f}" for x in (false, found, ok & ~found))
            print(f"{name:<21}{n:>5}{shares}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        speed(Path(scratch))
    running_averages()
