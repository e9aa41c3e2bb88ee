"""From runs to a fitted mean response: its noise, what the fit misses, and predictions."""

from __future__ import annotations

import numpy as np

from simacc._stats.core.intervals import t_critical
from simacc._stats.core.types import Fields, Floats, Ints
from simacc._stats.sensitivity.basis import Basis
from simacc._stats.sensitivity.designs import Designs
from simacc._stats.sensitivity.expansion import Expansion
from simacc._stats.sensitivity.jumps import largest_jump

MIN_RUNS, MIN_SEEDS = 20, 5
_ENOUGH, _PER_INPUT = 100, 8  # rows of the fit, below which its intervals were not seen to hold
_MIN_REPEATS = 4
_ROUGH = 0.1  # of the variance of the mean, missed beyond the fit's own uncertainty
_TEST = 0.002  # the level of each test for a lack of fit
_JUMP, _CLEAR_JUMP = 5.5, 9.0  # strengths that noise, and that a mere kink, seldom reach
_MISSED_SD = 1.0  # of the prior for the log of the missed variance
_BAND = 1.2  # widens the variance of a prediction; chosen by simulation
_FEW_CARRY = 4.0  # degrees of freedom of the noise


class Surface:
    """The mean of `y` as a function of the inputs. All variances are in units of `scale` squared.

    `missed` holds equally likely values of the variance that the fit lacks, beyond the error of its
    coefficients. If the designs share their random numbers, `n_seeds` counts those, and
    `shared_root` is a root of the covariance that they add to the coefficients.
    """

    def __init__(self, designs: Designs, y: Floats, seeds: Ints) -> None:
        self.designs, design = designs, designs.of_run
        self.shift = y.mean()
        self.scale = np.ptp(y) * np.std((y - self.shift) / np.ptp(y))
        y = (y - self.shift) / self.scale
        means = np.bincount(design, y) / designs.counts
        basis = Basis(designs.x, designs.weights, designs.ordered)
        # A row is left out to stand for a new run. In a grid that run would repeat a design.
        if designs.is_exhaustive:
            self.fit = Expansion(basis, designs.x[design], y, np.ones(len(y)))
            weights = (designs.weights / designs.counts)[design]
        else:
            self.fit = Expansion(basis, designs.x, means, designs.counts)
            weights = designs.weights
        self.weights, self.n = weights / weights.sum(), len(y)
        self._design_of_row = design if designs.is_exhaustive else np.arange(len(means))
        within = y - means[design]
        within[np.abs(within) < 1e-12] = 0
        self.errors = np.square(self.fit.root).sum(axis=0)  # of each coefficient
        self.signal = float(np.sum(self.fit.coefficients[1:] ** 2))
        self._split_residuals(np.bincount(design, within**2).astype(float))
        self.n_seeds, self.shared_root = np.inf, np.zeros((0, len(self.errors)))
        if self.has_repeats and within.any():
            self._find_shared(within, seeds)

    def _split_residuals(self, squares: Floats) -> None:
        """Divide the left-out error into noise and missed variance, by all the evidence."""
        fit, repeats = self.fit, self.designs.counts - 1
        left_out = fit.residuals**2
        # A fit that is unsure of the terms that it has is likely to lack others.
        expected = self.errors.sum() / 2 + fit.omitted[-1]
        # Less than the left-out error, which includes that of the coefficients.
        room = self.weights @ (left_out * np.sqrt(1 - fit.leverage)) + 1e-300
        grid = room * np.geomspace(1e-4, 1, 300)
        typical = np.clip(expected, grid[0], room)
        log_density = -2.5 * np.log1p((np.log(grid / typical) / _MISSED_SD) ** 2 / 4)  # Student's t

        jump = largest_jump(fit)
        if is_lacking := jump.strength > _JUMP:
            lacking = np.maximum(1 - grid / min(jump.variance, room), 0)
            log_density -= (jump.strength * lacking) ** 2 / 2
        self.has_repeats = bool(repeats.sum() >= _MIN_REPEATS)
        per_row = self.weights @ (1 / fit.counts)
        if self.has_repeats:
            pure = squares.sum() / repeats.sum()
            shape = _shape(left_out, repeats.sum())
            ratio = (pure * per_row + 1e-3 * room) / (room - grid + 1e-3 * room)
            log_density += shape * (np.log(ratio) - ratio)  # a gamma likelihood
            is_lacking |= self._exceeds_noise(squares, repeats)
        mass = np.cumsum(np.exp(log_density - log_density.max()))
        self.missed = grid[np.searchsorted(mass, mass[-1] * (np.arange(200) + 0.5) / 200)]
        missed = float(np.median(self.missed))
        is_clear = missed > room / 3 or jump.strength > _CLEAR_JUMP
        is_clear |= jump.strength > _JUMP and jump.variance > 1.8 * _ROUGH * self.signal
        self.is_lacking = bool(is_lacking)
        self.is_rough = bool(is_lacking and is_clear and missed > _ROUGH * self.signal)
        self.noise = max(room - missed, 0) / per_row
        if self.has_repeats and (not pure or repeats.sum() >= len(repeats)):
            self.noise = self.designs.weights @ (squares / np.maximum(repeats, 1))
            self.noise /= self.designs.weights @ (repeats > 0)

    def _exceeds_noise(self, squares: Floats, repeats: Floats) -> bool:
        """Whether the residuals vary more than repeated runs do, each relative to its variance."""
        from scipy.special import gammainc

        fit, design = self.fit, self._design_of_row
        relative = fit.residuals**2 * (1 - fit.leverage) / fit.variance
        per_run = np.bincount(design, fit.variance * fit.counts) / np.bincount(design)
        ratio = np.sum(squares / per_run) / repeats.sum() / (relative.mean() + 1e-300)
        shape = _shape(relative, repeats.sum())
        return bool(gammainc(shape, shape * ratio) < _TEST)

    def _find_shared(self, within: Floats, seeds: Ints) -> None:
        """Look for common random numbers, which move the runs of one seed together."""
        from scipy.special import chdtrc

        fit, designs = self.fit, self.designs
        repeated = np.flatnonzero(designs.counts[designs.of_run] > 1)
        order = repeated[np.argsort(seeds[repeated], kind="stable")]
        seed, design = np.unique(seeds[order], return_inverse=True)[1], designs.of_run[order]
        if not 2 <= (count := seed.max() + 1) <= len(order) / 2:
            return
        sums, squares = np.zeros((count, len(fit.terms))), np.zeros(len(fit.terms))
        for rows, block in fit.basis.blocks(designs.x[design], fit.terms):
            block *= within[order[rows], None]
            starts = np.flatnonzero(np.diff(seed[rows], prepend=-1))
            sums[seed[rows][starts]] += np.add.reduceat(block, starts)
            squares += np.square(block).sum(axis=0)
        simple = fit.basis.degree[fit.terms].sum(axis=1) <= 1
        inflation = np.square(sums).sum(axis=0)[simple] / (squares[simple] + 1e-300)
        p = chdtrc(count - 1, (count - 1) * inflation)
        if min(p[0], p.min() * len(p)) < _TEST / 4:
            self.n_seeds = len(seeds) ** 2 / np.square(np.bincount(seeds)).sum()
            dof = max(self.n_seeds - 1, 1)
            allowance = student_allowance(0.95, dof) * np.sqrt(1 + 1 / dof)
            root = np.linalg.qr(sums, mode="r") if count > len(fit.terms) else sums
            self.shared_root = allowance * root / len(order)

    @property
    def flags(self) -> Fields:
        """What makes every result of this fit unreliable."""
        fit = self.fit
        needed = max(_ENOUGH, _PER_INPUT * fit.x.shape[1])
        is_exact = self.designs.is_exhaustive and self.has_repeats
        squares = fit.residuals**2
        is_exact |= squares.mean() < 0.01 * self.signal and len(fit.x) >= needed / 4
        is_few = len(fit.x) * self.designs.fresh < (MIN_RUNS if is_exact else needed)
        is_wild = squares.mean() > 0.05 * self.signal and effective_dof(squares) < _FEW_CARRY
        return {
            "few": is_few,
            "runs_needed": 1.2 * needed,
            "wild": is_wild and not is_few,
            "rough": self.is_rough and not is_few,
            "missed": 100 * np.median(self.missed) / (self.signal + np.median(self.missed)),
            "shared_seed": self.n_seeds < MIN_SEEDS - 0.5,
        }

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean at each row of `x`, and its standard error, in the units of the response."""
        fit, (mean, variance, shared) = self.fit, np.empty((3, len(x)))
        for rows, block in fit.basis.blocks(x, fit.terms):
            mean[rows] = block @ fit.coefficients
            variance[rows] = np.square(block @ fit.root.T).sum(axis=1)
            shared[rows] = np.square(block @ self.shared_root.T).sum(axis=1)
        # Half of what is missed is spread evenly, and half goes where the fit is least sure.
        variance += self.missed.mean() * (1 + variance / self.errors.sum()) / 2
        return self.shift + self.scale * mean, self.scale * np.sqrt(_BAND * variance + shared)


def student_allowance(confidence: float, dof: float) -> float:
    """The factor by which a normal interval must grow to match Student's."""
    return float(t_critical(confidence, dof) / t_critical(confidence, 1e9))


def effective_dof(squares: Floats) -> float:
    """Satterthwaite's degrees of freedom of a sum of squares. Few large ones make them small."""
    relative = squares / (squares.mean() + 1e-300)
    return float(2 * len(squares) / max(relative.var(), 2))


def _shape(squares: Floats, repeats: float) -> float:
    """The gamma shape of the ratio of the mean of `repeats` such squares to the mean of these."""
    return effective_dof(squares) / 2 * repeats / (repeats + len(squares))
