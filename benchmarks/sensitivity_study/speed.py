"""Process time and memory of `sensitivity`, by each way of calling it."""

import contextlib
import io
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from reporting import print_table

import simacc
from simacc._cli import main


def mean(x):
    return np.exp(x["x0"] + x["x1"] * x["x2"]) + np.sin(5 * x["x3"]) + x["x4"] * x["x5"]


def calls(d, n, folder):
    """For each way, a call whose data is ready."""
    space = {f"x{i}": (0, 1) for i in range(d)}
    designs = simacc.sample(n, seed=1, **space)
    runs = designs.assign(y=np.random.default_rng(1).normal(mean(designs)))
    yield "pandas", lambda: runs.simout.sensitivity(list(space))
    dataset = runs.to_xarray()
    yield "xarray", lambda: dataset.simout.sensitivity(list(space))
    runs.to_csv(path := Path(folder, "runs.csv"), index=False)
    yield "the command, from a CSV file", lambda: main([str(path)])

    def live():
        designs = simacc.sample(n, seed=1, **space)
        simacc.replicate(lambda x, rng: rng.normal(mean(x)), designs, seed=1).simout.sensitivity()

    yield "`sample`, `replicate` and `sensitivity`", live


def speed(sizes=((20, 1000), (50, 100_000), (100, 200_000))):
    simacc.replicate(lambda x, rng: x["a"], simacc.sample(128, a=(0, 1))).simout.report()  # imports
    for d, n in sizes:
        rows = []
        with tempfile.TemporaryDirectory() as folder:
            for name, call in calls(d, n, folder):
                start = time.process_time()
                with contextlib.redirect_stdout(io.StringIO()):
                    call()
                peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
                rows.append([name, f"{time.process_time() - start:.1f}", f"{peak:.0f}"])
                if d == 100:  # the limit is timed once
                    break
        columns = ["call", "seconds", "peak MB of the process so far"]
        print_table(f"{d} inputs, {n:,} runs", pd.DataFrame(rows, columns=columns))
