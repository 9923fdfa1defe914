"""Starts for the profile of a wave: ramps and shots for a front, and variations on the user's guess."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...equations.laws import Equations, Local, local
from ...equations.wave import is_pulse, straight_line
from ...errors import JaxEvansError
from ..guesses import Samples, smoothed
from .ends import WaveEnds, wave_ends

RAMP = np.linspace(-9, 9, 181)
WIDTHS = (1.0, 0.4, 2.5)
SPEEDS = 2.0 ** np.arange(-14, 3)
"""Relative to the natural speed, and to either side of the mean speed of convection."""
MAX_RAMPS = 10
FACTORS = 2.0 ** np.arange(-3, 3.1, 0.5)
"""For the height and the width of a guess."""
MAX_VARIATIONS = 8
LAUNCH = 1e-4
ARRIVAL = 3e-4
NEAR_MISS = 0.05
MAX_STEPS = 32_768


class Start(NamedTuple):
    samples: Samples
    speed: float


def misfit(laws: Local, samples: Samples, extra_speed: float = 0.0) -> float:
    """Of (f^1 - B^11 U')' = g by differences, relative to its terms. The `laws` are those at the samples."""
    x = samples.x
    viscous = (laws.viscosity[:, 0, 0] @ np.gradient(samples.U, x, axis=0)[..., None])[..., 0]
    fluxes = np.stack([laws.flux[:, 0], -extra_speed * laws.conserved, -viscous])
    terms = np.concatenate([np.gradient(fluxes, x, axis=1), -laws.source[None]])
    sizes = np.trapezoid(abs(terms).sum(0), x, axis=0)
    return float(np.nan_to_num(np.mean(np.trapezoid(abs(terms.sum(0)), x, axis=0) / (sizes + 1e-300)), nan=np.inf))


def _ends_at(equations: Equations, speed: float) -> WaveEnds | None:
    with suppress(JaxEvansError):
        return wave_ends(equations.moved(speed=np.array(speed)))
    return None


def natural_speeds(equations: Equations, states: np.ndarray) -> tuple[float, float]:
    """The mean speed of convection among these states, and a speed that reaction and diffusion would give."""
    laws = local(equations.moved(speed=np.zeros(())), states)
    to_states = np.linalg.pinv(np.nan_to_num(laws.A0))
    convection, diffusion, reaction = (
        np.linalg.eigvals(np.nan_to_num(to_states @ part)) for part in (laws.A[:, 0], laws.viscosity[:, 0, 0], laws.dg)
    )
    mean = float(convection.real.mean())
    return mean, float(np.sqrt(abs(diffusion).max() * abs(reaction).max()) + abs(convection - mean).max()) or 1.0


def _trial_speeds(equations: Equations, states: np.ndarray) -> list[float]:
    mean, natural = natural_speeds(equations, states)
    return [float(equations.speed), *(mean + natural * np.append(SPEEDS, -SPEEDS))]


def ramps(equations: Equations, speeds: list[float] | None) -> list[Start]:
    """Straight lines between the end states with the tails that each speed gives, those that fit best first."""
    U = straight_line(equations, 1 / (1 + np.exp(-RAMP)))
    laws = local(equations.moved(speed=np.zeros(())), U)
    ranked = []
    for speed in speeds or _trial_speeds(equations, U):
        if ends := _ends_at(equations, speed):
            own = [Samples(x, U) for x in _ramp_positions(ends)]
            own.sort(key=lambda samples: misfit(laws, samples, speed))
            ranked += [Start(samples, speed) for samples in own[: 1 if speeds is None else 3]]
    return sorted(ranked, key=lambda start: misfit(laws, start.samples, start.speed))[:MAX_RAMPS]


def _ramp_positions(ends: WaveEnds) -> Iterator[np.ndarray]:
    left, right = (np.unique([abs(end.rates).min(), abs(end.rates).max()]) for end in ends)
    for left_rate in left:
        for right_rate in right:
            for width in WIDTHS:
                yield width * (np.logaddexp(0, RAMP) / right_rate - np.logaddexp(0, -RAMP) / left_rate)


def variations(equations: Equations, guess: Samples, is_speed_free: bool) -> Iterator[Start]:
    """The guess itself first. Then the same at the speeds that suit it best, and with other heights and widths."""
    speed = float(equations.speed)
    is_usable = _ends_at(equations, speed) is not None
    if is_usable and (speed or not is_speed_free):
        yield Start(guess, speed)
    if is_speed_free:
        laws = local(equations.moved(speed=np.zeros(())), guess.U)
        trials = [
            own for own in _trial_speeds(equations, guess.U[:: len(guess.U) // 200 + 1]) if _ends_at(equations, own)
        ]
        trials = [own for own in trials if own * speed >= 0]
        best = sorted(trials, key=lambda own: misfit(laws, guess, own))[:3]
        yield from (Start(guess, own) for own in best)
        speed = speed if (is_usable and speed) or not best else best[0]
    ranked = []
    for height in FACTORS if is_pulse(equations) else [1.0]:
        U = np.asarray(equations.left + height * (guess.U - equations.left))
        laws = local(equations.moved(speed=np.array(speed)), U)
        trials_of_width = [guess._replace(x=width * guess.x, U=U) for width in FACTORS]
        ranked += [(misfit(laws, samples), samples) for samples in trials_of_width]
    for _, samples in sorted(ranked, key=lambda entry: entry[0])[:MAX_VARIATIONS]:
        yield Start(samples, speed)


@jax.jit
def _shoot(equations: Equations, start: Array, target: Array, unit: Array, scale: Array) -> tuple[Array, Array]:
    """The orbit of V from `start`, with x in this `unit`, until it reaches the target or clearly will not."""
    import diffrax

    n = equations.n

    def slope(t: Any, V: Array, _: None) -> Array:
        laws = local(equations, V[None])
        return unit * jnp.append(laws.slope(equations.hyperbolic), laws.source)

    def has_ended(t: Any, y: Array, args: None, **_: Any) -> Array:
        distance = abs((y - target) / scale)[:n].max()
        return (distance < ARRIVAL) | ~(distance < 100)

    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(slope),  # type: ignore[arg-type]
        diffrax.Tsit5(),
        t0=0.0,
        t1=1e9,
        dt0=1e-2,
        y0=start,
        saveat=diffrax.SaveAt(t0=True, steps=True),
        stepsize_controller=diffrax.PIDController(rtol=1e-8, atol=1e-8 * scale[0]),
        event=diffrax.Event(has_ended),
        adjoint=diffrax.ForwardMode(),
        max_steps=MAX_STEPS,
        throw=False,
    )
    return unit * solution.ts, solution.ys[:, :n]  # type: ignore[index, operator]


def shots(equations: Equations) -> Iterator[Start]:
    """Where a single orbit leaves an end state to each side, it is the profile, however long it then oscillates."""
    n = equations.n
    ends = _ends_at(equations, float(equations.speed)) or ()
    jump = np.asarray(equations.right - equations.left)
    scale = np.full(2 * n, abs(jump).max())
    for side, end in enumerate(ends):
        if len(end.rates) > 1:
            continue
        target = ends[1 - side].state
        outwards = 1 - 2 * side
        direction = end.basis[:, 0] * scale / abs(end.basis[:n, 0]).max()
        direction *= outwards * np.sign(direction[:n] @ jump or 1)
        for sign in (1, -1):
            start = end.state + sign * LAUNCH * direction
            x, U = map(np.asarray, _shoot(equations, start, target, np.array(outwards / end.slowest), scale))
            misses = np.nan_to_num(abs(U - target[:n]).max(1) / scale[0], nan=np.inf)
            last = int(np.argmin(misses))
            if misses[last] < NEAR_MISS:
                samples = Samples(x[: last + 1][::outwards], U[: last + 1][::outwards])
                yield Start(smoothed(samples), float(equations.speed))
