from tests.contract.row import Method

ROWS = [
    Method(
        "curve_ci",
        "fields",
        "system",
        {"dt": 60, "ended": "drop"},
        levels=(*Method.levels, "band_lower", "band_upper"),
    )
]
