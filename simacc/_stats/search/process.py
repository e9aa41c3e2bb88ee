"""A Gaussian process for the mean response in a box, which knows which runs shared a seed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from simacc._stats.core.types import Floats, Ints

_LENGTHS = (1.6, 0.6, 0.2)  # of the effects of single factors, in half-widths of the box
REACH = 2.5  # how many half-widths from the centre the fit extends
_KNOTS = [np.arange(-REACH - each, REACH + 1.5 * each, each) for each in _LENGTHS]
_LEVEL = 10.0  # the prior variance of the constant, for values with unit variance
_STEPS, _RESCALED = 7, (1, 3)
_FAR = 3  # spreads of the better half of the values, above their median
_SHEER = 100  # times the range of the ordinary values: one such value is taken for a wall
_FLOOR = 1e-3  # a weight starts no lower, since it could not grow back from 0


class Points(NamedTuple):
    """Designs in the coordinates of a box."""

    ordered: Floats  # in half-widths from the centre
    nominal: Floats  # an indicator for each level
    n_factors: int

    @property
    def joined(self) -> Floats:
        return np.hstack([self.ordered, self.nominal]) / np.sqrt(self.n_factors)

    def features(self) -> list[Floats]:
        """Of the kernels that are sums over the factors."""
        z, size = self.ordered, np.sqrt(self.n_factors)
        parts = [self.joined, z**2 / size]
        for length, knots in zip(_LENGTHS, _KNOTS, strict=True):
            bumps = np.exp(-(((z[:, :, None] - knots) / length).astype(np.float32) ** 2) / 1.5)
            parts.append(bumps.reshape(len(z), z.shape[1] * len(knots)).astype(float) / size)
        # Factors are often of a kind, as the staff of each shift, and so have similar effects.
        alike = [(z**2).sum(axis=1, keepdims=True), z.sum(axis=1, keepdims=True)]
        sums = parts[3].reshape(len(z), z.shape[1], len(_KNOTS[1])).sum(axis=1)
        return [*parts, np.hstack([alike[0] / size, alike[1] / size, sums])]


def _joint_kernels(one: Floats, other: Floats) -> list[Floats]:
    """Quadratic, smooth and rough, all with interactions."""
    products = one @ other.T
    squares = ((one**2).sum(1)[:, None] + (other**2).sum(1) - 2 * products).clip(0)
    r = 5 * np.sqrt(squares)
    return [products**2, np.exp(-squares / 3), (1 + r + r**2 / 3) * np.exp(-r)]


def ceiling(values: Floats, least: float) -> float:
    """Values above this are far worse than the ordinary ones, which include those up to `least`."""
    low, middle = np.quantile(values, [0.05, 0.5])
    middle = max(middle, least)
    return float(middle + _FAR * (middle - low)) if middle > low else np.inf


def is_wall(points: Points, values: Floats, block: Ints, top: float) -> bool:
    """Whether the values above `top` fill a region, as where a queue is unstable.

    No smooth fit can follow a wall. Scattered ones are rare outcomes, which belong to the mean.
    """
    from scipy.spatial.distance import cdist

    if not (is_high := values > top).any():
        return False
    distances = cdist(points.joined[is_high], points.joined)
    distances[block[is_high, None] == block] = np.inf  # a rare outcome comes with its seed
    is_sheer = values.max() - top > _SHEER * (top - values.min())
    return bool(is_sheer or is_high[distances.argmin(axis=1)].sum() > is_high.sum() / 2 + 1)


class Process:
    """A value is the mean, plus noise that its seed shares with other designs, plus its own noise.

    The kernels are fixed, and only their weights are fitted, by fixed-point steps on the marginal
    likelihood. The noise grows or falls with the fitted mean. `counts` are the runs behind each
    value, and values of one `block` have the same seeds.
    """

    def __init__(
        self, points: Points, values: Floats, block: Ints, counts: Floats, start: Floats | None
    ) -> None:
        from scipy.linalg import lapack
        from scipy.spatial.distance import cdist

        self._shift, n = np.median(values), len(values)
        self._unit = np.abs(values - self._shift).max() or 1.0  # first, so that no square overflows
        self._unit *= np.std((values - self._shift) / self._unit) or 1e-12
        y, self._z = (values - self._shift) / self._unit, points.joined
        self._features = points.features()
        signals = [own @ own.T for own in self._features] + _joint_kernels(self._z, self._z)
        shared = block[:, None] == block
        near = np.exp(-cdist(self._z, self._z, "cityblock") / np.sqrt(points.n_factors))
        noises = np.array([shared, shared * signals[0], shared * near, np.eye(n)])
        kernels = np.concatenate([signals, [shared / counts], noises])  # one level is not scaled
        k, flat = len(signals), kernels.reshape(len(kernels), -1)
        weights = np.full(len(kernels), 0.1) if start is None else start.clip(_FLOOR)
        self._slope, self._fitted = 0.0, np.zeros(n)
        for step in range(_STEPS + 1):
            if step == 0 or step - 1 in _RESCALED:
                spread = self._spread(self._fitted) / np.sqrt(counts)
                kernels[k + 1 :] = noises * np.outer(spread, spread)
            covariance = (weights @ flat).reshape(n, n) + _LEVEL
            covariance[np.diag_indices(n)] *= 1 + 1e-9
            self._root = lapack.dtrtri(np.linalg.cholesky(covariance), lower=1)[0]
            inverse = self._root.T @ self._root
            self._dual = dual = inverse @ y
            if step < _STEPS:
                explained, expected = flat @ np.outer(dual, dual).ravel(), flat @ inverse.ravel()
                weights = (weights * (explained / expected.clip(1e-300)).clip(0.1, 10)).clip(1e-7)
            if step in _RESCALED:
                self._fitted = (weights[:k] @ flat[:k]).reshape(n, n) @ dual + _LEVEL * dual.sum()
                self._fit_slope(np.log(dual**2 / inverse.diagonal() + 0.05))
        self.weights = weights
        self._noise = weights[k], weights[k + 1 :] @ noises.diagonal(axis1=1, axis2=2).mean(axis=1)
        self._coefficients = [w * (dual @ f) for w, f in zip(weights, self._features, strict=False)]

    def _height(self, mean: Floats) -> Floats:
        return ((mean - self._fitted.mean()) / (self._fitted.std() + 1e-12)).clip(-2, 3)

    def _spread(self, mean: Floats) -> Floats:
        return np.exp(self._slope * self._height(mean))

    def _fit_slope(self, log_squares: Floats) -> None:
        height = self._height(self._fitted)
        change = height @ (log_squares - log_squares.mean()) / (height @ height + 10)
        self._slope += float(np.clip(change / 2, -0.75, 0.75))

    def _joint(self, one: Floats, other: Floats) -> Floats:
        weights = self.weights[len(self._features) :]
        return np.tensordot(weights[:3], _joint_kernels(one, other), 1) + _LEVEL

    def mean(self, points: Points) -> Floats:
        sums = sum(f @ c for f, c in zip(points.features(), self._coefficients, strict=True))
        return self._shift + self._unit * (sums + self._joint(points.joined, self._z) @ self._dual)

    def _covariance(self, points: Points) -> Floats:
        z = points.joined
        prior, cross = self._joint(z, z), self._joint(z, self._z)
        for weight, own, fitted in zip(
            self.weights, points.features(), self._features, strict=False
        ):
            prior += weight * own @ own.T
            cross += weight * own @ fitted.T
        known = cross @ self._root.T
        return prior - known @ known.T

    def std_error(self, points: Points) -> Floats:
        return self._unit * np.sqrt(self._covariance(points).diagonal().clip(0))

    def errors(self, points: Points) -> Floats:
        """A matrix whose product with standard normal vectors draws the errors of `mean`."""
        sizes, directions = np.linalg.eigh(self._covariance(points))
        # The symmetric root, since the signs of eigenvectors differ between machines.
        return self._unit * (directions * np.sqrt(sizes.clip(0))) @ directions.T

    def run_sd(self, mean: Floats) -> Floats:
        """The standard deviation of one run of designs with these means."""
        fixed, scaled = self._noise
        spread = self._spread((mean - self._shift) / self._unit)
        return self._unit * np.sqrt(fixed + scaled * spread**2)
