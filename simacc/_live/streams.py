"""Random streams that depend only on the seed, the system and the replication."""

from __future__ import annotations

import hashlib
import pickle
import random
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import wraps
from typing import Any

import numpy as np

# The generators behind the functions of `random` and `np.random`. SciPy draws from the second.
GLOBALS: tuple[Any, Any] = (random.random.__self__, np.random.random.__self__)  # type: ignore[attr-defined]
GENERATORS = (random.Random, np.random.RandomState, np.random.Generator)

_STEP = 2.0**-52
_SCRATCH = np.random.default_rng(0)


def _by_inversion(inverse: Callable[..., Any]) -> Any:
    """A method of `AntitheticGenerator`, from the inverse distribution function of its name."""
    usual = getattr(np.random.Generator, inverse.__name__)

    @wraps(usual, assigned=("__name__", "__qualname__"))  # NumPy's examples are no tests of ours
    def draw(self: AntitheticGenerator, *arguments: Any, **options: Any) -> Any:
        # NumPy checks the arguments, and gives the shape, the dtype and `out`.
        result = usual(_SCRATCH, *arguments, **options)
        u = (self._shared.integers(2**52, size=np.shape(result) or None) + 0.5) * _STEP  # in (0, 1)
        values = inverse(1 - u if self._mirrored else u, *arguments, **options)
        if not isinstance(result, np.ndarray):
            return type(result)(values)
        result[...] = values
        if inverse.__name__ == "random":  # float32 may round up
            result[result == 1] = np.nextafter(result.dtype.type(1), result.dtype.type(0))
        return result

    return draw


class AntitheticGenerator(np.random.Generator):
    """Draws by inversion, from U in one member of a pair and from 1 - U in the other.

    NumPy's own samplers use rejection, which does not preserve the antithetic pairing.
    Distributions that are not redefined here use a separate stream for each member, so their values
    are valid but not antithetic.
    """

    def __init__(
        self, own: np.random.BitGenerator, shared: np.random.BitGenerator, *, mirrored: bool
    ) -> None:
        super().__init__(own)
        self._shared, self._mirrored = np.random.Generator(shared), mirrored

    def spawn(self, n_children: int) -> list[np.random.Generator]:
        """Streams for the parts of a model, each paired with that of the other member."""
        pairs = zip(
            *(rng.bit_generator.spawn(n_children) for rng in (self, self._shared)), strict=True
        )
        return [AntitheticGenerator(own, shared, mirrored=self._mirrored) for own, shared in pairs]

    @_by_inversion
    def random(u: Any, *_: Any, **__: Any) -> Any:
        return u

    @_by_inversion
    def uniform(u: Any, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        return low + np.subtract(high, low) * u

    @_by_inversion
    def exponential(u: Any, scale: Any = 1.0, size: Any = None) -> Any:
        return np.multiply(scale, -np.log1p(-u))

    @_by_inversion
    def standard_exponential(u: Any, *_: Any, **__: Any) -> Any:
        return -np.log1p(-u)

    @_by_inversion
    def normal(u: Any, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return _normal(u, loc, scale)

    @_by_inversion
    def standard_normal(u: Any, *_: Any, **__: Any) -> Any:
        return _normal(u, 0.0, 1.0)

    @_by_inversion
    def lognormal(u: Any, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return np.exp(_normal(u, mean, sigma))

    @_by_inversion
    def weibull(u: Any, a: Any, size: Any = None) -> Any:
        return (-np.log1p(-u)) ** np.divide(1, a)

    @_by_inversion
    def gamma(u: Any, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
        from scipy.special import gammaincinv

        return np.multiply(scale, np.where(np.equal(shape, 0), 0.0, gammaincinv(shape, u)))

    @_by_inversion
    def triangular(u: Any, left: Any, mode: Any, right: Any, size: Any = None) -> Any:
        width = np.subtract(right, left)
        rising, falling = np.subtract(mode, left) * width, np.subtract(right, mode) * width
        below = left + np.sqrt(u * rising)
        return np.where(below < mode, below, right - np.sqrt((1 - u) * falling))

    @_by_inversion
    def poisson(u: Any, lam: Any = 1.0, size: Any = None) -> Any:
        from scipy.stats import poisson

        return poisson.ppf(u, lam)


def _normal(u: Any, loc: Any, scale: Any) -> Any:
    from scipy.special import ndtri

    return loc + np.multiply(scale, ndtri(u))


def is_private_generator(value: Any) -> bool:
    """Whether this is a generator with a state of its own, and not a global one."""
    has_state = isinstance(value, GENERATORS) and not isinstance(value, random.SystemRandom)
    return has_state and not any(value is one for one in GLOBALS)


def states(generators: Iterable[Any] = GLOBALS) -> bytes:
    """What changes when any of these generators is drawn from."""

    def state(one: Any) -> Any:
        if isinstance(one, random.Random):
            return one.getstate()
        if isinstance(one, np.random.RandomState):
            return one.get_state(legacy=False)
        return position(one)

    return pickle.dumps([state(one) for one in generators])


def set_globals(saved: bytes) -> None:
    python, numpy = pickle.loads(saved)
    random.setstate(python)
    GLOBALS[1].set_state(numpy)


@contextmanager
def globals_restored() -> Iterator[None]:
    saved = states()
    try:
        yield
    finally:
        set_globals(saved)


def position(rng: np.random.Generator) -> list[Any]:
    """The state that changes when a model draws from a generator, or spawns others from it."""
    parts = [rng, rng._shared] if isinstance(rng, AntitheticGenerator) else [rng]
    seeds: Any = rng.bit_generator.seed_seq
    return [getattr(seeds, "n_children_spawned", 0), *(part.bit_generator.state for part in parts)]


def label_key(name: str) -> int:
    """An integer key for a system. Unlike hash(), it is the same in every process."""
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:16], "big")


@dataclass(frozen=True)
class Streams:
    seed: int
    crn: bool
    antithetic: bool

    def generator(self, system_key: int, rep: int) -> np.random.Generator:
        # The first integer separates the kinds of stream. Any change here would change users'
        # results and invalidate their checkpoints.
        system = (0,) if self.crn else (1, system_key)
        own = self._bits(0, rep, *system)
        if not self.antithetic:
            return np.random.Generator(own)
        return AntitheticGenerator(own, self._bits(1, rep // 2, *system), mirrored=rep % 2 == 1)

    def seed_others(self, system_key: int, rep: int, generators: Iterable[Any], first: int) -> None:
        """Seed generators other than `rng`, which are numbered from `first`."""
        system = "" if self.crn else system_key
        for number, one in enumerate(generators, first):
            # A SeedSequence would cost as much again as the seeding.
            words = hashlib.sha256(f"{self.seed} {system} {rep} {number}".encode()).digest()
            if isinstance(one, random.Random):
                one.seed(int.from_bytes(words, "big"))
            elif isinstance(one, np.random.Generator):
                bits: Any = one.bit_generator  # in place, since the design refers to it
                bits.__init__(int.from_bytes(words, "big"))
            else:
                _seed_legacy(one, int.from_bytes(words[:4], "big"))  # a longer seed is much slower

    def resampler(self, data_key: int, resample: int) -> np.random.Generator:
        """The stream that draws one bootstrap resample of one input data set."""
        return np.random.Generator(self._bits(2, resample, data_key))

    def _bits(self, *key: int) -> np.random.BitGenerator:
        return np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=key))


def _seed_legacy(generator: np.random.RandomState, seed: int) -> None:
    try:
        generator.seed(seed)
    except TypeError:  # it wraps another bit generator than MT19937
        kind = getattr(np.random, generator.get_state(legacy=False)["bit_generator"])
        generator.set_state(kind(seed).state)
