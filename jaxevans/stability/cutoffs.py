"""Where eigenvalues can be: cut-offs in lam and xi from the equations, frozen at points along the profile.

At each point, the frozen matrix A has growing and decaying modes with rates mu. If they are far apart compared with how
fast their directions turn, a solution that starts as a growing mode stays one, and cannot decay at the other end. So an
eigenvalue needs a point where

    strain = (the rate at which the two groups of modes turn into each other) / (the gap between their rates)

is not small, or where a plane wave on the frozen state grows. Both use every A^j and B^jk, and neither depends on
units. Each state is searched down to its own shortest length. The criterion is not a proof, so a verdict also counts
well beyond these cut-offs, and takes those of energy.py wherever it can.
"""

from functools import cached_property
from typing import ClassVar

import numpy as np
from jaxtyping import Complex, Float

from ..equations.dispersion import Dispersion, Waves, natural_wave_numbers
from ..equations.essential import growing_on_line, without_energy
from ..equations.frames import transverse_unit
from ..equations.laws import local
from ..equations.scales import power_of_two
from ..errors import ConvergenceError
from ..evans.problem import EigenvalueProblem
from ..numerics.linalg import quick_eigensystems, quick_eigenvalues, solve
from ..subspaces.pencil import Matrices
from ..subspaces.survey import FAR, sample
from .findings import Source, Sources

POINTS = 12
"""Besides x = 0. They are spread evenly over the variation of A."""
LARGEST_STRAIN = 0.2
"""For modes that keep their lengths, a strain below 1/2 rules out an eigenvalue."""
OSCILLATION_SHARE = 1 / 8
"""Modes that oscillate at different rates hardly exchange, so this part of |mu - mu'| counts as a gap as well."""
OFF_AXIS = 1e-7
"""Neutral modes are told apart this far to the right, relative to the frequency."""
MAX_DOUBLINGS = 60
"""If so many leave room for eigenvalues, there is no cut-off."""
HARMLESS = 1 / 16
"""A xi that moves every zero by less than this share of its distance from the axis can make none cross."""
FROZEN_BEYOND = 4
"""The search of the frozen states goes this many times beyond their natural wave numbers."""
FROZEN_SPACING = 0.6
"""Its step in log |k|. It is narrower and coarser than that of the end states: see equations/dispersion.py."""
FURTHER = 256
"""The factor by which it is widened if need be."""


def rounded_up(bound: float) -> float:
    """To a power of 2."""
    return float(np.exp2(np.ceil(np.log2(bound))))


class Cutoffs:
    """A kind of wave that has more room for eigenvalues raises `radius` and `largest_size` in a subclass."""

    sources: ClassVar[Sources] = Sources(lam=Source.FROZEN, xi=Source.FROZEN)
    """A verdict counts on a half ring beyond a radius whose source is FROZEN."""

    def __init__(self, problem: EigenvalueProblem) -> None:
        self.problem = problem
        self.points, self.steps = _points(problem)
        equations = problem.linearisation.equations
        x = np.append([-FAR, FAR], self.points)
        laws = local(equations, problem.linearisation.curve(x))
        weighted = laws.weighted(problem.linearisation.weights(x))
        self.waves = Dispersion(weighted, natural_wave_numbers(equations, laws)).widened()
        spectrum = problem.setting.spectrum
        self.is_conservative = spectrum is not None and spectrum.is_conservative
        """If so, eigenvalues may stay on the imaginary axis at every xi, and nothing bounds the unstable ones."""
        transverse_speed = abs(np.linalg.eigvals(self.waves.convection[:, 1:])).max(initial=0)
        self.lowest = power_of_two(problem.scale / max(problem.scale / problem.wave_number, transverse_speed))
        """The smallest natural |xi|."""
        self._radii: dict[tuple[float, ...], list[float]] = {}

    @cached_property
    def _terms(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of A at the points, and their derivatives in x."""
        here, there = sample(self.problem.linearisation, np.stack([self.points, self.points + self.steps]))
        return here, (there - here) / self.steps[:, None, None, None]

    @cached_property
    def _deltas(self) -> tuple[np.ndarray, np.ndarray]:
        """The terms of A just before each step of the laws, and those of its delta function."""
        x, deltas = self.problem.linearisation.deltas()
        terms = sample(self.problem.linearisation, x)
        return terms, deltas[:, None] * np.eye(terms.shape[1], 1)[..., None]

    @cached_property
    def _open(self) -> tuple[np.ndarray, np.ndarray]:
        """|xi| and |lam| of the plane waves on the frozen states that may turn into eigenfunctions."""
        waves = self.waves
        growing, wells = waves.everywhere(FROZEN_BEYOND, FROZEN_SPACING)
        if self.is_conservative:
            wells = Waves.none(waves.dim)
        else:
            wells = wells.take(self._is_strained(1j * wells.lam.imag, wells.k[:, 1:]))
        reach = FROZEN_BEYOND * waves.wave_numbers[1]
        states = without_energy(waves, range(2, len(waves.reaction)))
        on_axes = [growing_on_line(waves, state, axis, reach) for state in states for axis in np.eye(waves.dim)]
        found = Waves.joined([growing, self._further_out(growing), wells, *on_axes])
        return np.linalg.norm(found.k[:, 1:], axis=1), abs(found.lam)

    def _further_out(self, growing: Waves) -> Waves:
        """The growing waves beyond those of the first search, unless they go on for ever.

        They are sought if growth reaches its edge; and if there are constraints, since the unit of xi may then be poor.
        """
        waves = self.waves
        edge = FROZEN_BEYOND * waves.wave_numbers[1]
        last = growing.take(np.linalg.norm(growing.k, axis=1) >= edge)
        if len(last.k):
            is_worthwhile = not waves.growth(last.state, FURTHER * last.k).any()
        else:
            is_worthwhile = waves.dim > 1 and waves.evolving < waves.reaction.shape[-1]
        if is_worthwhile:
            wider = waves.above_rounding(waves.everywhere(FURTHER * FROZEN_BEYOND, FROZEN_SPACING).growing)
            sizes = np.linalg.norm(wider.k, axis=1)
            if (sizes < FURTHER * edge).all():
                return wider.take(sizes > edge)
        return Waves.none(waves.dim)

    @cached_property
    def on_axis(self) -> float:
        return self._outward(power_of_two(self.problem.scale), np.zeros(self.problem.transverse))

    def harmless_size(self, distance: float) -> float:
        """A |xi| that moves an eigenvalue by far less than this distance, whether it convects or diffuses."""
        waves = self.waves
        m = waves.evolving
        mixed = abs(waves.diffusion[:, 0, 1:]) + abs(waves.diffusion[:, 1:, 0])
        across = self.problem.wave_number / transverse_unit(self.problem.linearisation.equations)
        convection = (abs(waves.convection[:, 1:]) + across * mixed).max((0, 1))
        diffusion = abs(waves.diffusion[:, 1:, 1:]).max((0, 1, 2))
        speed = abs(np.linalg.eigvals(convection[:m, :m])).max()
        diffusivity = abs(np.linalg.eigvals(diffusion[:m, :m])).max()
        move = HARMLESS * distance
        return move / max(speed, self.problem.scale / self.lowest, np.sqrt(move * diffusivity))

    def radius(self, xi: np.ndarray) -> float:
        """A bound on unstable |lam|. It never shrinks as |xi| grows along a direction."""
        size = float(np.linalg.norm(xi))
        radius = self._on_ladder(xi / size, size) if size > self.lowest else self.on_axis
        along_the_front = abs(self.waves.frequencies(xi)).max()
        open_sizes, open_radii = self._open
        plane_waves = open_radii[open_sizes <= 2 * max(size, self.lowest)].max(initial=0)
        return rounded_up(max(radius, 1.2 * along_the_front, 1.5 * plane_waves))

    def largest_size(self, direction: np.ndarray) -> float:
        """A bound on unstable |xi| in a direction: the first of two doublings in a row that leave no room."""
        size = max(self.lowest, 2 * power_of_two(self._open[0].max(initial=self.lowest / 2)))
        if self.is_conservative:
            return max(size, 2 * self.lowest)
        for _ in range(MAX_DOUBLINGS):
            if not self._has_room(size * direction) and not self._has_room(2 * size * direction):
                return size
            size *= 2
        raise ConvergenceError(f"the equations leave room for eigenvalues up to |xi| = {size:.3g}. Give max_xi.")

    def _on_ladder(self, direction: np.ndarray, size: float) -> float:
        radii = self._radii.setdefault(tuple(direction.round(12)), [self.on_axis])
        rung = int(np.ceil(np.log2(size / self.lowest) - 1e-9))
        while len(radii) <= rung:
            radii.append(self._outward(radii[-1], self.lowest * 2 ** len(radii) * direction))
        return radii[rung]

    def _outward(self, radius: float, xi: np.ndarray) -> float:
        """The first of two doublings in a row at which no lam is strained."""
        rays = np.array([1, 1j, -1j] if xi.any() and not self.problem.is_even else [1, 1j])
        was_clear = False
        for _ in range(MAX_DOUBLINGS):
            is_clear = not self._is_strained(radius * rays, xi).any()
            if is_clear and was_clear:
                return radius / 2
            was_clear = is_clear
            radius *= 2
        raise ConvergenceError(f"the equations leave room for eigenvalues up to |lam| = {radius:.3g}. Give a radius.")

    def _has_room(self, xi: np.ndarray) -> bool:
        """Whether some lam on the imaginary axis is strained."""
        if self._is_strained(np.zeros(1, complex), xi).any():
            return True
        radius = self.radius(xi)
        along_the_front = np.unique((self.waves.frequencies(xi) / radius * 32).round()) / 32
        heights = radius * np.append(along_the_front, np.outer([1, -1], [1 / 16, 1 / 4, 1 / 2]))
        if self.problem.is_even:
            heights = abs(heights)
        return bool(self._is_strained(1j * np.unique(heights), xi).any())

    def _is_strained(self, lam: np.ndarray, xi: np.ndarray) -> np.ndarray:
        return ~(self.strain(lam, np.broadcast_to(xi, (len(lam), self.problem.transverse))) < LARGEST_STRAIN)

    def strain(self, lam: Complex[np.ndarray, " batch"], xi: np.ndarray) -> Float[np.ndarray, " batch"]:
        """The largest along the profile. It uses the product of the turning rates both ways, which needs no norm."""
        if self.problem.splitting.rank in (0, self._terms[0].shape[-1]):
            return np.zeros(len(lam))
        strain = self._strain(lam, xi, self._terms, is_delta=False)
        if not self.problem.has_steps:
            return strain
        return np.maximum(strain, self._strain(lam, xi, self._deltas, is_delta=True))

    def _strain(self, lam: np.ndarray, xi: np.ndarray, frozen: tuple[np.ndarray, ...], is_delta: bool) -> np.ndarray:
        """From the terms of A and of its derivative. A delta function in that place turns the modes at once."""
        pencil, sign, rank = self.problem.splitting
        weights, rho = pencil.weights(lam + OFF_AXIS * pencil.size(lam, xi), xi)
        A, slope = (
            Matrices(terms[None], sign * weights, rho, np.array(False), pencil.split).dense() for terms in frozen
        )
        rates, vectors = quick_eigensystems(A)
        order = np.argsort(-rates.real, -1)
        rates = np.take_along_axis(rates, order, -1)
        vectors = np.take_along_axis(vectors, order[..., None, :], -1)
        growing = slice(rank)
        decaying = slice(rank, None)
        with np.errstate(all="ignore"):
            coupling = solve(vectors, slope @ vectors)
            differences = rates[..., growing, None] - rates[..., None, decaying]
            if is_delta:
                divisors = np.ones(differences.shape)
            else:
                divisors = differences * (differences.real + OSCILLATION_SHARE * abs(differences))
            there = coupling[..., growing, decaying] / divisors
            back = coupling[..., decaying, growing] / divisors.mT
            there_and_back = there @ back
        is_finite = np.isfinite(there_and_back).all((-1, -2))
        largest = abs(quick_eigenvalues(np.where(is_finite[..., None, None], there_and_back, 0))).max(-1)
        return np.sqrt(np.where(is_finite, largest, np.inf).max(1))


def _points(problem: EigenvalueProblem) -> tuple[np.ndarray, np.ndarray]:
    """Where the equations are frozen, and a step for the derivative of A at each."""
    x, terms = problem.along_the_profile()
    # Each entry counts relative to its own size, unless it is negligible beside the others.
    sizes = abs(terms).max(0)
    sizes = sizes + 1e-3 * sizes.max((1, 2), keepdims=True) + 1e-300
    changes = (abs(np.diff(terms, axis=0)) / sizes).max((1, 2, 3))
    if passes := problem.setting.passes:  # within their brackets, A has no derivative to speak of
        changes[np.diff(passes.count_before(x)) != 0] = 0
        changes[np.diff(x) <= (passes.after - passes.before).max()] = 0
    variation = np.append(0, np.cumsum(changes + 1e-12))
    marks = np.interp(np.linspace(0, variation[-1], 2 * POINTS + 1), variation, x)
    points = marks[1::2]
    spacing = np.minimum(points - marks[:-1:2], marks[2::2] - points)
    points = np.append(points, 0)
    steps = 1e-4 * np.append(spacing, spacing.min())
    if passes:
        for before, after in zip(passes.before, passes.after):
            points = np.where((before <= points + steps) & (points <= after), after, points)
    return points, steps
