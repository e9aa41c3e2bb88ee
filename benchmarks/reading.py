"""The time and memory that reading takes, beside pandas and two workbook libraries.

Run with `python benchmarks/reading.py [ROWS]`. Each job runs in a process of its own. Times are CPU
seconds without the imports, and memory is the peak of the whole process.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
from reporting import print_table

JOB = """
import contextlib, sys, time
import openpyxl, pandas as pd, python_calamine
from simacc import SimoutError, read_log

def refuse(path):
    with contextlib.suppress(SimoutError):
        sys.exit(f"The bad cell was not refused: {{read_log(path)}}")

def with_openpyxl(path):
    sheet = openpyxl.load_workbook(path, read_only=True).active
    sheet.reset_dimensions()
    return [row for row in sheet.values if row]

def with_calamine(path):
    return python_calamine.load_workbook(path).get_sheet_by_index(0)

start = time.process_time()
{call}(sys.argv[1])
seconds = time.process_time() - start
# ru_maxrss would include the parent's peak.
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(seconds, int(peak.split()[1]) * 1024 / 1e6)
"""


def measured(call, path, repeats=2):
    command = [sys.executable, "-c", JOB.format(call=call), str(path)]
    runs = [subprocess.check_output(command, text=True).split() for _ in range(repeats)]
    seconds, megabytes = np.array(runs, dtype=float).min(axis=0)
    return path.name, call, f"{seconds:.2f}", f"{megabytes:.0f}"


def write_log(path, rows):
    """Four scenarios of ten replications, with waits in full precision."""
    rng, length = np.random.default_rng(1), rows // 40
    with path.open("w") as file:
        file.write("scenario,rep,obs,wait\n")
        for scenario in ("base", "two desks", "three desks", "fast track"):
            for rep in range(10):
                waits = enumerate(rng.exponential(5, length).tolist())
                file.writelines(f"{scenario},{rep},{obs},{wait}\n" for obs, wait in waits)
    return path


def write_entities(path, rows):
    """Ten replications with a row per customer, each of a kind that is drawn at random."""
    rng, length = np.random.default_rng(1), rows // 10
    for rep in range(10):
        table = {
            "rep": rep,
            "customer_id": range(length),
            "kind": rng.choice(["walk-in", "booked", "urgent"], length),
            "arrival": rng.exponential(1, length).cumsum().round(4),
            "wait": rng.exponential(5, length).round(4),
        }
        pd.DataFrame(table).to_csv(path, mode="a", header=not rep, index=False)
    return path


def write_workbook(path, rows, stray=None):
    book = openpyxl.Workbook()
    book.active.append(["rep", "a", "b", "c", "d"])
    for rep, values in enumerate(np.random.default_rng(1).random((rows, 4)).tolist()):
        book.active.append([rep, *values])
    if stray:
        book.active[stray] = " "
    book.save(path)
    return path


def jobs(folder, rows):
    long = write_log(folder / f"{rows:,} rows.csv", rows)
    yield from ((call, long) for call in ("pd.read_csv", "read_log"))
    entities = write_entities(folder / f"{rows:,} customers.csv", rows)
    yield from ((call, entities) for call in ("pd.read_csv", "read_log"))
    wide = folder / "10,000 columns.csv"
    values = np.random.default_rng(1).random((5, 10_000)).round(3)
    pd.DataFrame(values).add_prefix("x").rename_axis("rep").to_csv(wide)
    yield from ((call, wide) for call in ("pd.read_csv", "read_log"))
    good = write_log(folder / "a million rows.csv", 1_000_000)
    lines = good.read_text().split("\n")
    lines[700_000] = lines[700_000].rpartition(",")[0] + ",#DIV/0!"
    (bad := folder / "one bad cell.csv").write_text("\n".join(lines))
    yield from (("read_log", good), ("refuse", bad))
    for book in (
        write_workbook(folder / "10,000 rows.xlsx", 10_000),
        write_workbook(folder / "a space in Z1048576.xlsx", 3, "Z1048576"),
    ):
        yield from ((call, book) for call in ("with_openpyxl", "with_calamine", "read_log"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        rows = int(float(sys.argv[1])) if sys.argv[1:] else 10_000_000
        results = [measured(*job) for job in jobs(Path(scratch), rows)]
    print_table("Reading", pd.DataFrame(results, columns=["file", "call", "seconds", "MB"]))
