from dataclasses import replace

from tests.contract.row import Method

_OWN_TESTS = "it takes an event log, whose forms are in tests/reshape/test_durations.py"
_EXEMPT = (
    "test_every_form_gives_the_same_and_is_left_untouched",
    "test_the_result_is_a_plain_object_of_the_input_s_library",
    "test_each_ragged_slice_is_analysed_as_if_alone",
    "test_every_dtype_is_computed_in_float64",
)
ROWS = [
    Method(
        "truncate",
        "data",
        "run",
        {"time": 2, "until": 150},
        screens=False,
        lazy=True,
        long_run=False,
    ),
    # Each replication is an entity, and its first two values are the times of its events.
    Method(
        "durations",
        "data",
        "system",
        {"spans": {"y": (0, 1)}, "entity": "rep", "event": "obs", "time": "y"},
        n=4,
        values=lambda y: y.abs().cumsum(),
        view=lambda result: result.simout.to_xarray(),
        levels=(),
        spreads=("y",),
        exempt=dict.fromkeys(_EXEMPT, _OWN_TESTS),
        screens=False,
        long_run=False,
    ),
]
# Each replication is again an entity, and the counts have no unit.
_COUNTS = (
    "test_timedeltas_give_timedeltas",
    "test_the_result_moves_with_the_data",
    "test_the_result_scales_with_the_data",
)
ROWS.append(
    replace(
        ROWS[-1], name="occupancy", spreads=(), exempt=dict.fromkeys(_EXEMPT + _COUNTS, _OWN_TESTS)
    )
)
