from tests.contract.row import Method

ROWS = [
    Method(
        "curve_ci",
        "fields",
        "system",
        {"dt": 60, "ended": "drop"},
        levels=(*Method.levels, "band_lower", "band_upper"),
        exempt={
            "test_a_result_follows_a_shift_and_a_scale": "the upper limits of values that are "
            "never negative allow for their distance from 0"
        },
    )
]
