"""Checking that a checkpoint belongs to this study, and that this model gives what it holds."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from simacc._errors import Messages, Remark, SimoutError, listing
from simacc._live.checkpoint import Checkpoint
from simacc._live.inputs import ResampledModel
from simacc._live.model import Experiment, fingerprint
from simacc._live.outputs import Output
from simacc._live.workers import Key

Rerun: TypeAlias = Callable[[Sequence[Key]], list[Output]]

_REPEATS = 3  # equal results that show that a response is reproducible
_COARSE_CHECKS = 20  # in place of 1 and of _REPEATS, for output that can be equal by chance
_RTOL = 1e-9  # another machine may round differently
_FORM = "its form"


def resumed(
    design: Experiment, checkpoint: Checkpoint, unit: str, unset: list[str], warnings: Messages
) -> tuple[Experiment, str | None]:
    """The design with its `unset` settings from the checkpoint, and the NumPy that started that.

    Raises an error for another study's checkpoint.
    """
    streams, model = design.streams, design.model
    ours: dict[str, Any] = {
        "seed": streams.seed,
        "crn": streams.crn,
        "antithetic": streams.antithetic,
        "unit": unit,
        "systems": {system.name: fingerprint(system.argument) for system in design.systems},
        "inputs": model.description if isinstance(model, ResampledModel) else None,
        "model": fingerprint(model.model if isinstance(model, ResampledModel) else model),
        "numpy": np.__version__,
    }
    theirs = checkpoint.study(ours)
    ours |= {key: theirs[key] for key in unset}
    for key in ("seed", "crn", "antithetic", "unit", "systems", "inputs"):
        if ours[key] != theirs.get(key):
            there, here = _first_difference(theirs.get(key), ours[key])
            raise SimoutError(
                f"The checkpoint {checkpoint.path!r} belongs to another study: for {key} it has "
                f"{there}, but this call has {here}. Repeat the original call, or use a new file."
            )
    if ours["model"] != theirs["model"]:
        warnings.append(
            Remark(
                f"The checkpoint was started with the model {theirs['model']}, but this call uses "
                f"{ours['model']}. If the two models behave differently, use a new file."
            )
        )
    streams = replace(streams, seed=ours["seed"], crn=ours["crn"])
    return replace(design, streams=streams), theirs.get("numpy")


def _first_difference(theirs: Any, ours: Any) -> tuple[str, str]:
    if not (isinstance(theirs, dict) and isinstance(ours, dict)):
        return repr(theirs), repr(ours)
    name = next(name for name in [*theirs, *ours] if theirs.get(name) != ours.get(name))
    there, here = (
        f"{name}: {side[name][:200]}" if name in side else f"no {name}" for side in (theirs, ours)
    )
    return there, here


@dataclass
class RerunOutcome:
    """What running stored replications again has shown."""

    conflict: tuple[Key, str] | None = None  # where a reproducible response differs, and how
    irreproducible: set[str] = field(default_factory=set)  # responses that differ in every run
    outdated: list[Key] = field(default_factory=list)  # hold NaN that the model no longer returns


def verify(stored: Mapping[Key, Output], rerun: Rerun) -> RerunOutcome:
    """Run each system's first finite replication again, and the first that is not finite."""
    finite: dict[int, list[Key]] = {}
    flawed: dict[int, list[Key]] = {}
    for key in sorted(stored):
        (finite if stored[key].is_finite else flawed).setdefault(key[0], []).append(key)
    coarse = {
        system
        for groups in (finite, flawed)
        for system, keys in groups.items()
        if (groups is finite or system not in finite) and _has_ties([stored[key] for key in keys])
    }
    checked = [
        key
        for system, keys in (flawed | finite).items()
        for key in keys[: _COARSE_CHECKS if system in coarse else 1]
    ]
    checked += [keys[0] for system, keys in flawed.items() if system in finite]
    verdict, mended = RerunOutcome(), set()
    for key, new in zip(checked, rerun(checked), strict=True):
        old = stored[key]
        if not old.is_finite and _gaps(old) != _gaps(new):
            mended.add(key[0])
            if key[0] in finite or old.is_empty:  # the fix may change all of this replication
                continue
        suspects = _differing(old, new, skip_gaps=True) - verdict.irreproducible
        for _ in range(_COARSE_CHECKS if key[0] in coarse else _REPEATS):
            if suspects:
                verdict.irreproducible |= _differing(new, *rerun([key]))
                suspects -= verdict.irreproducible
        if suspects:
            return RerunOutcome((key, _difference(old, new, suspects)))
    verdict.outdated = [key for system in mended for key in flawed[system]]
    return verdict


def _has_ties(outputs: Sequence[Output]) -> bool:
    first = outputs[: 10 * _COARSE_CHECKS]
    return len({output.values.tobytes() for output in first}) < len(first)


def _gaps(output: Output) -> dict[str, int]:
    rows = zip(output.names, output.values, strict=True)
    return {name: int((~np.isfinite(row)).sum()) if row.size else -1 for name, row in rows}


def _differing(old: Output, new: Output, *, skip_gaps: bool = False) -> set[str]:
    """The responses that differ. With `skip_gaps`, only where the old values are finite."""
    if (matched := new.like(old)) is None:
        return {_FORM}
    new = matched
    if old.values.shape != new.values.shape:
        return set(old.names)
    same = np.isclose(old.values, new.values, _RTOL, 0, equal_nan=True)
    if skip_gaps:
        same |= ~np.isfinite(old.values)
    if old.stamps is not None and new.stamps is not None:
        same &= np.isclose(old.stamps, new.stamps, _RTOL, 0, equal_nan=True)
    rows = zip(old.names, same, strict=True)
    return {name for name, row in rows if not row.all() or old.text.get(name) != new.text.get(name)}


def _difference(old: Output, new: Output, names: set[str]) -> str:
    if _FORM in names:
        return f"it holds {old.shape}, but the model now returns {new.shape}"
    name = min(names)
    if old.values.ndim == 2 or name in old.text:
        return f"the model now returns other values of {listing([repr(n) for n in sorted(names)])}"
    there, here = (output.values[output.names.index(name)] for output in (old, new))
    return f"it holds {there:.10g} for {name!r}, but the model now returns {here:.10g}"
