"""Score the default calls on skewed models, for docs/validation/defaults.md.

python benchmarks/defaults.py [part ...] [--studies 1000]
"""

import argparse
import warnings

from defaults_study import models, scores

import simacc

MODELS = (*models.TUNED, *models.LATER)
PARTS = {
    "intervals": lambda count: scores.intervals(MODELS, count),
    "ten": lambda count: scores.intervals(MODELS, count // 2, n=10),
    "one_mean": lambda count: scores.one_mean(MODELS, count // 2),
    "widths": scores.widths,
    "select": lambda count: scores.select(MODELS, count // 5),
    "savings": lambda count: scores.savings(count // 20),
    "screening": lambda count: scores.screening(count // 20),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--studies", type=int, default=1000, help="the slower parts take fewer")
    options = parser.parse_args()
    warnings.simplefilter("ignore", simacc.SimoutWarning)
    for name in options.parts or PARTS:
        PARTS[name](options.studies)
