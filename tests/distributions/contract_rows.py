from tests.contract.row import ALL_PAIRS, DIFFERENCES, Method
from tests.targets.contract_rows import FIXED_TARGET, NO_RESPONSE_AXIS, without_names

_SD = dict.fromkeys(
    ["test_the_result_moves_with_the_data", "test_a_constant_comes_back_exactly"],
    "the standard deviation is no level; see test_describe.py",
)
_POOLED = {"p": 0.7, "method": "pooled"}
_NAMED = dict.fromkeys(
    [
        "test_the_result_is_a_plain_object_of_the_input_s_library",
        "test_nearly_collinear_responses_do_not_disturb_each_other",
    ],
    "the call names the responses of the result; see test_per_run.py",
)
_NO_CONSTANT = {"test_a_constant_comes_back_exactly": "so few equal runs are too_short for it"}
ROWS = [
    Method("describe", "fields", "system", {"p": 0.6, "method": "pooled"}, n=100, exempt=_SD),
    Method("describe", "fields", "system", {"p": 0.5, "method": "replications"}, n=100, exempt=_SD),
    Method("describe", "fields", "system", {"p": 0.6}, n=100, exempt=_SD),
    Method("pairwise", "fields", "study", _POOLED, n=100, exempt=ALL_PAIRS, **DIFFERENCES),
    Method(
        "pairwise",
        "fields",
        "study",
        {"p": 0.5, "method": "replications"},
        n=100,
        exempt=ALL_PAIRS,
        **DIFFERENCES,
    ),
    Method(
        "meets",
        "fields",
        "study",
        _POOLED,
        {"at_most": 5.9},
        n=100,
        view=without_names,
        exempt=NO_RESPONSE_AXIS | FIXED_TARGET | _NO_CONSTANT,
    ),
    Method("curve_ci", "fields", "system", {"dt": 60, "p": 0.6, "ended": "drop"}, long_run=False),
    Method("per_run", "data", "run", {"y": "max"}, exempt=_NAMED, long_run=False),
]
