import inspect
import itertools

import mesa
import numpy as np
import pandas as pd
import pytest

import simacc
from examples.mesa_sweep import Wealth
from tests.support import unwarned, warns_once

ROLES = {"system": ["n", "width"], "rep": "iteration", "obs": "Step"}
TAKES_SEEDS = "rng" in inspect.signature(mesa.batch_run).parameters


def batch(seeds, **options):
    """Three iterations, each run with the next of the seeds."""
    parameters = {"n": [5, 10], "width": 3, "height": 3}
    options |= {"rng": [None] * 3} if TAKES_SEEDS else {"iterations": 3}

    def model(rng=None, **parameters):
        return Wealth(**parameters, rep=next(seeds))

    rows = mesa.batch_run(model, parameters, max_steps=20, display_progress=False, **options)
    return pd.DataFrame(rows)


@pytest.fixture(scope="module")
def log():
    return batch(itertools.count(), data_collection_period=1)


def test_model_values_that_repeat_per_agent_are_not_counted_as_observations(log):
    steps = log.simout.label(**ROLES, values="Gini")
    assert steps.simout.welch(2).groupby("system").size().tolist() == [19, 19]
    result = steps.simout.replication_ci(robust=False, warmup=5)
    np.testing.assert_allclose(
        result["estimate"], log.query("Step >= 5").groupby("n")["Gini"].mean()
    )
    assert result.index[1] == ("n=10, width=3", "Gini")


def test_agents_are_a_further_key(log):
    wealth = log.simout.label(**ROLES, by="AgentID", values="Wealth").simout.rep_means()
    np.testing.assert_allclose(wealth.groupby(["system", "rep"]).mean(), 1)  # money is conserved


def test_the_table_needs_no_label_as_a_frame_or_a_file(log, tmp_path):
    log.to_csv(path := tmp_path / "batch.csv")
    wanted = log.query("Step >= 5").groupby("n")["Gini"].mean()
    with warns_once("Averaged over 'AgentID' at each step: 'Wealth'"):
        result = log.simout.replication_ci(robust=False, warmup=5)
    np.testing.assert_allclose(result.xs("Gini", level="response")["estimate"], wanted)
    runs = simacc.read_log(path, values="Gini", factors=True)
    assert (runs.index.names, runs.shape) == (["n", "rep", "obs"], (126, 1))
    np.testing.assert_allclose(
        runs.simout.replication_ci(robust=False, warmup=5)["estimate"], wanted
    )


def test_a_list_of_seeds_gives_the_replications():
    def model(n, width, seed):
        return Wealth(n, width, 3, seed)

    parameters, seeds = {"n": [5, 10], "width": [3, 4]}, [7, 8, 9]
    options = {"rng": seeds} if TAKES_SEEDS else {"parameters": parameters | {"seed": seeds}}
    options = {"parameters": parameters, "max_steps": 5, "display_progress": False} | options
    rows = mesa.batch_run(model, **options)
    runs = simacc.simout(rows).label(values="Gini")
    assert runs.index.unique("rep").tolist() == ([0, 1, 2] if TAKES_SEEDS else seeds)
    assert (len(runs), runs.index.names) == (12, ["n", "width", "rep"])


def test_only_the_final_step_and_a_fixed_seed_give_a_constant():
    final = batch(itertools.repeat(1)).drop_duplicates("RunId")
    with warns_once("share a seed"):
        result = final.simout.label(**ROLES, values="Gini").simout.replication_ci()
    assert result["status"].tolist() == ["constant", "constant"]


def test_the_data_collector_s_own_frames():
    model = Wealth(n=6, width=3, height=3, rep=1)
    for _ in range(40):
        model.step()
    gini = model.datacollector.get_model_vars_dataframe()
    agents = model.datacollector.get_agent_vars_dataframe()
    with unwarned():  # the run is short
        assert gini.simout.obm_ci(m=10).loc["Gini", "estimate"] == pytest.approx(
            gini["Gini"].mean()
        )
        result = agents.simout.label(by="AgentID").simout.obm_ci(m=10)
    np.testing.assert_allclose(result["estimate"], agents.groupby("AgentID")["Wealth"].mean())
