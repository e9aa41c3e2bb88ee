"""Process time and memory of `sensitivity`, by each way of calling it."""

import contextlib
import io
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from reporting import print_table

import simacc
from simacc._cli import main


def mean(x):
    return np.exp(x["x0"] + x["x1"] * x["x2"]) + np.sin(5 * x["x3"]) + x["x4"] * x["x5"]


WAYS = "pandas", "xarray", "the command, from a CSV file", "`sample`, `replicate` and `sensitivity`"


def measured(way, d, n):
    """The seconds of one call, and the peak megabytes of a process that does nothing else."""
    simacc.replicate(lambda x, rng: x["a"], simacc.sample(128, a=(0, 1))).simout.report()  # imports
    space, rng = {f"x{i}": (0, 1) for i in range(d)}, np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        if way < 3:
            runs = simacc.sample(n, seed=1, **space).assign(y=lambda x: rng.normal(mean(x)))
            runs = runs.to_xarray() if way == 1 else runs
        if way == 2:
            runs = runs.to_csv(path := Path(folder, "runs.csv"), index=False)
        start = time.process_time()
        if way < 2:
            runs.simout.sensitivity(list(space))
        elif way == 2:
            main([str(path)])
        else:
            runs = simacc.sample(n, seed=1, **space)
            runs = simacc.replicate(lambda x, rng: rng.normal(mean(x)), runs, seed=1)
            runs.simout.sensitivity()
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def speed(sizes=((20, 1000), (50, 100_000)), ways=(0, 1, 2, 3)):
    for d, n in sizes:
        with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
            found = {WAYS[way]: pool.submit(measured, way, d, n).result() for way in ways}
        rows = [[name, f"{seconds:.1f}", f"{peak:.0f}"] for name, (seconds, peak) in found.items()]
        print_table(f"{d} inputs, {n:,} runs", pd.DataFrame(rows, columns=["call", "s", "MB"]))
