"""What a row of the table of methods says."""

from collections.abc import Callable
from dataclasses import dataclass, field

from tests.support import unwarned

DIFFERENCES = {"levels": (), "spreads": ("estimate", "lower", "upper", "half_width", "std_error")}
BAD_SLICE = "test_a_bad_slice_costs_only_its_own_row"
ALL_PAIRS = {BAD_SLICE: "a bad system has a row with every other; see test_compare.py"}


def identity(value):
    return value


@dataclass(frozen=True, eq=False)
class Method:
    name: str
    gives: str  # "fields" (a row of named results), "data" (like the input) or "selection"
    unit: str  # what one result comes from: a "run", the runs of a "system", or the whole "study"
    options: dict = field(default_factory=dict)
    amounts: dict = field(default_factory=dict)  # options in the units of the data
    n: int = 200  # the shortest run of the study that it is tried on
    values: Callable = identity  # makes that study's `y` into what it takes, such as indicators
    view: Callable = identity  # makes a result of its own type into a frame or a Dataset
    levels: tuple = ("y", "estimate", "lower", "upper")  # fields that follow a shift and a scale
    spreads: tuple = ("half_width", "std_error")  # fields that follow a scale
    exempt: dict = field(default_factory=dict)  # tests that cannot apply to it, with the reason
    screens: bool = True  # it computes with the values, so NaN and inf concern it
    lazy: bool = False  # Dask-backed input gives a Dask-backed result
    long_run: bool = True  # it takes a run of millions of values in its stride

    def __call__(self, obj, scale=1):
        amounts = {name: size * scale for name, size in self.amounts.items()}
        return self.view(getattr(obj.simout, self.name)(**self.options, **amounts))

    def quietly(self, obj, scale=1):
        with unwarned():
            return self(obj, scale)

    def __str__(self):
        options = ",".join(
            f"{name}={value}" for name, value in (self.options | self.amounts).items()
        )
        return f"{self.name}({options})"
