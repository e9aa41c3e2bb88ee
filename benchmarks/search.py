"""Measure `search` and other optimizers on models whose means and optima are known.

    python benchmarks/search.py gaps [--budget 400] [--searches 20] [--models line ...]
    python benchmarks/search.py targets [--budget 800] [--searches 20] [--models theatre ...]
    python benchmarks/search.py speed
    python benchmarks/search.py peers [--budgets 400 800] [--searches 20] [--models line ...]
    python benchmarks/search.py truths [--runs 5000] [--models line ...]

The gap of a search is the true mean of the design that it names, less the least mean. Neither
`peers` nor `truths` needs simacc, so the peers can have an environment of their own.
"""

import argparse
import time
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
from reporting import print_table
from search_study.later import LATER, LATER_TARGETS
from search_study.models import TUNING, TUNING_TARGETS, Problem, Responses, numbered
from search_study.peers import PEERS, bounds, nearest_design

PLAIN, WITH_TARGETS = TUNING + LATER, TUNING_TARGETS + LATER_TARGETS


def mean_and_error(x: Sequence[float], sign: str = "") -> str:
    x = pd.Series(x, dtype=float)
    return f"{x.mean():{sign}.2f} ± {x.sem():.2f}" if len(x) else "none"


def percent(flags: Sequence[bool]) -> str:
    return f"{100 * np.mean(flags):.1f}" if len(flags) else "none"


def timed_search(problem: Problem, budget: int, seed: int) -> tuple[Any, float]:
    """The result of a search, and the processor time that it spent outside the model."""
    from simacc import search

    in_model = 0.0

    def model(design: dict, rng: np.random.Generator) -> Responses:
        nonlocal in_model
        entered = time.process_time()
        responses = problem.model(design, rng)
        in_model += time.process_time() - entered
        return responses

    start = time.process_time()
    found = search(
        model,
        problem.space,
        budget=budget,
        values=problem.values,
        minimize=True,
        at_most=problem.at_most or None,
        at_least=problem.at_least or None,
        seed=seed,
    )
    own = time.process_time() - start - in_model
    if len(found.observations) > budget:
        raise RuntimeError(f"{len(found.observations)} runs exceed the budget of {budget}")
    return found, own


def covers(row: pd.Series, truth: float) -> bool:
    # A response without noise has an interval of no width, which rounding alone could miss.
    slack = 1e-9 * abs(truth)
    return bool(row["lower"] - slack <= truth <= row["upper"] + slack)


def gaps(problems: Sequence[Problem], budget: int, searches: int) -> None:
    records = []
    for problem in problems:
        for seed in range(searches):
            found, own = timed_search(problem, budget, seed)
            truth, row = problem.means(found.best)[problem.values], found.table.loc[problem.values]
            records.append(
                {
                    "model": problem.name,
                    "gap": truth - problem.least,
                    "bias": row["estimate"] - truth,
                    "covered": covers(row, truth),
                    "ok": row["status"] == "ok",
                    "own": own,
                }
            )
    scores = pd.DataFrame(records)

    def unitless(part: pd.DataFrame) -> list[str]:
        shares = [part["covered"], part["covered"][part["ok"]], part["ok"]]
        return [*map(percent, shares), f"{part['own'].mean():.2f}"]

    rows = []
    for name, part in scores.groupby("model", sort=False):
        gap = [mean_and_error(part["gap"]), f"{part['gap'].median():.2f}"]
        rows.append([name, *gap, mean_and_error(part["bias"], "+"), *unitless(part)])
    rows.append(["all", "", "", "", *unitless(scores)])
    columns = ["model", "mean gap", "median gap", "bias of the estimate", "coverage %"]
    columns += ["coverage if `ok` %", "`ok` %", "own CPU s"]
    title = f"{searches} searches of {budget} runs a model; ± is a standard error"
    print_table(title, pd.DataFrame(rows, columns=columns))


def targets(problems: Sequence[Problem], budget: int, searches: int) -> None:
    rows = []
    for problem in problems:
        results = [timed_search(problem, budget, seed)[0] for seed in range(searches)]
        named = [found for found in results if found.best is not None]
        # A design that misses its target may cost less than the least, and earns no credit for it.
        feasible = [found.best for found in named if problem.meets_targets(found.best)]
        excess = [100 * problem.gap(design) / problem.least for design in feasible]
        shares = [f"{100 * n / searches:.1f}" for n in (len(named), len(named) - len(feasible))]
        coverages = [
            percent([covers(f.table.loc[name], problem.means(f.best)[name]) for f in named])
            for name in (problem.values, *problem.at_most, *problem.at_least)
        ]
        rows.append([problem.name, *shares, mean_and_error(excess), *coverages])
    columns = ["model", "names a design %", "names one that misses %", "excess cost if feasible %"]
    columns += ["coverage of the cost %", "coverage of the target's response %"]
    title = f"{searches} searches of {budget} runs a model; ± is a standard error"
    print_table(title, pd.DataFrame(rows, columns=columns))


def bowl_means(design: dict) -> Responses:
    return {"cost": sum((x - 0.3) ** 2 for x in design.values())}


def bowl(design: dict, rng: np.random.Generator) -> Responses:
    # Noise that is only added would cancel under common random numbers, which is too easy.
    means = np.fromiter(design.values(), float)
    return {"cost": np.sum((rng.normal(means, 0.1) - 0.3) ** 2) - 0.01 * len(means)}


def speed() -> None:
    budgets, rows = (400, 2000, 10_000), []
    for factors in (2, 13):
        space = numbered("x", factors, (0.0, 1.0))
        problem = Problem("bowl", bowl, bowl_means, space, (0.3,) * factors)
        times = [[timed_search(problem, n, seed)[1] for seed in range(3)] for n in budgets]
        rows.append([factors, *(f"{seconds:.2f}" for seconds in np.median(times, axis=1))])
    table = pd.DataFrame(rows, columns=["factors", *(f"{n:,} runs" for n in budgets)])
    print_table("CPU seconds outside the model, the median of three searches", table)


def peers(problems: Sequence[Problem], budgets: Sequence[int], searches: int) -> None:
    print(", ".join(f"{name} {version(name)}" for name in ("optuna", "cmaes", "simoptlib")))
    budgets, rows = sorted(budgets), []
    for name, peer in PEERS.items():
        scores = np.array(
            [
                [list(map(problem.gap, peer(problem, budgets, seed))) for seed in range(searches)]
                for problem in problems
            ]
        )
        for i, budget in enumerate(budgets):
            rows.append([name, budget, *map(mean_and_error, scores[..., i])])
    table = pd.DataFrame(rows, columns=["method", "runs", *(p.name for p in problems)])
    print_table(f"Mean gap ± its standard error, {searches} searches a cell", table)


def truths(problems: Sequence[Problem], runs: int) -> None:
    """Check the exact means against simulation, at the optimum and at a random design."""
    rng, rows = np.random.default_rng(1), []
    for problem in problems:
        other = nearest_design(problem.space, rng.uniform(*bounds(problem.space)))
        response = next(iter(problem.at_most | problem.at_least), problem.values)
        for label, design in {"optimum": problem.best, "random": other}.items():
            exact = problem.means(design)[response]
            start = time.process_time()
            x = pd.Series([problem.model(design, rng)[response] for _ in range(runs)])
            milliseconds = 1000 * (time.process_time() - start) / runs
            figures = [f"{value:.3f}" for value in (exact, x.mean(), x.sem(), x.std())]
            figures += [f"{x.skew():.1f}", f"{milliseconds:.2f}"]
            rows.append([problem.name, response, label, *figures])
    columns = ["model", "response", "design", "exact mean", "simulated", "standard error"]
    columns += ["sd of a run", "skewness", "ms a run"]
    print_table(f"{runs} runs a row", pd.DataFrame(rows, columns=columns))


# Each part, its problems, and its options with their defaults.
PARTS = {
    "gaps": (gaps, PLAIN, {"budget": 400, "searches": 20}),
    "targets": (targets, WITH_TARGETS, {"budget": 800, "searches": 20}),
    "speed": (speed, (), {}),
    "peers": (peers, PLAIN, {"budgets": [400, 800], "searches": 20}),
    "truths": (truths, PLAIN + WITH_TARGETS, {"runs": 5000}),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    commands = parser.add_subparsers(dest="part", required=True)
    for name, (_, problems, defaults) in PARTS.items():
        command = commands.add_parser(name)
        for option, default in defaults.items():
            nargs = "+" if isinstance(default, list) else None
            command.add_argument(f"--{option}", type=int, nargs=nargs, default=default)
        if names := list(dict.fromkeys(problem.name for problem in problems)):
            command.add_argument("--models", nargs="+", choices=names, default=names)
    options = vars(parser.parse_args())
    part, problems, _ = PARTS[options.pop("part")]
    if chosen := options.pop("models", None):
        options["problems"] = [problem for problem in problems if problem.name in chosen]
    part(**options)


if __name__ == "__main__":
    main()
