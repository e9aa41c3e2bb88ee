"""What sets the inequality in a wealth model in Mesa? A steady-state sweep, analysed in xarray.

docs/xarray-study.md explains each step. The script saves its plots in the current directory.
"""

import mesa
import numpy as np
import pandas as pd
from matplotlib import pyplot
from mesa.discrete_space import CellAgent, OrthogonalMooreGrid

import simacc  # noqa: F401 (adds .simout)


class Trader(CellAgent):
    def __init__(self, model, cell):
        super().__init__(model)
        self.cell, self.coins = cell, 1

    def step(self):
        self.cell = self.cell.neighborhood.select_random_cell()
        met = [other for other in self.cell.agents if other is not self]
        if self.coins and met:
            self.random.choice(met).coins += 1
            self.coins -= 1


def gini(model):
    coins = np.array([trader.coins for trader in model.agents])
    return np.abs(coins[:, None] - coins).mean() / (2 * coins.mean())


class Wealth(mesa.Model):
    """The Boltzmann wealth model. `rep` is the seed; Mesa 3.5 passes `rng` as well."""

    def __init__(self, n, width, height, rep=None, rng=None):
        super().__init__(rng=rng if rep is None else rep)
        grid = OrthogonalMooreGrid((width, height), random=self.random)
        for cell in self.random.choices(grid.all_cells.cells, k=n):
            Trader(self, cell)
        self.datacollector = mesa.DataCollector({"Gini": gini}, {"Wealth": "coins"})
        self.datacollector.collect(self)

    def step(self):
        self.agents.shuffle_do("step")
        self.datacollector.collect(self)


if __name__ == "__main__":
    parameters = {"n": [4, 8, 16], "width": [3, 6], "height": 3, "rep": range(20)}
    rows = mesa.batch_run(
        Wealth, parameters, max_steps=79, data_collection_period=1, display_progress=False
    )
    # Each step has a row per agent. Results have a field n, so that parameter needs another name.
    log = pd.DataFrame(rows).drop_duplicates(["RunId", "Step"]).rename(columns={"n": "agents"})
    runs = log.simout.label(by=["agents", "width"], rep="rep", obs="Step", values=["Gini"])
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
