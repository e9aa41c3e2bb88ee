import runpy

import simacc
from examples.mesa_sweep import Wealth
from tests.support import ROOT


def test_the_simpy_staffing_study():
    found = runpy.run_path(ROOT / "examples" / "simpy_staffing.py", run_name="__main__")
    assert found["choice"].best == 6  # by Erlang's formula, 6 agents cost 428, and 7 cost 442
    assert found["wait"]["half_width"].item() <= 0.1


def test_the_ciw_network_meets_its_exact_waits():
    found = runpy.run_path(ROOT / "examples" / "ciw_network.py", run_name="__main__")
    result = found["result"]
    assert ((result["estimate"] - found["exact"]).abs() < 4 * result["std_error"]).all()


def test_mesa_takes_an_integer_seed_from_the_stream():
    def gini(agents, rng):
        model = Wealth(agents, 3, 3, rng=int(rng.integers(2**32)))
        for _ in range(10):
            model.step()
        return model.datacollector.get_model_vars_dataframe()

    first, second = (simacc.replicate(gini, [9], 3, seed=1) for _ in range(2))
    assert first.equals(second)
    assert first.simout.rep_means()["Gini"].is_unique
