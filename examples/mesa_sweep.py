"""What sets the inequality in Mesa's wealth model? A steady-state sweep, analysed in xarray.

docs/xarray-study.md explains each step. The script saves its plots in the current directory.
"""

import mesa
import pandas as pd
from matplotlib import pyplot
from mesa.examples.basic.boltzmann_wealth_model.model import BoltzmannWealth

import simacc  # noqa: F401 (adds .simout)

if __name__ == "__main__":
    parameters = {"n": [4, 8, 16], "width": [3, 6], "height": 3, "seed": range(20)}
    rows = mesa.batch_run(
        BoltzmannWealth, parameters, max_steps=79, data_collection_period=1, display_progress=False
    )
    # Each step has a row per agent. Results have a field n, so that parameter needs another name.
    log = pd.DataFrame(rows).drop_duplicates(["RunId", "Step"]).rename(columns={"n": "agents"})
    runs = log.simout.label(by=["agents", "width"], rep="seed", obs="Step", values=["Gini"])
    study = runs.simout.to_xarray()
    print(study.simout)

    curves = study.simout.curve_ci(dt=4).rename(obs="step")
    curves.simout.plot_ci(x="step", hue="agents")
    pyplot.savefig("mesa_steps.png")
    steady = study.simout.truncate(30)  # the curves are flat by this step

    means = steady.simout.replication_ci()
    print("\nSteady-state means", means.simout.table(columns="width"), sep="\n")
    means.simout.plot_ci(x="agents", hue="width")
    pyplot.savefig("mesa_gini.png")

    effects = steady.simout.effects(["agents", "width"])
    print("\nEffects", effects.simout.table(), sep="\n")

    change = steady.simout.pairwise(4, over="agents", relative=True)
    print("\nChange from four agents", change.simout.table(columns="width"), sep="\n")

    wider = steady["Gini"].simout.compare(6, 3, over="width", margin=0.05)
    print("\nWidth 6 minus width 3, against a margin of 0.05")
    print(wider[["estimate", "lower", "upper", "verdict"]].to_dataframe().round(3))
