import pandas as pd

from tests.contract.row import Method

NO_RESPONSE_AXIS = dict.fromkeys(
    [
        "test_the_result_is_a_plain_object_of_the_input_s_library",
        "test_nearly_collinear_responses_do_not_disturb_each_other",
    ],
    "the responses are judged together, so the result has no axis for them",
)
FIXED_TARGET = {"test_the_result_moves_with_the_data": "the target would have to move too"}


def without_names(result):
    """A wide frame does not name its response."""
    names = ["fails", "open"]
    return (
        result.drop(columns=names) if isinstance(result, pd.DataFrame) else result.drop_vars(names)
    )


def with_plain_estimate(result):
    """The mean of the only response, under its usual name."""
    names = {name: "estimate" for name in result if name.startswith("estimate")}
    result = result[[name for name in result if not name.startswith(("lower", "upper"))]]
    return (
        result.rename(columns=names) if isinstance(result, pd.DataFrame) else result.rename(names)
    )


ROWS = [
    Method(
        "meets",
        "fields",
        "study",
        amounts={"at_most": 5.3},
        n=100,
        view=without_names,
        exempt=NO_RESPONSE_AXIS | FIXED_TARGET,
    ),
    Method(
        "pareto",
        "fields",
        "study",
        {"minimize": True},
        n=100,
        view=with_plain_estimate,
        exempt=NO_RESPONSE_AXIS,
    ),
]
