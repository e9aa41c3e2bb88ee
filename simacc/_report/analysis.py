"""All results of a study, and the order in which its responses are shown."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from statistics import median_low

import numpy as np

from simacc._data.container import Data
from simacc._report import cases
from simacc._report.cases import Variation, classify, find_time_limit
from simacc._report.comparisons import compare
from simacc._report.estimates import Estimates, ResultArrays
from simacc._report.formatting import list_names
from simacc._report.options import Options, Origin
from simacc._report.outcomes import Outcomes
from simacc._stats.core.types import Floats, Mask

MAX_ROWS = 20  # of the summary table
_MIN_GROUP = 4
_OVERALL = re.compile(
    r"total|throughput|cost|profit|sojourn|(flow|cycle|lead)[\W_]?time|in[\W_]?system",
    re.IGNORECASE,
)


class Analysis:
    def __init__(self, obj: Data, options: Options, origin: Origin) -> None:
        self.options, self.origin = options, origin
        self.study = study = cases.split(obj, options, origin)
        self.cases, self.systems = study.cases, study.systems
        self.outcomes = Outcomes(obj, origin.outcomes, options.confidence)
        self.estimates = Estimates(study, options)
        self.means = self.estimates.means
        self.variations, self.originals = classify(study, self.estimates.run_values)
        self.time_limits = {
            i: limit
            for i, case in enumerate(study.cases)
            if self.variations[i] is not Variation.DUPLICATE and (limit := find_time_limit(case))
        }
        # A duplicate that the user has named is compared under that name.
        named = [i for i in self.originals if self._is_named(i)]
        for i in named:
            self.variations[i] = self.variations[self.originals.pop(i)]
        self.comparisons = compare(
            study,
            self.estimates,
            options,
            random=self.of_kind(Variation.RANDOM),
            fixed=[] if self.has_copies else self.of_kind(Variation.FIXED),
        )

    def of_kind(self, variation: Variation) -> list[int]:
        return [i for i, own in enumerate(self.variations) if own is variation]

    def names(self, cases: Iterable[int], max_names: int = 3) -> str:
        return list_names((self.cases[i].title for i in cases), max_names)

    def _is_named(self, i: int) -> bool:
        names = self.options.named_responses
        return any(self.cases[i].response in names[o] for o in ("minimize", "at_most", "at_least"))

    @cached_property
    def has_copies(self) -> bool:
        """Whether there are replications, and no response differs between them."""
        varying = (Variation.RANDOM, Variation.SHARED)
        kinds = {
            v for v, case in zip(self.variations, self.cases, strict=True) if case.is_replicated
        }
        return Variation.FIXED in kinds and kinds.isdisjoint(varying)

    @cached_property
    def usual_reps(self) -> int:
        """The number of replications that no more than half of the systems exceed."""
        return max(median_low(case.n_reps.tolist()) for case in self.cases)

    def _is_significant(self, result: ResultArrays) -> Mask:
        """The cells whose interval can be trusted, and excludes 0."""
        is_unsafe = self.estimates.is_steady & self.estimates.is_unsettled
        excludes_zero = (result["lower"] > 0) | (result["upper"] < 0)
        # The limits of a difference that never varied allow for a rare outcome.
        is_bounded = (result["status"] == "constant") & (result["half_width"] > 0)
        return np.asarray((result.is_ok | is_bounded) & excludes_zero & ~is_unsafe[:, None])

    @cached_property
    def changed(self) -> Mask:
        return self._is_significant(self.comparisons.changes)

    @cached_property
    def has_effect(self) -> Mask:
        assert self.comparisons.effects is not None
        return self._is_significant(self.comparisons.effects)

    @cached_property
    def unsafe(self) -> Mask:
        """Cases on which no system is called best, because the ranking may be an artefact."""
        return self.estimates.is_unsettled

    def best(self, i: int) -> int | None:
        contest = self.comparisons.contests.get(self.originals.get(i, i))
        if contest is None or not contest.is_reliable or self.unsafe[i]:
            return None
        best = contest.candidates[0] if len(contest.candidates) == 1 else contest.selected
        if best is None or self.comparisons.verdicts(self.cases[i])[best] != "yes":
            return None
        return best

    def _as_fraction(self, changes: Floats) -> Floats:
        """Changes from the baseline as a fraction of the larger mean, be it a rise or a fall."""
        found, means = self.comparisons, np.abs(self.means["estimate"])
        base = means[:, [found.baseline or 0]]
        with np.errstate(invalid="ignore", divide="ignore"):
            sizes = changes * np.where(found.is_relative[:, None], base, 1) / np.fmax(means, base)
        # A finding quotes the system's mean too, so a reliable one is preferred.
        quotable = self.changed & ~self.means.is_unreliable
        return np.where(quotable | self.changed & ~quotable.any(axis=1, keepdims=True), sizes, 0)

    @cached_property
    def change_sizes(self) -> Floats:
        return self._as_fraction(np.abs(self.comparisons.changes["estimate"]))

    @cached_property
    def differences(self) -> Floats:
        """For each case, the largest difference that is established, relative to its means."""
        found, means = self.comparisons, np.abs(self.means["estimate"])
        sizes = self._as_fraction(least_size(found.changes)).max(axis=1)
        with np.errstate(invalid="ignore", divide="ignore"):
            if found.effects is not None:
                least = least_size(found.effects) / np.fmax.reduce(means, axis=1)[:, None]
                largest = np.where(self.has_effect, least, 0).max(axis=1)
                sizes = np.maximum(sizes, largest)
        return np.asarray(np.nan_to_num(sizes))

    @cached_property
    def groups(self) -> dict[str, list[int]]:
        """In a large study, the cases whose names differ only in their numbers."""
        if len(self.cases) <= MAX_ROWS:
            return {}
        stems: dict[str, list[int]] = {}
        for i, case in enumerate(self.cases):
            stems.setdefault(re.sub(r"\d+", "*", case.title), []).append(i)
        return {stem: own for stem, own in stems.items() if len(own) >= _MIN_GROUP}

    @cached_property
    def ranked(self) -> list[int]:
        """The cases worth a row: those that the user named, and then those that differ most."""
        shown = [Variation.RANDOM, *[Variation.FIXED] * self.has_copies]
        rows = [
            i
            for i, variation in enumerate(self.variations)
            if variation in shown or (self._is_named(i) and variation is not Variation.CONSTANT)
        ]
        rows = rows or self.of_kind(Variation.SHARED)
        lacks_interval = self.means.is_ok.sum(axis=1) == 0
        rows.sort(key=lambda i: (not self._is_named(i), -self.differences[i], lacks_interval[i]))
        # One of each group comes before the second of any, so that a group hides no other response.
        stem_of = {i: stem for stem, own in self.groups.items() for i in own}
        seen, turn = Counter[str](), {}
        for i in rows:
            if i in stem_of and not self._is_named(i):
                turn[i] = seen[stem_of[i]]
                seen[stem_of[i]] += 1
        return sorted(rows, key=lambda i: turn.get(i, 0))

    @property
    def in_question(self) -> list[int]:
        """The cases that more runs cannot settle, but only an argument that a caution gives."""
        cases = ((i, self.cases[i]) for i in self.ranked)
        return [i for i, case in cases if case.is_ambiguous or case.unfinished or case.is_suspect]

    def leading(self, count: int) -> list[int]:
        """The cases for the findings, in order, without any that repeats another on a new scale.

        Parts of a system change more than the whole, so two places go to overall measures.
        """
        named = [i for i in self.ranked if self._is_named(i)]
        overall = (i for i in self.ranked if _OVERALL.search(self.cases[i].title))
        changed = [i for i in overall if self.differences[i] or len(self.systems) == 1][:2]
        chosen: list[int] = []
        for i in dict.fromkeys([*named, *changed, *self.ranked[: 10 * count]]):
            if i in named or not any(self._move_together(i, j) for j in chosen):
                chosen.append(i)
        return sorted(chosen[:count], key=self.ranked.index)

    def _move_together(self, i: int, j: int) -> bool:
        a, b = self.estimates.run_values[i], self.estimates.run_values[j]
        if len(a) < 10 or not np.array_equal(self.cases[i].system, self.cases[j].system):
            return False
        # Within systems, since any two responses to the same factor are correlated across them.
        system = self.cases[i].system
        counts = np.maximum(np.bincount(system), 1)
        x, y = (v / (np.abs(v).max() or 1) for v in (a, b))
        x, y = (v - (np.bincount(system, v) / counts)[system] for v in (x, y))
        return bool(abs(x @ y) > 0.97 * np.sqrt((x @ x) * (y @ y)))


def least_size(result: ResultArrays) -> Floats:
    """The distance from 0 to the nearer limit of each interval."""
    return np.asarray(np.minimum(np.abs(result["lower"]), np.abs(result["upper"])))
