"""Other optimizers, set up for noise as an experienced user would. Each is imported when called.

Each yields its answer at every one of the increasing `budgets`.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from .models import Problem

SEEDS_PER_TRIAL = 5


def run(problem: Problem, design: dict, *seed: int) -> float:
    return float(problem.model(design, np.random.default_rng(seed))[problem.values])


def bounds(space: dict) -> np.ndarray:
    """The box of a continuous optimizer. Each level of a text factor gets an equal share of it."""
    ends = [(-0.5, len(x) - 0.5) if isinstance(x, list) else (x[0], x[-1]) for x in space.values()]
    return np.array(ends, dtype=float).T


def nearest_design(space: dict, point: Sequence[float]) -> dict:
    design = {}
    for (name, levels), x in zip(
        space.items(), np.clip(point, *bounds(space)).tolist(), strict=True
    ):
        if isinstance(levels, list):
            design[name] = levels[min(round(x), len(levels) - 1)]
        else:
            design[name] = round(x) if isinstance(levels, range) else x
    return design


def tpe(problem: Problem, budgets: Sequence[int], seed: int) -> Iterator[dict]:
    """A trial is the mean over the same few seeds, and the answer is the best trial."""
    import optuna

    def suggest(trial: optuna.Trial, name: str, levels: list | range | tuple) -> float | str:
        if isinstance(levels, list):
            return trial.suggest_categorical(name, levels)
        draw = trial.suggest_int if isinstance(levels, range) else trial.suggest_float
        return draw(name, levels[0], levels[-1])

    def objective(trial: optuna.Trial) -> float:
        design = {name: suggest(trial, name, levels) for name, levels in problem.space.items()}
        return np.mean([run(problem, design, seed, i) for i in range(SEEDS_PER_TRIAL)])

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    for budget in budgets:
        study.optimize(objective, n_trials=budget // SEEDS_PER_TRIAL - len(study.trials))
        yield study.best_params


def cma_es(problem: Problem, budgets: Sequence[int], seed: int) -> Iterator[dict]:
    """A generation shares a seed. The answer is the distribution's mean, not a lucky member."""
    from cmaes import CMA

    low, high = bounds(problem.space)

    def design(unit: np.ndarray) -> dict:
        return nearest_design(problem.space, low + unit * (high - low))

    cube = np.array([[0.0, 1.0]] * len(low))
    optimizer = CMA(cube.mean(axis=1), sigma=0.25, bounds=cube, seed=seed)
    size = optimizer.population_size
    for budget in budgets:
        for generation in range(optimizer.generation, budget // size):
            members = [optimizer.ask() for _ in range(size)]
            optimizer.tell([(x, run(problem, design(x), seed, generation)) for x in members])
        yield design(optimizer.mean)


def astro_df(problem: Problem, budgets: Sequence[int], seed: int) -> Iterator[dict]:
    """With its defaults, which include common random numbers, from the centre of the space."""
    import simopt_dsl
    from simopt_solvers import ASTRODF, solve

    def replicate(decisions: dict, streams: list) -> tuple[dict, dict]:
        design = nearest_design(problem.space, decisions["x"])
        return {"y": run(problem, design, int(streams[0].random() * 2**32))}, {}

    low, high = bounds(problem.space)
    task = simopt_dsl.Model()
    x = task.add_continuous_vector(low, high, shape=len(low), initial=(low + high) / 2)
    simulation = task.add_simulation(run=replicate, decisions={"x": x})
    task.minimize(simopt_dsl.mean(simulation.metric("y")))
    # Its sample sizes depend on the budget, so each budget needs a search of its own.
    for budget in budgets:
        yield nearest_design(problem.space, solve(task, ASTRODF(), budget, seed=seed).x)


PEERS = {"Optuna TPE": tpe, "CMA-ES": cma_es, "SimOpt ASTRO-DF": astro_df}
