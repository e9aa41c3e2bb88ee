"""Score `sensitivity` and `metamodel` beside their peers, for docs/validation/sensitivity.md.

python benchmarks/sensitivity.py [part ...] [--studies 100] [--models name ...]
"""

import argparse
import warnings

from sensitivity_study import later, models, scores, speed

MODELS = {model.name: model for model in (*models.TUNED, *later.LATER)}
PARTS = {
    "indices": scores.indices,
    "other_runs": scores.other_runs,
    "salib": scores.salib,
    "metamodel": lambda chosen, count: scores.metamodels(chosen, count, ["simacc"]),
    "processes": lambda chosen, count: scores.metamodels(
        chosen, count, list(scores.METAMODELS)[1:]
    ),
    "speed": lambda chosen, count: speed.speed(),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--studies", type=int, default=100, help="the slower parts take fewer")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # the statuses are scored, and the peers warn of much
    for name in options.parts or PARTS:
        PARTS[name]([MODELS[model] for model in options.models], options.studies)
