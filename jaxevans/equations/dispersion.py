"""Plane waves exp(lam t + i k . x) on constant states. Their rates lam are the eigenvalues of

    -E^-1 S(k),    with the *symbol*    S(k) = i sum_j k_j A^j + sum_jl k_j k_l B^jl - dg.

Rows and unknowns are first changed so that E, which stands for A^0, is diag(I, 0).

Those of the end states make up the essential spectrum, and essential.py decides whether any of them grows. The search
here guides it in two and three dimensions, and serves the cut-offs. A band of k in which one wave grows may be far
narrower than any grid. It shows from a distance all the same, as a *well* in the sum of the logarithms of all the
damping rates -Re lam. So that sum is sampled, and the bottom of each of its wells is searched for growth.
"""

import copy
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from ..errors import HypothesisError
from ..numerics.linalg import quick_eigenvalues, solve
from ..numerics.minima import pattern_search
from ..subspaces.balancing import balance, rescale, settled_balance
from ..support.pytrees import ByValue
from ..support.tracing import in_pieces
from .hypotheses import directions, is_singular
from .laws import Equations, LocalLaws, at_ends, local

CENTRE = 1e-7
"""A rate this small beside the largest is 0. Rounding may split a double zero by about 1e-8."""


class Modes(NamedTuple):
    rates: Complex[np.ndarray, " N"]
    """The real part is exactly 0 for a mode that neither grows nor decays, such as that of a conserved quantity."""
    flow: Float[np.ndarray, "N N"]
    """The matrix of the equation, in balanced units."""
    lift: Float[np.ndarray, "2*n N"]
    """From those units to (U, F)."""


def spatial_modes(end: LocalLaws, r: int) -> Modes:
    """Of the profile equation of a wave, linearised at an end state. They are exp(rate x) times a vector (U, F).

    With z = B^11_2 U, and with U = [A^1_1; B^11_2]^-1 (F_1; z), it reads F' = dg U and z' = A^1_2 U - F_2.
    """
    n = len(end.source)
    to_F = np.eye(n, 2 * n - r)
    to_U = np.linalg.solve(end.profile_matrix(r), np.eye(2 * n - r)[np.r_[:r, n : 2 * n - r]])
    flow = np.vstack([end.dg @ to_U, (end.A[0] @ to_U - to_F)[r:]])
    units = settled_balance(abs(flow))
    flow = rescale(flow, units)
    rates = np.linalg.eigvals(flow).astype(complex)
    floor = CENTRE * abs(rates).max()
    rates = np.where(abs(rates.real) > floor, rates.real, 0) + 1j * np.where(abs(rates.imag) > floor, rates.imag, 0)
    return Modes(rates, flow, np.vstack([to_U, to_F]) * units)


def without_added(rates: np.ndarray, equations: Equations) -> np.ndarray:
    """Spatial rates, less any of the modes that the reduction has added. Rounding splits a multiple one widely."""
    for added in equations.added_rates:
        distances = abs(rates / added - 1)
        if distances.min(initial=np.inf) < 1e-12 ** (1 / (1 + len(equations.added_rates))):
            rates = np.delete(rates, np.argmin(distances))
    return rates


NEUTRAL = 1e-9
"""The search takes growth below this fraction of the largest rate at the same wave number for none."""
ROUNDING = 1e-13
"""The relative error of an end state, of the Jacobians there, and of an eigenvalue of the symbol."""
CANCELLED = 1e-14
"""An entry below this share of the terms that it is summed from is rounding error, and would act as a coupling."""
BEYOND = 1e3
"""The search goes this factor beyond the natural wave numbers, where the rates have long been powers of k."""
SPACING = 0.3
"""Of the samples, in log |k|. Directions lie about half as many radians apart."""
CURVATURE = 2.5
"""A well has a second derivative above this. Where a rate changes from one power of k to another, it is at most 1."""
MAX_WELLS = 24
WELL_ROUNDS = 14
PEAK_ROUNDS = 40
"""Of a pattern search. A well need only show growth, but a peak is reported, so it gets more rounds."""

Chart = Callable[[np.ndarray], np.ndarray]
"""From the coordinates of a search, on the last axis, to k."""


class Waves(NamedTuple):
    state: Int[np.ndarray, " m"]
    k: Float[np.ndarray, "m d"]
    lam: Complex[np.ndarray, " m"]

    def take(self, index: np.ndarray) -> "Waves":
        return Waves(*(part[index] for part in self))

    @staticmethod
    def none(dim: int) -> "Waves":
        return Waves(np.zeros(0, int), np.zeros((0, dim)), np.zeros(0, complex))

    @staticmethod
    def joined(parts: list["Waves"]) -> "Waves":
        return Waves(*map(np.concatenate, zip(*parts)))


class GrowthSearch(NamedTuple):
    growing: Waves
    """Every growing wave that was met. The fastest, if there is any, is at a local maximum of the growth."""
    wells: Waves
    """The least damped wave at the bottom of each well."""


def from_polar(coordinates: np.ndarray) -> np.ndarray:
    """(log |k|, one angle for each further dimension) -> k."""
    k = np.exp(coordinates[..., :1])
    for angle in np.moveaxis(coordinates[..., 1:, None], -2, 0):
        k = np.concatenate([k[..., :-1], k[..., -1:] * np.cos(angle), k[..., -1:] * np.sin(angle)], -1)
    return k


def _normal_form(A0: Float[np.ndarray, "m n n"]) -> tuple[np.ndarray, np.ndarray, int]:
    """Matrices with rows A^0 columns = diag(I, 0), and the size of that I."""
    n = A0.shape[-1]
    if not is_singular(A0[:1])[0]:
        return np.linalg.inv(A0), np.eye(n)[None], n
    row_sizes = abs(A0).max(-1, keepdims=True)
    row_sizes = np.where(row_sizes > 0, row_sizes, 1.0)
    column_sizes = abs(A0 / row_sizes).max(-2, keepdims=True)
    column_sizes = np.where(column_sizes > 0, column_sizes, 1.0)
    left, values, right = np.linalg.svd(A0 / row_sizes / column_sizes)
    rank = int((values[0] > 1e-12).sum())
    if not rank:
        raise HypothesisError("no equation has a time derivative, since `conserved` does not depend on U. Check it.")
    values[:, rank:] = 1
    # Rounding error in place of a 0 would let a constraint seem solvable for an unknown that it does not hold.
    left = np.where(abs(left) > CANCELLED, left, 0.0)
    right = np.where(abs(right) > CANCELLED, right, 0.0)
    return (left / row_sizes).mT / values[..., None], (right / column_sizes).mT, rank


def _transformed(rows: np.ndarray, matrices: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """An entry that cancels is set to 0. At a large k its rounding error would outweigh the terms of lower order."""
    product = rows @ matrices @ columns
    return np.where(abs(product) > CANCELLED * (abs(rows) @ abs(matrices) @ abs(columns)), product, 0.0)


def _balanced_eigenvalues(matrices: np.ndarray) -> np.ndarray:
    """LAPACK does not balance couplings that a large diagonal hides. Two short waves of nearly one speed then seem to
    grow and to decay, by far more than the errors of the entries explain."""
    couplings = abs(matrices) * (1 - np.eye(matrices.shape[-1]))
    units = balance(couplings)
    units = units * balance(rescale(couplings, units))
    return np.linalg.eigvals(rescale(matrices, np.exp2(np.round(np.log2(units)))))


class Dispersion:
    """The waves on some states. `wave_numbers` are the smallest and the largest natural |k|.

    `nudged` holds the laws at states that differ from these by their rounding error, if that is to be counted.
    """

    def __init__(self, laws: LocalLaws, wave_numbers: tuple[float, float], nudged: LocalLaws | None = None) -> None:
        self.wave_numbers = wave_numbers
        self.dim = laws.A.shape[1]
        rows, columns, self.evolving = _normal_form(laws.A0)
        self.reaction = _transformed(rows, laws.dg, columns)
        if laws.dg.any() and np.isfinite(self.reaction).all():
            sizes = abs(np.linalg.eigvals(abs(self.reaction))).max(1)
            self.reaction[(sizes > 0) & (sizes < ROUNDING * sizes.max())] = 0  # that of a cold state
        self.convection = _transformed(rows[:, None], laws.A, columns[:, None])
        self.diffusion = _transformed(rows[:, None, None], laws.viscosity, columns[:, None, None])
        self.reaction_error = 0 * self.reaction if nudged is None else rows @ (nudged.dg - laws.dg) @ columns

    def symbols(self, state: Int[np.ndarray, "..."], k: Float[np.ndarray, "... d"]) -> Complex[np.ndarray, "... n n"]:
        symbols = 1j * np.einsum("...j,...jab->...ab", k, self.convection[state])
        symbols += np.einsum("...jl,...jlab->...ab", k[..., None] * k[..., None, :], self.diffusion[state])
        return symbols - self.reaction[state]

    def rates(
        self, state: Int[np.ndarray, "..."], k: Float[np.ndarray, "... d"], *, quickly: bool = False
    ) -> Complex[np.ndarray, "... m"]:
        """`quickly` serves a search. Whatever then seems to grow is still computed by LAPACK, which is exact where
        the symbol is triangular."""
        shape = np.broadcast_shapes(np.shape(state), k.shape[:-1])
        states = np.broadcast_to(state, shape).ravel()
        every_k = np.broadcast_to(k, (*shape, self.dim)).reshape(-1, self.dim)
        pieces = in_pieces(max(len(states), 1), self.diffusion[0].size)
        of_symbols = self._quick_rates if quickly and self._count == self.evolving else self._rates
        rates = np.concatenate([of_symbols(self.symbols(states[own], every_k[own])) for own in pieces])
        return rates.reshape(*shape, rates.shape[-1])

    def _quick_rates(self, symbols: Complex[np.ndarray, "batch n n"]) -> Complex[np.ndarray, "batch m"]:
        rates = -quick_eigenvalues(self._reduced(symbols))
        if (is_growing := rates.real.max(1) > NEUTRAL / 2 * abs(rates).max(1)).any():
            rates[is_growing] = self._rates(symbols[is_growing])
        return rates

    def _rates(
        self, symbols: Complex[np.ndarray, "batch n n"], eigenvalues: Callable[..., np.ndarray] = np.linalg.eigvals
    ) -> Complex[np.ndarray, "batch m"]:
        if self._count == self.evolving:
            return -eigenvalues(self._reduced(symbols))
        inverses, shift = self._shifted_inverses(symbols)
        values = eigenvalues(inverses)
        return shift - 1 / np.take_along_axis(values, np.argsort(-abs(values))[:, : self._count], 1)

    def _reduced(self, symbols: np.ndarray) -> np.ndarray:
        """With the unknowns eliminated that have no time derivative."""
        m = self.evolving
        if m == symbols.shape[-1]:
            return symbols
        slaved = np.nan_to_num(solve(symbols[:, m:, m:], symbols[:, m:, :m]))
        return symbols[:, :m, :m] - symbols[:, :m, m:] @ slaved

    def _shifted_inverses(self, symbols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Matrices whose eigenvalues are 1 / (shift - lam), or 0; and the shifts."""
        m = self.evolving
        E = np.eye(symbols.shape[-1])[:, :m]
        shift = (1.3 + 0.4j) * abs(symbols[:, :m, :m]).max((1, 2))[:, None] + 1e-300
        return np.nan_to_num(solve(symbols + shift[..., None] * (E @ E.T), E))[:, :m], shift

    @cached_property
    def _count(self) -> int:
        """Of the rates. A constraint such as div u = 0 cannot be solved for its pressure, and takes one away."""
        m = self.evolving
        k = np.sqrt(np.prod(self.wave_numbers)) * np.array([[0.83, 0.59, 0.37]])[:, : self.dim]
        symbols = self.symbols(np.zeros(1, int), k)
        if m == symbols.shape[-1] or not is_singular(symbols[:, m:, m:])[0]:
            return m
        sizes = abs(np.linalg.eigvals(self._shifted_inverses(symbols)[0]))
        return int((sizes > 1e-6 * sizes.max()).sum())

    def exceeds_rounding(self, waves: Waves) -> Bool[np.ndarray, " m"]:
        """Whether each grows by more than the growth changes under errors of the symbol of the size of rounding.

        Where the symbol is nearly defective, that change is as large as the square root of those errors.
        """
        is_growing = waves.lam.real > 0
        for own in in_pieces(len(is_growing), self.diffusion[0].size):
            index = own.start + np.flatnonzero(is_growing[own])
            if len(index):
                is_growing[index] = waves.lam.real[index] > self._rounding_error(waves.take(index))
        return is_growing

    def above_rounding(self, waves: Waves) -> Waves:
        return waves.take(self.exceeds_rounding(waves))

    def _rounding_error(self, waves: Waves) -> np.ndarray:
        k = abs(waves.k)
        sizes = abs(self.reaction[waves.state]) + np.einsum("mj,mjab->mab", k, abs(self.convection[waves.state]))
        sizes += np.einsum("mj,ml,mjlab->mab", k, k, abs(self.diffusion[waves.state]))
        pattern = np.exp(2j * np.pi * np.random.default_rng(0).random(sizes.shape[1:]))
        errors = pattern * (ROUNDING * sizes + abs(self.reaction_error[waves.state]))
        symbols = self.symbols(waves.state, waves.k)
        rates = np.array([self._rates(symbols + turn * errors, _balanced_eigenvalues) for turn in (1, 1j, -1, -1j)])
        changes = abs(rates.real.max(-1) - waves.lam.real).max(0)
        # The eigenvalue solver's own error is relative to the largest rate.
        return 2 * changes + ROUNDING * abs(rates).max((0, 2))

    def widened(self) -> "Dispersion":
        """With a range of |k| that holds the shortest length of every state, in every direction."""
        m = self.evolving
        axes = np.arange(self.dim)
        diffusivities = abs(np.linalg.eigvals(self.diffusion[:, axes, axes, :m, :m]))
        is_diffusing = diffusivities > 1e-12 * diffusivities.max(-1, keepdims=True)
        least = np.where(is_diffusing, diffusivities, np.inf).min(-1)
        speeds, reactions = (
            abs(np.linalg.eigvals(abs(part[..., :m, :m]))).max(-1) for part in (self.convection, self.reaction[:, None])
        )
        wider = copy.copy(self)
        low, high = self.wave_numbers
        wider.wave_numbers = low, max(high, (speeds / least).max(), np.sqrt(reactions / least).max())
        return wider

    def growth(self, state: Int[np.ndarray, "..."], k: Float[np.ndarray, "... d"]) -> Float[np.ndarray, "..."]:
        """The largest real part, or 0 if that is negative or hardly above rounding error."""
        rates = self.rates(state, k)
        waves = Waves(
            np.broadcast_to(state, k.shape[:-1]).ravel(),
            k.reshape(-1, self.dim),
            leading_rates(rates.reshape(-1, rates.shape[-1])),
        )
        is_growing = self.exceeds_rounding(waves).reshape(k.shape[:-1])
        largest = rates.real.max(-1)
        return np.where(is_growing & (largest > NEUTRAL * abs(rates).max(-1)), largest, 0.0)

    def frequencies(self, xi: np.ndarray) -> Float[np.ndarray, " m"]:
        """Im lam of the waves that run along the front with this xi, each once."""
        every = self.rates(np.arange(len(self.convection)), np.append(0, xi)).imag.ravel()
        unit = abs(every).max() or 1.0
        return unit * np.unique((every / unit).round(10))

    def at(self, xi: np.ndarray) -> GrowthSearch:
        """Over every k_1, at one xi."""
        low = self.wave_numbers[0] / BEYOND
        high = self.wave_numbers[1] * BEYOND

        def chart(coordinates: np.ndarray) -> np.ndarray:
            along_the_front = np.broadcast_to(xi, (*coordinates.shape[:-1], len(xi)))
            return np.concatenate([low * np.sinh(coordinates), along_the_front], -1)

        count = int(np.arcsinh(high / low) / SPACING)
        return self._search(chart, [SPACING * (np.arange(-count, count) + 0.5)])

    def everywhere(self, beyond: float = BEYOND, spacing: float = SPACING) -> GrowthSearch:
        """Over every k. Reversing k conjugates lam, so half of the directions suffice."""
        low, high = np.log(self.wave_numbers) + np.log(beyond) * np.array([-1, 1])
        count = round(np.pi / spacing * (2 if self.dim == 2 else 1))
        angles = np.pi / count * np.arange(-1, count + 1 + (self.dim > 2))
        return self._search(from_polar, [np.arange(low, high + spacing, spacing), *[angles] * (self.dim - 1)])

    def _search(self, chart: Chart, axes: list[np.ndarray]) -> GrowthSearch:
        """The first axis is the one along which |k| changes."""
        steps = np.array([axis[1] - axis[0] for axis in axes])
        states, *coordinates = np.meshgrid(np.arange(len(self.convection)), *axes, indexing="ij")
        grid = np.stack(coordinates, -1)
        rates = self.rates(states, chart(grid), quickly=True)
        heights = _log_damping(rates)

        wells = _wells(heights, steps)
        starts = grid[wells]
        own_states = states[wells]
        # The powers of |k| would pull the search out of a well, so their slope is taken away.
        before, after = (np.clip(wells[1] + shift, 0, len(axes[0]) - 1) for shift in (-2, 2))
        rise = heights[wells[0], after, *wells[2:]] - heights[wells[0], before, *wells[2:]]
        slopes = rise / (axes[0][after] - axes[0][before])

        def height(points: np.ndarray) -> np.ndarray:
            own_rates = self.rates(own_states[:, None], chart(points), quickly=True)
            return _log_damping(own_rates) - slopes[:, None] * points[..., 0]

        bottoms = pattern_search(height, starts, steps / 2, WELL_ROUNDS) if len(starts) else starts
        points = np.vstack([bottoms, grid.reshape(-1, len(axes))])
        states = np.append(own_states, states)
        rates = np.vstack([self.rates(own_states, chart(bottoms)), rates.reshape(-1, rates.shape[-1])])
        leading = leading_rates(rates)
        waves = Waves(states, chart(points), leading)
        is_growing = leading.real > NEUTRAL * abs(rates).max(1)
        growing = waves.take(is_growing)
        if is_growing.any():
            fastest = np.flatnonzero(is_growing)[[np.argmax(growing.lam.real)]]
            peak = self._peak(chart, states[fastest], points[fastest], steps, axes[0])
            growing = Waves.joined([peak, growing])
        return GrowthSearch(growing, waves.take(np.arange(len(bottoms))))

    def _peak(self, chart: Chart, state: np.ndarray, start: np.ndarray, steps: np.ndarray, axis: np.ndarray) -> Waves:
        def damping(points: np.ndarray) -> np.ndarray:
            is_inside = (axis[0] <= points[..., 0]) & (points[..., 0] <= axis[-1])
            return np.where(is_inside, -self.rates(state[:, None], chart(points)).real.max(-1), np.inf)

        k = chart(pattern_search(damping, start, steps / 2, PEAK_ROUNDS))
        return Waves(state, k, leading_rates(self.rates(state, k)))


def leading_rates(rates: Complex[np.ndarray, "m n"]) -> Complex[np.ndarray, " m"]:
    return rates[np.arange(len(rates)), np.argmax(rates.real, 1)]


def _log_damping(rates: Complex[np.ndarray, "... n"]) -> Float[np.ndarray, "..."]:
    """A wave that is neutral, or grows, counts as damped at the level of rounding."""
    floor = NEUTRAL * abs(rates).max(-1, keepdims=True) + 1e-300
    return np.log(np.maximum(-rates.real, floor)).sum(-1)


def _wells(heights: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, ...]:
    """The indices of the sharpest wells on a grid, whose first axis runs over the states."""
    sharpness = np.zeros_like(heights)
    for axis, step in enumerate(steps, 1):
        padding = [(1, 1) if other == axis else (0, 0) for other in range(heights.ndim)]
        sharpness = np.maximum(sharpness, np.pad(np.diff(heights, 2, axis), padding) / step**2)
    sharpest_nearby = sharpness
    for axis in range(1, heights.ndim):
        sharpest_nearby = np.max([np.roll(sharpest_nearby, shift, axis) for shift in (-1, 0, 1)], 0)
    found = np.flatnonzero((sharpness > CURVATURE) & (sharpness == sharpest_nearby))
    return np.unravel_index(found[np.argsort(-sharpness.flat[found])][:MAX_WELLS], heights.shape)


def natural_wave_numbers(equations: Equations, laws: LocalLaws) -> tuple[float, float]:
    """The range of |k| in which the terms of the equations compete on these states. Any end states come first."""
    return equations.geometry.wave_numbers(equations, laws)


def end_waves(equations: Equations) -> Dispersion:
    return _end_waves(ByValue(equations))


@lru_cache(maxsize=2)
def _end_waves(key: ByValue[Equations]) -> Dispersion:
    """A verdict asks for them, and then its Evans function."""
    equations = key.tree
    ends = at_ends(equations)
    states = np.stack([equations.left, equations.right])
    weight = equations.weight
    nudged = local(equations, states * (1 + ROUNDING * np.cos(1 + np.arange(equations.n))))
    return Dispersion(ends.weighted(weight), natural_wave_numbers(equations, ends), nudged.weighted(weight))


class EndSpectrum(NamedTuple):
    """Where the essential spectrum of a wave lies, judged from a sample of wave numbers."""

    edge: float
    """Its largest real part."""
    is_on_axis: bool
    """Whether a branch runs along the imaginary axis, as it does where fuel is carried without diffusion."""
    is_conservative: bool
    """Whether all of it does, as for a soliton."""


def end_spectrum(waves: Dispersion) -> EndSpectrum:
    low, high = waves.wave_numbers
    k = np.geomspace(low / BEYOND, high * BEYOND, 61)[:, None, None] * directions(waves.dim)
    rates = waves.rates(np.arange(2)[:, None, None], k)
    is_neutral = abs(rates.real) <= NEUTRAL * abs(rates).max(-1, keepdims=True)
    sizes = np.linalg.norm(k[:, 0], axis=-1)
    is_natural = (low / 2 <= sizes) & (sizes <= 2 * high)
    at_zero = waves.rates(np.arange(2), np.eye(waves.dim)[0] * low / BEYOND**2)
    edge = max(np.where(is_neutral, 0, rates.real).max(), at_zero.real.max())
    return EndSpectrum(float(edge), bool(is_neutral[:, is_natural].any()), bool(is_neutral[:, is_natural].all()))
