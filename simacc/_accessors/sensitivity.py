"""Which inputs drive the mean response, and that mean at designs that were not run."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

from simacc import _checks
from simacc._accessors.base import Methods, Result, T
from simacc._apply.core.fields import STATUS_NAMES
from simacc._apply.sensitivity.fits import Fits, open_fits
from simacc._apply.sensitivity.inputs import input_names
from simacc._apply.sensitivity.results import indices, predictions, statuses
from simacc._data.container import Data
from simacc._data.keys import show
from simacc._errors import Messages, listing, one_warning, plural
from simacc._plots import require_matplotlib
from simacc._plots.sensitivity import metamodel_panels
from simacc._plots.specs import Drawn, Target


class SensitivityMethods(Methods[T]):
    def sensitivity(
        self, inputs: Hashable | Sequence[Hashable] = None, *, confidence: float = 0.95
    ) -> Result:
        """Which inputs drive the mean response: Sobol' indices, with confidence intervals.

        The mean of a run is a function of its inputs. An input's *first-order* index is the share
        of that function's variance that it explains alone. Its *total* index adds its interactions
        with the others. An input whose total index is near 0 can be fixed anywhere in its range.

        Assumes that the inputs vary independently, as in a `sample`, a Latin hypercube, plain Monte
        Carlo or a grid. The shares hold for the distributions that they have in the data. Runs may
        be noisy or not, and need no repeats. A run of many observations counts as their mean.
        Dependent inputs are refused. The confidence level applies to each interval.

        Parameters
        ----------
        inputs : name or list of names, optional
            At most 100, for at most 200,000 runs. By default the index levels or dimensions that
            have no role, such as the factors of a `sample`. For a table with a row per run, name
            its input columns; the other numeric columns are the responses, apart from ids and
            seeds. Text and categoricals are unordered levels.
        confidence : float, default 0.95

        Returns
        -------
        DataFrame or Dataset
            `estimate, lower, upper, half_width, n, status`, with the axes `factor` and `order`
            (`first` or `total`), and these further fields:

            - `noise_share`: the share of the variance of single runs that no input explains.
              Without repeated runs, it may include detail that the fit misses.
            - `effect`, with `effect_lower` and `effect_upper`: the change in the mean from the
              input's 10th to its 90th percentile, averaged over the other inputs. For unordered
              levels it is from that of the lowest mean to that of the highest. `levels` names both.
            - `direction`: whether the mean `rises`, `falls` or `turns` on the way, or is `unclear`.

            The status is `rough` if the fit cannot follow the mean, `shared_seed` if the designs
            share fewer than five seeds, and `too_short` if the runs are too few for their noise.

        See Also
        --------
        sample : Spread designs over many factors.
        metamodel : Predict the mean from the same fit.
        effects : Exact contrasts on a replicated grid of a few factors.
        plot_ci : Draw the result, with the most important input first.

        Notes
        -----
        The mean is fitted by Bayesian regression on orthonormal polynomials (a polynomial chaos
        expansion), and the indices are sums of its squared coefficients. The prior, the intervals
        and the checks are our own. They were validated by simulation, and are no theorem.

        Examples
        --------
        >>> def model(x, rng):
        ...     return {"cost": 4 * x["a"] - 2 * x["b"] + rng.normal(0, 0.1)}
        >>> designs = simacc.sample(256, seed=1, a=(0, 1), b=(0, 1), c=(0, 1))
        >>> found = simacc.replicate(model, designs, seed=1)["cost"].simout.sensitivity()
        >>> found.xs("total", level="order")[["estimate", "direction"]].round(1)
                estimate direction
        factor
        a            0.8     rises
        b            0.2     falls
        c            0.0   unclear
        """
        confidence = _checks.fraction("confidence", confidence)
        with open_fits(self._obj, input_names(inputs), "sensitivity", independent=True) as found:
            return indices(found, confidence)

    def metamodel(self, inputs: Hashable | Sequence[Hashable] = None) -> Metamodel:
        """Fit the mean response to the inputs, to predict it at designs that were not run.

        It is the fit of `sensitivity`, with its limits, but the inputs need not be independent.

        Parameters
        ----------
        inputs : name or list of names, optional
            As in `sensitivity`.

        Returns
        -------
        Metamodel
            With a fit for each response, and for each label of the axes that are no inputs.

        See Also
        --------
        Metamodel.predict : The mean at new designs, with confidence intervals.
        Metamodel.plot : The effect of each input, and the residuals.
        sensitivity : Which inputs matter.

        Examples
        --------
        >>> def model(x, rng):
        ...     return {"cost": 4 * x["a"] ** 2 + x["b"] + rng.normal(0, 0.2)}
        >>> runs = simacc.replicate(model, simacc.sample(256, seed=1, a=(0, 1), b=(0, 1)), seed=1)
        >>> runs.simout.metamodel().predict({"a": 0.5, "b": 0.5})["estimate"].round(1).item()
        1.5
        """
        return Metamodel(self._obj, input_names(inputs))


class Metamodel:
    """The mean response as a function of the inputs. Create it with `.simout.metamodel()`.

    Attributes
    ----------
    inputs : list
        The names of the inputs.

    See Also
    --------
    SimoutAccessor.metamodel : Fit one.

    Examples
    --------
    >>> def model(x, rng):
    ...     return {"cost": 4 * x["a"] ** 2 + x["b"] + rng.normal(0, 0.2)}
    >>> runs = simacc.replicate(model, simacc.sample(256, seed=1, a=(0, 1), b=(0, 1)), seed=1)
    >>> runs.simout.metamodel()
    <Metamodel of 'a', 'b'>
      'cost': 256 runs, error of the mean about 0.044, noise of a run 0.19, ok
    """

    __module__ = "simacc"

    def __init__(self, obj: Data, names: list[Hashable]) -> None:
        with open_fits(obj, names, "metamodel", independent=False) as found:
            earlier = len(found.container.warnings)
            self._found: Fits = found
            self._status = statuses(found)
            self._warnings: Messages = found.container.warnings[earlier:]
        self.inputs = [own.name for own in found.inputs]

    def predict(self, designs: Any, *, confidence: float = 0.95) -> Result:
        """Confidence intervals for the mean response at these designs.

        An interval is for the mean, and not for a single run. The level holds on average over the
        sampled space: it is lower at a sharp bend, and higher where the mean is flat. A design
        beyond the runs has the status `extrapolated`. So has one between the levels of an input
        that took fewer than five values.

        Parameters
        ----------
        designs : DataFrame or dict
            A row per design and a column per input, as from `grid` or `sample`; or one design.
        confidence : float, default 0.95

        Returns
        -------
        DataFrame or Dataset
            `estimate, lower, upper, half_width, std_error, n, status`. In pandas the index has a
            level per input. In xarray the inputs are coordinates of the dimension `design`.

        See Also
        --------
        SimoutAccessor.plot_ci : Draw the result against an input, with `x=`.

        Examples
        --------
        >>> def model(x, rng):
        ...     return 4 * x["a"] ** 2 + rng.normal(0, 0.1)
        >>> runs = simacc.replicate(model, simacc.sample(256, seed=1, a=(0, 1)), seed=1)
        >>> runs.simout.metamodel().predict(simacc.grid(a=[0.5, 1]))["estimate"].round().tolist()
        [1.0, 4.0]
        """
        confidence = _checks.fraction("confidence", confidence)
        with one_warning() as warnings:
            warnings += self._warnings
            self._found.container.doubts.warnings = warnings
            return predictions(self._found, self._status, designs, confidence, warnings)

    def plot(
        self,
        inputs: Hashable | Sequence[Hashable] = None,
        *,
        confidence: float = 0.95,
        ax: Target = None,
    ) -> Drawn:
        """Plot the effect of each input with a confidence band, and the left-out residuals.

        A curve is the mean at each value of one input, averaged over the others, less the overall
        mean. The panels of a response share their scale, and the strongest input comes first. The
        last panel shows each design's residual from a fit to all other designs. A pattern there is
        something that the fit misses; a mere change in spread is not.

        Parameters
        ----------
        inputs : name or list of names, optional
            The inputs to draw. By default the eleven strongest.
        confidence : float, default 0.95
            The level of the band at each point.
        ax : array of Axes or Figure, optional
            An Axes for each panel, or an empty Figure to fill. By default a new pyplot figure.

        Returns
        -------
        array of Axes

        See Also
        --------
        SimoutAccessor.sensitivity : The share of each input, with its interactions.

        Examples
        --------
        >>> def model(x, rng):
        ...     return {"cost": x["a"] + 4 * x["b"] ** 2 + rng.normal(0, 0.2)}
        >>> runs = simacc.replicate(model, simacc.sample(256, seed=1, a=(0, 1), b=(0, 1)), seed=1)
        >>> [ax.get_xlabel() for ax in runs.simout.metamodel().plot()]
        ['b', 'a', 'predicted cost']
        """
        require_matplotlib("Metamodel.plot")
        from simacc._plots.draw import sensitivity

        confidence = _checks.fraction("confidence", confidence)
        with one_warning() as warnings:
            warnings += self._warnings
            panels = metamodel_panels(
                self._found, self._status, input_names(inputs), confidence, warnings
            )
            return sensitivity.draw_metamodel(ax, panels, f"{100 * confidence:g}%")

    def __repr__(self) -> str:
        found = self._found
        lines = [f"<Metamodel of {listing(list(map(show, self.inputs)), most=8)}>"]
        for i, fit in enumerate(found.fits[:20]):
            parts = [plural(len(fit.y), "run")]
            if surface := fit.surface:
                unit = " s" * bool(found.durations[i])
                error = surface.scale * (surface.errors.sum() + surface.missed.mean()) ** 0.5
                parts.append(f"error of the mean about {error:.2g}{unit}")
                parts.append(f"noise of a run {surface.scale * surface.noise**0.5:.2g}{unit}")
            parts.append(STATUS_NAMES[int(self._status[i])])
            lines.append(f"  {found.slices.describe(i)}: {', '.join(parts)}")
        return "\n".join(lines + [f"  and {len(found.fits) - 20} more"] * (len(found.fits) > 20))
