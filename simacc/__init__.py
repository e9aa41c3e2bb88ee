"""Statistical analysis of simulation output.

Importing simacc adds the accessor `.simout` to pandas Series and DataFrames and to xarray
DataArrays and Datasets. `SimoutAccessor` lists its methods. `read_log` reads a simulator's files.
`replicate`, `run_until`, `select`, `search` and `input_uncertainty` run your own model.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from simacc._errors import SimoutCaution, SimoutError, SimoutRemark, SimoutWarning
from simacc._registration import register as _register

__version__ = "0.2.0"
__all__ = [
    "ConfidenceRegion",
    "Metamodel",
    "ModelError",
    "OnlineBatchMeans",
    "Report",
    "Search",
    "Selection",
    "SimoutAccessor",
    "SimoutCaution",
    "SimoutError",
    "SimoutRemark",
    "SimoutWarning",
    "bechhofer_n",
    "grid",
    "input_uncertainty",
    "models",
    "read_log",
    "replicate",
    "rinott_constant",
    "run_until",
    "sample",
    "search",
    "select",
    "simout",
]

# The module of each public name. It is loaded on first use, so that importing simacc is fast.
_MODULES = {
    "ConfidenceRegion": "_apply.multivariate",
    "Metamodel": "_accessors.sensitivity",
    "ModelError": "_live.study",
    "OnlineBatchMeans": "_accessors.steady_state.online",
    "Report": "_report.report",
    "Search": "_live.search.result",
    "Selection": "_apply.selection",
    "SimoutAccessor": "_accessors",
    "bechhofer_n": "_accessors.selection.means",
    "grid": "_live.model",
    "input_uncertainty": "_live.input_uncertainty",
    "models": "models",
    "read_log": "_readers.api",
    "replicate": "_live.replications",
    "rinott_constant": "_accessors.selection.means",
    "run_until": "_live.run_until",
    "sample": "_live.space",
    "search": "_live.search.run",
    "select": "_live.select",
    "simout": "_accessors",
}

if TYPE_CHECKING:
    from simacc import models
    from simacc._accessors import SimoutAccessor, simout
    from simacc._accessors.selection.means import bechhofer_n, rinott_constant
    from simacc._accessors.sensitivity import Metamodel
    from simacc._accessors.steady_state.online import OnlineBatchMeans
    from simacc._apply.multivariate import ConfidenceRegion
    from simacc._apply.selection import Selection
    from simacc._live.input_uncertainty import input_uncertainty
    from simacc._live.model import grid
    from simacc._live.replications import replicate
    from simacc._live.run_until import run_until
    from simacc._live.search.result import Search
    from simacc._live.search.run import search
    from simacc._live.select import select
    from simacc._live.space import sample
    from simacc._live.study import ModelError
    from simacc._readers.api import read_log
    from simacc._report.report import Report
else:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'simacc' has no attribute {name!r}")
        module = _import_module(f"simacc.{_MODULES[name]}")
        return globals().setdefault(name, module if name == "models" else getattr(module, name))

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]


_register()
