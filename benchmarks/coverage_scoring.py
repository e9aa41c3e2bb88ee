"""Drawing the series of the coverage study, and scoring intervals on them."""

import zlib
from statistics import NormalDist

import numpy as np
import pandas as pd
import xarray as xr

from simacc._stats.automatic import Cells, cell_edges, cell_sums, interval_of_runs
from simacc._stats.core.types import Status

FIELDS = ["estimate", "lower", "upper", "status", "warmup"]


def samples(name, process, n, reps, count, seed):
    """`count` systems of `reps` runs, a few at a time. A smaller request gives the first part."""
    step = min(100, max(1, 500_000 // n))
    for start in range(0, count, step):
        keys = ([seed, zlib.crc32(name.encode()), n, start, rep] for rep in range(reps))
        runs = [process.draw(np.random.default_rng(key), step, n) for key in keys]
        yield xr.DataArray(np.stack(runs, axis=1)[: count - start], dims=["system", "rep", "obs"])


def frame(result):
    return pd.DataFrame({name: result[name].values for name in FIELDS if name in result})


class Pool:
    """Runs reduced to the sums that ci() works on, so that each is drawn and read only once."""

    def __init__(self, name, process, n, count, seed):
        self._edges, self._seed, parts, ends = cell_edges(n), seed, [], []
        binary = []
        for data in samples(name, process, n, 1, count, seed):
            x = data.values[:, 0]
            parts.append(cell_sums(x, np.zeros(len(x)), np.ones(len(x)), self._edges))
            ends += x[:, -1].tolist()
            binary += ((x == 0) | (x == 1)).all(axis=1).tolist()
        self._sums, self._squares = np.concatenate(parts, axis=1)
        self._ends, self._is_binary = np.array(ends), np.array(binary)
        last = self.intervals(1, 0.95)[-len(x) :]
        np.testing.assert_allclose(last["upper"], data.simout.ci()["upper"], rtol=1e-6, atol=1e-6)

    def intervals(self, reps, confidence):
        count = len(self._sums)
        runs = neighbours(count, reps, self._seed)
        counts = np.tile(np.diff(self._edges), (reps, 1))
        centre = self._ends[:, None, None]  # as in ci(), so that a constant end is exactly 0
        sums = self._sums[runs] - centre * counts
        squares = self._squares[runs] - centre * (self._sums[runs] + sums)
        cells = Cells(self._edges, counts, sums, squares.sum(axis=1))
        found = interval_of_runs(cells, self._ends, search=True, confidence=confidence)
        found["status"] = np.array([status.name.lower() for status in Status])[found["status"]]
        indicators = self._is_binary[runs].all(axis=1)
        for name in ("lower", "upper"):
            found[name][indicators] = found[name][indicators].clip(0, 1)
        return pd.DataFrame({name: found[name] for name in FIELDS})


class WholeRuns:
    """The same for a process with a cycle, which ci() finds in the values and not in their sums."""

    def __init__(self, name, process, n, count, seed):
        parts = samples(name, process, n, 1, count, seed)
        self._x, self._seed = np.vstack([data.values[:, 0] for data in parts]), seed

    def intervals(self, reps, confidence):
        parts = np.array_split(neighbours(len(self._x), reps, self._seed), 10)
        studies = (xr.DataArray(self._x[runs], dims=["system", "rep", "obs"]) for runs in parts)
        found = [frame(study.simout.ci(confidence=confidence)) for study in studies]
        return pd.concat(found, ignore_index=True)


def neighbours(count, reps, seed):
    """Each run beside `reps - 1` others, so that each is in `reps` systems."""
    others = np.random.default_rng(seed).choice(count - 1, reps - 1, replace=False) + 1
    return (np.arange(count)[:, None] + [0, *others]) % count


def score(intervals, process, n, confidence=0.95):
    """A missing interval counts as a miss."""
    covers = (intervals["lower"] <= process.mean) & (process.mean <= intervals["upper"])
    ok = intervals["status"] == "ok"
    ideal = process.ideal(n, NormalDist().inv_cdf((1 + confidence) / 2))
    sides = intervals[["lower", "upper"]].sub(intervals["estimate"], axis=0).abs() / ideal
    return {
        "coverage": covers.mean(),
        "width": sides.dropna().mean(axis=1).median(),
        "longer side": sides.dropna().max(axis=1).median(),
        "ok": ok.mean(),
        "wrongly ok": (ok & ~covers).mean(),
        "count": len(intervals),
    }


def spread(scores, texts, rows, columns):
    """A table of texts, with rows and columns in the order in which they first appear."""
    table = scores.assign(text=texts).pivot(index=rows, columns=columns, values="text")
    return table.loc[scores[rows].unique(), scores[columns].unique()].fillna("-").reset_index()
