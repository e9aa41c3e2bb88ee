"""The rows that this family adds to the contract tests."""

import pandas as pd
import xarray as xr

from tests.contract.row import Method


class OverOne(Method):
    """The study has one response, so each form is given a denominator that is always 1."""

    def __call__(self, obj, scale=1):
        if isinstance(obj, xr.DataArray):
            return self._ratio(
                xr.Dataset({"y": obj, "x": xr.ones_like(obj, float).where(obj.notnull())})
            )
        if isinstance(obj, xr.Dataset):
            ratios = [self(obj[name]).expand_dims(response=[name]) for name in obj.data_vars]
            return xr.concat(ratios, "response")
        if isinstance(obj, pd.Series):
            return self._ratio(pd.DataFrame({"y": obj, "x": 1.0}))
        names = [name for name in ("y", "twin") if name in obj]
        if not names:
            both = pd.concat({"y": obj, "x": 1 + 0 * obj}, names=["response"], axis=1)
            return self._ratio(both)
        ratios = {name: self._ratio(obj.assign(x=1.0), name) for name in names}
        return pd.concat(ratios, names=["response"]).swaplevel()

    def _ratio(self, both, numerator="y"):
        return both.simout.ratio_ci(**self.options | {"numerator": numerator})


HAS_AN_ORIGIN = {
    "test_the_result_moves_with_the_data": "values that vary widely above 0 are taken as skewed"
}
ROWS = [
    Method("ci", "fields", "system", {"terminating": True}, n=100, lazy=True),
    Method("ci", "fields", "system", {"final": True}, n=100, lazy=True, exempt=HAS_AN_ORIGIN),
    Method(
        "ci", "fields", "system", {"terminating": True, "weight": "observation"}, n=100, lazy=True
    ),
    Method("replication_ci", "fields", "system", {"weight": "observation"}, n=100, lazy=True),
    Method("ci", "fields", "system", {"period": 5}, n=100),
    Method("mser", "fields", "system", {"period": 5}, n=100),
    Method("welch", "data", "system", {"w": 1, "period": 5}, n=100),
    OverOne(
        "ratio_ci",
        "fields",
        "system",
        {"numerator": "y", "denominator": "x"},
        n=100,
        exempt={"test_nan_inside_a_run_is_left_out_with_one_warning": "both responses lose values"},
    ),
]
