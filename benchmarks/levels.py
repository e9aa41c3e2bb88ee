"""Time-persistent variables: how their kind is read, and the coverage of ci() at 95%.

Run as `python benchmarks/levels.py [studies]`. The table is in docs/validation/curves.md. Every
response is called x, so that its name says nothing.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from reporting import print_table

import simacc


def log_of(lasts, values):
    return pd.DataFrame({"time": np.append(0, np.cumsum(lasts[:-1])), "x": values})


def machine(rng, n):
    """Up for a Weibull time with mean 8.86, and down for a lognormal time with mean 1.65."""
    up = np.arange(n) % 2 == 0
    return log_of(np.where(up, 10 * rng.weibull(2, n), rng.lognormal(size=n)), 1.0 * up)


def infinite_servers(rng, n):
    arrivals = rng.exponential(size=n // 2 + 20).cumsum()
    times = np.append(arrivals, arrivals + rng.gamma(2, 0.25, len(arrivals)))
    order = np.argsort(times)
    number = np.where(order < len(arrivals), 1, -1).cumsum()
    log = pd.DataFrame({"time": times[order], "x": number})
    return log.query("5 < time < @arrivals[-1]")


def batches(rng, n):
    """A level of 0 to 9 that is drawn afresh, and so may repeat. Low levels last longer."""
    level = rng.integers(10, size=n)
    return log_of(rng.exponential(10 - level), level)


def waits(rng, n):
    gaps = rng.exponential(2, n)
    walk = np.append(0, np.cumsum(rng.exponential(size=n) - gaps))[:-1]
    return log_of(gaps, walk - np.minimum.accumulate(walk))


def order_sizes(rng, n):
    return log_of(rng.lognormal(size=n), rng.geometric(0.4, n))


def defects(rng, n):
    return log_of(rng.exponential(size=n), 1.0 * (rng.random(n) < 0.2))


UP, DOWN = 10 * np.sqrt(np.pi) / 2, np.exp(0.5)
MODELS = {
    "state: a machine is up": (machine, UP / (UP + DOWN)),
    "state: busy servers of M/G/inf": (infinite_servers, 0.5),
    "state: a level that may repeat": (batches, 3.0),
    "observation: M/M/1 waits": (waits, 1.0),
    "observation: order sizes": (order_sizes, 2.5),
    "observation: defects": (defects, 0.2),
}


def rows(studies):
    rng = np.random.default_rng(0)
    for name, (model, truth) in MODELS.items():
        for reps, n in ((1, 5000), (30, 400)):
            results = []
            for _ in range(studies):
                log = pd.concat(
                    [model(rng, n) for _ in range(reps)], keys=range(reps), names=["rep"]
                )
                results.append(log.droplevel(1).reset_index().simout.ci())
            found = pd.concat(results)
            ok = found["status"] == "ok"
            wrong = (found["lower"] > truth) | (found["upper"] < truth)
            yield {
                "response": name,
                "runs": f"{reps} of {n:,} rows",
                "ambiguous": f"{(found['status'] == 'ambiguous').mean():.1%}",
                "ok": f"{ok.mean():.0%}",
                "ok and wrong": f"{(ok & wrong).mean():.1%}",
            }


if __name__ == "__main__":
    warnings.simplefilter("ignore", simacc.SimoutWarning)
    studies = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    print_table(f"{studies} studies", pd.DataFrame(rows(studies)))
