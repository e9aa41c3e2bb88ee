"""The table of public methods. A new method joins every contract test by adding a row."""

from importlib import import_module
from operator import attrgetter

import numpy as np
import pandas as pd
import xarray as xr

from tests.contract.forms import study
from tests.contract.row import ALL_PAIRS, BAD_SLICE, DIFFERENCES, Method
from tests.support import ROOT


def with_floor(y):
    """Values that keep returning to their lowest, as waits do."""
    return y.clip(lower=4)


NO_UNITS = dict.fromkeys(
    [
        "test_timedeltas_give_timedeltas",
        "test_the_result_moves_with_the_data",
        "test_the_result_scales_with_the_data",
        "test_a_constant_comes_back_exactly",
        "test_nearly_collinear_responses_do_not_disturb_each_other",
    ],
    "it takes only 0 and 1",
)
JOINT = {
    "test_nearly_collinear_responses_do_not_disturb_each_other": "a second response widens it",
}


class OfNamedSystems(Method):
    """The result for two named systems has no system axis, so it is given one to be compared."""

    def __call__(self, obj, scale=1):
        if isinstance(obj, xr.DataArray) and "system" not in obj.coords:
            obj = obj.assign_coords(system=["b", "c"])
        result = obj.simout.compare(**self.options)
        if isinstance(result, xr.Dataset):
            return result.expand_dims(system=["b"])
        if isinstance(result, pd.Series):
            return pd.DataFrame([result], index=pd.Index(["b"], name="system")).infer_objects()
        return pd.concat({"b": result}, names=["system"])


class WithControl(Method):
    """The study has no control, so each form is given one that depends on the replication."""

    def __call__(self, obj, scale=1):
        if isinstance(obj, xr.DataArray | xr.Dataset):
            data = obj.to_dataset() if isinstance(obj, xr.DataArray) else obj
            control = np.cos(data["rep"]).broadcast_like(data["y"])
            result = data.assign(x=control).simout.control_variate_ci(**self.options)
            return result if data is obj else result.squeeze("response", drop=True)
        frame = obj.to_frame() if isinstance(obj, pd.Series) else obj
        if "y" in frame:
            control = np.cos(frame.reset_index()["rep"].to_numpy())
            frame = frame.assign(x=control)
            result = frame.simout.control_variate_ci(**self.options)
            return result.droplevel("response") if isinstance(obj, pd.Series) else result
        on_rows = "rep" in frame.index.names
        reps = (frame.index if on_rows else frame.columns).get_level_values("rep").to_numpy()
        control = pd.DataFrame(0, frame.index, frame.columns)
        control += np.cos(reps[:, None] if on_rows else reps)
        both = pd.concat({"y": frame, "x": control}, names=["response"], axis=1)
        return both.simout.control_variate_ci(**self.options)


ONE_PAIR = {BAD_SLICE: "its slices are not systems; see test_compare.py"}


SHORTEST = 91  # the contract puts a NaN at obs 90
DELTA = {"delta": 0.25}
BY_REP = dict.fromkeys(
    [
        "test_the_result_is_a_plain_object_of_the_input_s_library",
        "test_a_constant_comes_back_exactly",
    ],
    "it keeps the rep axis, so `best` is labelled along it",
)
INDICATORS = dict.fromkeys(
    [
        "test_every_dtype_is_computed_in_float64",
        "test_timedeltas_give_timedeltas",
        "test_the_result_moves_with_the_data",
        "test_the_result_scales_with_the_data",
        "test_a_constant_comes_back_exactly",
        "test_nearly_collinear_responses_do_not_disturb_each_other",
    ],
    "it takes only one 0 or 1 per replication",
)


def run_succeeded(y):
    long = next(
        long for long in (study(SHORTEST, False), study(SHORTEST, True)) if len(long) == len(y)
    )
    return 1.0 * (y.groupby([long["system"], long["rep"]]).transform("mean") > 5.2)


def on_replications(name, options, amounts=DELTA, **more):
    return Method(name, "selection", "study", options, amounts, n=SHORTEST, **more)


def complete_reps(choice):
    """A long log has no row for the run that 'a' lacks, where an array holds an empty one."""
    choice.table = choice.table.query("rep < 11")
    return choice


def on_observations(name, estimator):
    options = {"n0": 20, "m": 4, "estimator": estimator}
    return Method(
        name,
        "selection",
        "study",
        options,
        {"delta": 2},
        n=SHORTEST,
        view=complete_reps,
        exempt=BY_REP,
    )


METHODS = [
    Method("label", "data", "run", screens=False),
    Method("to_xarray", "data", "run", screens=False),
    Method("truncate", "data", "run", {"n": 2}, screens=False, lazy=True),
    Method("truncate", "data", "run", {"time": 2}, screens=False, lazy=True),
    Method("batch_means", "data", "run", {"m": 7}, lazy=True),
    Method("batch_means", "data", "run", {"n_batches": 4}, lazy=True),
    Method("rep_means", "data", "run", lazy=True),
    Method("time_average", "data", "run", lazy=True),
    Method("time_batches", "data", "run", {"dt": 12.5}, lazy=True),
    Method("replication_ci", "fields", "system", lazy=True),
    Method("replication_ci", "fields", "system", {"warmup": 5}, lazy=True),
    Method("replications_needed", "fields", "system", amounts={"abs_precision": 0.02}, lazy=True),
    Method("welch", "data", "system", {"w": 3}, lazy=True),
    Method("batch_means_ci", "fields", "run", lazy=True),
    Method("batch_means_ci", "fields", "run", {"m": 10}, lazy=True),
    Method("obm_ci", "fields", "run", {"m": 10}, lazy=True),
    Method("kn_select", "selection", "study", {"n0": 5}, {"delta": 0.25}),
    Method("ci", "fields", "system", amounts={"abs_precision": 0.02}, n=140, lazy=True),
    Method("mser", "fields", "system", lazy=True),
    Method("kelton_law", "fields", "system", lazy=True),
    Method("change_point", "fields", "run", lazy=True),
    Method("init_bias_test", "fields", "run", lazy=True),
    Method(
        "cusum",
        "data",
        "run",
        n=100,
        levels=(),
        spreads=("y",),
        lazy=True,
        exempt={"test_millions_of_values_are_no_obstacle": "its curve is not on the data's level"},
    ),
    Method("area_ci", "fields", "run", lazy=True),
    Method("cvm_ci", "fields", "run", {"overlapping": True}, lazy=True),
    Method("combined_ci", "fields", "run", lazy=True),
    Method("spectral_ci", "fields", "run", lazy=True),
    Method("arma_ci", "fields", "run", n=100, lazy=True),
    Method("optimal_batch_size", "fields", "run", lazy=True),
    Method("regenerative_ci", "fields", "run", values=with_floor, lazy=True),
    # Runs this short leave the sequential procedures unfinished.
    # tests/steady_state/test_sequential.py shifts and scales runs on which they finish.
    Method("von_neumann_test", "fields", "run", n=100, lazy=True),
    Method("abatch_ci", "fields", "run", n=100, lazy=True),
    Method("lbatch_ci", "fields", "run", n=100, lazy=True),
    Method("batch_reviews", "fields", "run", {"start": (7, 5)}, n=100, lazy=True),
    Method("asap3_ci", "fields", "run", amounts={"abs_precision": 0.5}, n=100, lazy=True),
    Method("nskart_ci", "fields", "run", n=100, lazy=True),
    Method("wassp_ci", "fields", "run", n=100, lazy=True),
    Method("quantile_ci", "fields", "system", {"p": 0.6}, n=100, lazy=True),
    Method("quantile_ci", "fields", "system", {"method": "replications"}, n=100, lazy=True),
    Method("quantile_ci", "fields", "system", {"p": 0.6, "method": "pooled"}, n=100, lazy=True),
    Method("quantile_ci", "fields", "run", {"p": 0.6, "n_batches": 5}, n=100, lazy=True),
    Method(
        "proportion_ci",
        "fields",
        "system",
        n=100,
        values=lambda y: 1.0 * (y > 5),
        exempt=NO_UNITS,
        lazy=True,
        long_run=False,
    ),
    Method("simultaneous_ci", "fields", "system", {"over": "response"}, n=100, exempt=JOINT),
    Method(
        "confidence_region", "fields", "system", n=100, view=attrgetter("intervals"), exempt=JOINT
    ),
    OfNamedSystems(
        "compare", "fields", "study", {"a": "b", "b": "c"}, n=100, exempt=ONE_PAIR, **DIFFERENCES
    ),
    Method("pairwise", "fields", "study", {"paired": True}, n=100, exempt=ALL_PAIRS, **DIFFERENCES),
    Method("crn_gain", "fields", "study", n=100, exempt=ALL_PAIRS),
    Method("mcb", "fields", "study", n=100, **DIFFERENCES),
    Method(
        "mcb",
        "fields",
        "study",
        {"m": 10, "n0": 50},
        {"delta": 2.5},
        n=100,
        exempt={BAD_SLICE: "a replication that only some systems have leaves slices empty"},
        **DIFFERENCES,
    ),
    Method("subset_select", "selection", "study", amounts={"delta": 0.05}, n=100),
    Method("allocate", "fields", "study", {"budget": 50}, n=100),
    Method("antithetic_ci", "fields", "system", n=100),
    WithControl("control_variate_ci", "fields", "system", {"controls": {"x": 0.0}}, n=100),
    on_replications("bechhofer_select", {}, {"delta": 0.25, "sigma": 0.25}),
    on_replications("rinott_select", {"n0": 5}),
    on_replications("nsgs_select", {"n0": 5}),
    on_replications("nm_select", {"n0": 5}),
    on_replications("mss_select", {"n0": 5}),
    on_replications(
        "standard_select",
        {"n0": 5, "standard": "a"},
        exempt={"test_a_constant_comes_back_exactly": "a tie goes to the standard"},
        long_run=False,
    ),
    on_replications(
        "bernoulli_select",
        {"delta": 0.5},
        {},
        values=run_succeeded,
        exempt=INDICATORS,
        long_run=False,
    ),
    on_replications("multinomial_select", {"ratio": 5}, {}, levels=()),
    on_observations("rinott_plus_select", "bm"),
    on_observations("kn_plus_select", "area"),
    on_observations("kn_plus_plus_select", "obm"),
]


for path in sorted(ROOT.glob("tests/*/contract_rows.py")):
    METHODS += import_module(f"tests.{path.parent.name}.contract_rows").ROWS
