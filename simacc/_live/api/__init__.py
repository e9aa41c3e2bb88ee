"""The public functions that run a model, a file for each."""

from simacc._live.study import MAX_OBS as MAX_OBS
from simacc._live.study import MAX_REPS as MAX_REPS
