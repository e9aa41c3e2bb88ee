import pandas as pd
import xarray as xr

from tests.contract.row import Method

EXEMPT = {"test_a_bad_slice_costs_only_its_own_row": "a system is a level; see test_statuses.py"}


def predictions(metamodel):
    (system,) = metamodel._found.inputs
    found = metamodel.predict(pd.DataFrame({"system": sorted(system.labels)}))
    if isinstance(found, xr.Dataset):
        return found.swap_dims(design="system").drop_vars("design")
    return found


ROWS = [
    Method(
        "sensitivity",
        "fields",
        "study",
        n=100,
        levels=(),
        spreads=("effect", "effect_lower", "effect_upper"),
        exempt=EXEMPT,
    ),
    Method("metamodel", "fields", "study", n=100, view=predictions, exempt=EXEMPT),
]
