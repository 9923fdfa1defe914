"""First approximations of a profile, each as samples (x, U) that run from near the left state to near the right."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..equations.laws import Equations, State, local
from ..errors import InputError
from ..support import arguments
from ..support.tracing import detach
from .rest_points import RestPoint, component_scales

Ends = tuple[RestPoint, RestPoint]

LAUNCH = 1e-4
"""A shot starts and stops this close to an end state, relative to the components' scales."""
NEAR_MISS = 0.05
"""A shot that passes this close to the far state is a good enough start for Newton's method."""
MAX_STEPS = 2048
SPLINE_DEGREE = 5
OVERSHOOT = 0.05
"""A spline that strays this far from straight lines, relative to the range, is ringing at a jump in the samples."""


class Samples(NamedTuple):
    x: np.ndarray
    U: np.ndarray
    is_smooth: bool = False
    """Whether a spline is to be trusted between them. Two profiles may lie closer than the error of straight lines."""

    def interpolant(self) -> Callable[[np.ndarray], np.ndarray]:
        if self.is_smooth:
            from scipy.interpolate import make_interp_spline

            return make_interp_spline(self.x, self.U, k=SPLINE_DEGREE)
        return lambda points: np.stack([np.interp(points, self.x, column) for column in self.U.T], -1)


@partial(jax.jit, static_argnums=0)
def _shoot(
    stiff: bool, equations: Equations, start: State, target: State, scales: Array, time: Array
) -> tuple[Array, Array]:
    """The orbit from `start`, with x in units of `time`, until it reaches the target or clearly will not."""
    import diffrax

    def slope(t: Any, y: Array, _: None) -> Array:
        return time * local(equations, (start + y * scales[0])[None]).slope(equations.hyperbolic)[0] / scales[0]

    def finished(t: Any, y: Array, args: None, **_: Any) -> Array:
        offset = jnp.abs(start + y * scales[0] - target)
        return ((offset / scales[1]).max() < LAUNCH) | ~(offset.max() < 30 * jnp.abs(target - start).max())

    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(slope),  # type: ignore[arg-type]
        diffrax.Kvaerno3() if stiff else diffrax.Tsit5(),
        0.0,
        1e12,
        1e-2,
        jnp.zeros_like(start),
        saveat=diffrax.SaveAt(t0=True, steps=True),
        stepsize_controller=diffrax.PIDController(rtol=1e-5 if stiff else 1e-7, atol=1e-8 if stiff else 1e-9),
        event=diffrax.Event(finished),
        adjoint=diffrax.ForwardMode(),
        max_steps=MAX_STEPS,
        throw=False,
    )
    return time * solution.ts, start + solution.ys * scales[0]  # type: ignore[operator]


def _starts(equations: Equations, ends: Ends) -> Iterator[tuple[int, np.ndarray, float]]:
    """Side, direction and rate of promising shots. A one-dimensional manifold, where there is one, holds the orbit."""
    jump = ends[1].state - ends[0].state
    for side in sorted((0, 1), key=lambda side: len(ends[side].rates)):
        end = ends[side]
        alignment = end.vectors.real @ jump / (np.linalg.norm(end.vectors, axis=1) * np.linalg.norm(jump))
        best = int(np.argmax(np.abs(alignment)))
        direction = end.vectors[best].real * (1 if alignment[best] >= 0 else -1) * (1 - 2 * side)
        yield side, direction, float(end.rates[best].real)
        if len(end.rates) == 1:
            yield side, -direction, end.slowest
            return


class Shooting:
    """Orbits that leave one end state along an eigenvector and arrive near the other."""

    def __init__(self, equations: Equations, ends: Ends) -> None:
        self.equations = equations
        self.ends = ends
        self.looks_stiff = False

    def shots(self, *, stiff: bool) -> Iterator[Samples]:
        if stiff and not self.looks_stiff:
            return
        states = np.stack([end.state for end in self.ends])
        scales = component_scales(self.equations, states)
        for side, direction, rate in _starts(self.equations, self.ends):
            start = states[side] + LAUNCH * direction / np.abs(direction / scales[side]).max()
            order = [side, 1 - side]
            time = np.array((1 - 2 * side) / rate)
            x, U = map(np.asarray, _shoot(stiff, self.equations, start, states[1 - side], scales[order], time))
            reached = np.isfinite(x) & np.isfinite(U).all(1)
            x = x[reached]
            U = U[reached]
            misses = (np.abs(U - states[1 - side]) / scales[1 - side]).max(1)
            last = int(np.argmin(misses))
            if misses[last] < NEAR_MISS:
                yield Samples(x[: last + 1][:: 1 - 2 * side], U[: last + 1][:: 1 - 2 * side])
            elif len(x) > MAX_STEPS // 2:
                self.looks_stiff = True


def ramp_rates(ends: Ends) -> np.ndarray:
    """At each end, the rate of the mode that lies closest to the straight line between the end states."""
    jump = ends[1].state - ends[0].state
    closest = [np.argmax(np.abs(end.vectors @ jump) / np.linalg.norm(end.vectors, axis=1)) for end in ends]
    return np.array([end.rates.real[mode] for end, mode in zip(ends, closest)])


def ramp(ends: Ends) -> Samples:
    """The straight line between the end states."""
    jump = ends[1].state - ends[0].state
    rates = ramp_rates(ends)
    t = np.linspace(-9, 9, 181)
    x = np.logaddexp(0, t) / rates[1] - np.logaddexp(0, -t) / rates[0]
    return Samples(x, ends[0].state + jump / (1 + np.exp(-t))[:, None])


def from_user(guess: Any, n: int, rates: tuple[float, float], drop_overflow: bool = False) -> Samples:
    """A checked pair (x, U), or samples of a function of x, out to 40 e-foldings of these rates on each side."""
    if callable(guess):
        spacing = np.sinh(np.linspace(0, 7, 1001)) / np.sinh(7)
        x = np.concatenate([-40 / rates[0] * spacing[:0:-1], 40 / rates[1] * spacing])
        U = _evaluate(guess, x, n)
        is_kept = np.isfinite(U).reshape(len(x), -1).all(1) | (not drop_overflow)
        guess = x[is_kept], U[is_kept]
    if not (isinstance(guess, tuple | list) and len(guess) == 2):
        raise InputError("guess must be a Profile, a function of x, or a pair (x, U) of samples.")
    x, U = (np.asarray(detach(arguments.array(name, value))) for name, value in zip(("guess x", "guess U"), guess))
    U = U[:, None] if U.ndim == 1 else U
    U = U.T if U.shape == (n, x.size) != U.shape[::-1] else U
    if x.ndim != 1 or len(x) < 4 or U.shape != (len(x), n) or (np.diff(x) <= 0).any():
        raise InputError(f"guess needs at least 4 rising x, and U of shape (len(x), {n}), not {x.shape} and {U.shape}.")
    return smoothed(Samples(x, U))


def smoothed(samples: Samples) -> Samples:
    """The same samples, with a spline between them if that is well behaved."""
    if len(samples.x) <= 2 * SPLINE_DEGREE:
        return samples
    middles = (samples.x[1:] + samples.x[:-1]) / 2
    smooth = samples._replace(is_smooth=True)
    straying = np.abs(smooth.interpolant()(middles) - samples.interpolant()(middles))
    return (
        smooth if (straying <= OVERSHOOT * np.ptp(samples.U, axis=0) + 1e-12 * np.abs(samples.U)[1:]).all() else samples
    )


def _evaluate(function: Any, x: np.ndarray, n: int) -> np.ndarray:
    """A closed form may be written for an array of x or for one x."""
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(detach(function(x)))
        except (TypeError, ValueError):
            values = np.zeros(0)
        if values.shape in ((len(x), n), (n, len(x))) or (n == 1 and values.shape == x.shape):
            return values if len(values) == len(x) else values.T
        try:
            return np.array([detach(function(point)) for point in x])
        except (TypeError, ValueError) as error:
            raise InputError(f"guess(x) must return a state of shape ({n},), but it failed: {error}") from error
