"""How many doctors does a walk-in clinic need? A terminating study on a grid of two factors.

docs/clinic.md explains each step. The script saves its report and plots in the current directory.
"""

import heapq

import numpy as np
import pandas as pd
from matplotlib import pyplot

import simacc

SHARE_BY_HOUR = np.array([14, 17, 16, 13, 10, 10, 10, 10]) / 100  # of arrivals, 8:00 to 16:00


def day(design, rng):
    """One replication: a day, continued until all are seen. Waits are in minutes."""
    hours = np.repeat(range(8, 16), rng.poisson(design["demand"] * SHARE_BY_HOUR))
    arrivals = np.sort(hours + rng.random(len(hours)))
    consultations, tests = rng.gamma(4, 6, len(hours)), rng.gamma(2, 35, len(hours))
    free, waits = [0.0] * design["doctors"], []
    for arrival, minutes in zip(60 * arrivals, consultations, strict=True):
        waits.append(max(free[0] - arrival, 0))
        heapq.heapreplace(free, arrival + waits[-1] + minutes)
    stays = waits + consultations + tests
    return pd.DataFrame({"time": arrivals, "wait": waits, "within_4h": stays <= 240})


if __name__ == "__main__":
    designs = simacc.grid(doctors=[4, 5, 6], demand=[90, 105])
    patients = simacc.replicate(day, designs, n=80, seed=1)
    waits = patients[["wait"]]

    means = waits.simout.ci(terminating=True)
    print("Mean wait in minutes", means.simout.table(columns="demand"), sep="\n")
    means.simout.plot_ci(x="doctors", hue="demand")
    pyplot.savefig("clinic_wait.png")

    change = waits.simout.pairwise(4, over="doctors", relative=True)
    print("\nChange from four doctors", change.simout.table(columns="demand"), sep="\n")

    hourly = waits.simout.curve_ci(dt=1)
    hourly.rename_axis(index={"obs": "hour"}).simout.plot_ci(x="hour", hue="doctors")
    pyplot.savefig("clinic_hours.png")

    share = patients["within_4h"].simout.ci(terminating=True, weight="observation")
    print("\nPatients out within four hours")
    print(share.simout.table(columns="demand", percent=True))

    effects = waits.simout.effects(["doctors", "demand"])
    print("\nEffects on the wait", effects.simout.table(), sep="\n")

    targets = {"at_most": {"wait": 30}, "at_least": {"within_4h": 0.95}}
    verdicts = patients.simout.meets(**targets)
    least = verdicts.query("verdict == 'yes'").reset_index().groupby("demand")["doctors"].min()
    print("\nTargets", verdicts[["verdict", "fails", "open", "n_needed"]], sep="\n")
    print("Fewest doctors shown to meet them, by demand:", least.to_dict())

    # These "observed" days are made up: the model draws them, with a little more demand.
    rng, actual = np.random.default_rng(2), {"doctors": 4, "demand": 92}
    observed = pd.Series([day(actual, rng)["wait"].mean() for _ in range(120)])
    simulated = waits["wait"].loc[4, 90].simout.rep_means()
    days = pd.concat({"model": simulated, "observed": observed}, names=["system", "rep"])
    check = days.simout.compare("model", "observed", margin=15)
    print("\nModel minus (made-up) observed days")
    print(f"{check.estimate:.1f} ({check.lower:.1f}, {check.upper:.1f}) minutes: {check.verdict}\n")

    busy = patients.xs(105, level="demand")
    options = {"over": "doctors", "baseline": 4, "terminating": True, **targets}
    report = busy.simout.report(minimize={"wait": True, "within_4h": False}, **options)
    report.save("clinic.html")
    print(report)
