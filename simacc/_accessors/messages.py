"""Warnings that several families share, keyed by the kernel flag that triggers each one."""

from simacc._errors import Fix, Message, Remark, StatusMessage, StatusRemark

SHORT_BATCHES = {
    "short_batches": "The batches of {places} are too short for the autocorrelation, so the "
    "confidence interval is too narrow. Use batches of at least {batch_size_needed} observations, "
    "or use ci()."
}
SHORT_RUN: dict[str, object] = {
    "short": StatusMessage(
        "The run is too short for its autocorrelation and skewness: {places}. The confidence "
        "interval is likely to be too narrow. Run about {growth} times as long ({length_needed} "
        "observations), or use ci(). If there is a warm-up period, delete it with truncate()."
    )
}
FEW_REPLICATIONS: dict[str, object] = {
    "few": StatusMessage(
        "There are too few replications of {places}, or too few for such skewed data, so the "
        "confidence interval is unreliable. Run about {replications_needed} in total."
    )
}
NEAR_ZERO: dict[str, object] = {
    "near_zero": StatusRemark(
        "The confidence interval for {places} contains zero, so the relative precision may never "
        "be reached, and n_needed is only a rough guess. Use abs_precision instead."
    )
}


def dependent_replications(*hint: str | Fix) -> dict[str, object]:
    """The warning for correlated replications. `hint` is the advice if they are really one run."""
    return {
        "correlated": Message(
            "Successive replications of {places} are strongly correlated, so the result is "
            "unreliable. If they are the observations of one run, ",
            *hint,
            ". If they belong to several systems, use ",
            Fix("label", system=...),
            ".",
        )
    }


DEPENDENT = dependent_replications("use batch_means() first")
COMPARISON = DEPENDENT | {
    "opposed": "The systems are assumed to be independent, but those in {places} are negatively "
    "correlated, so the result overstates its confidence. Pass paired=True to allow for the "
    "correlation.",
    "unmatched": Remark(
        "For {places} the systems differ in length, so pairing leaves out the end of the "
        "longer ones. Extend the shorter ones, or do not pair the systems if they are independent."
    ),
}
