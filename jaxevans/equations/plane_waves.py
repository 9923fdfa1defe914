"""Plane waves exp(lam t + nu x) on an end state, with a complex *spatial rate* nu; and its absolute spectrum.

A fixed number of the rates at each lam, those with the larger real parts, belong to waves that come *from the left*.
The *absolute spectrum* is where the last of those has the real part of the first of the others. It ends in *double
roots*, where two rates are equal. One is *pinched* if they come from opposite sides, and then a local perturbation
grows at its lam wherever it is watched from.

A *part* is one of the groups of groups.py. Its rates may cross those of another part without feeling them, so a
question about double roots is put to each part by itself.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex
from scipy import linalg

from ..numerics.minima import highest
from ..subspaces.balancing import rescale, settled_balance
from .dispersion import CENTRE, ROUNDING, Dispersion, spatial_modes, without_added
from .groups import split, with_indirect
from .hypotheses import is_singular
from .laws import Equations, LocalLaws, at_ends
from .linearisation import Linearisation
from .pencils import flux_monomials

WAVE_NUMBERS = np.append(0, np.geomspace(1e-3, 1e2, 90))
"""Relative to the natural wave number of a state."""
NEUTRAL_GROWTH = 1e-10
"""Growth below this share of the natural lam is none."""
FAR_RIGHT = 1e4
"""A lam at which the rates from the two sides are apart, relative to the natural one."""
PINCHING_STEPS = 300
"""The rates that meet in a root are followed in this many steps, until lam is far to the right."""
MEETING = 1.5
"""Beside a root, the rates that meet in it are at most this many times as far from it as the nearest."""
SEPARATIONS = np.union1d(np.geomspace(1e-4, 0.1, 10), np.geomspace(0.1, 20, 50))
"""Of two rates on the absolute spectrum, relative to the natural wave number."""
SEPARATION_TOLERANCE = 1e-3
"""The share of a separation by which the two rates may miss it."""
LARGEST_ORDER = 16
"""Of a first-order system whose absolute spectrum is computed. The eigenvalue problems have its square as theirs."""


class Subsystem(NamedTuple):
    """Some of the equations, and as many unknowns."""

    rows: np.ndarray
    columns: np.ndarray

    def of(self, laws: LocalLaws) -> LocalLaws:
        """Only what a plane wave feels is cut down."""
        vectors = {name: getattr(laws, name)[..., self.rows] for name in ("conserved", "flux", "source")}
        entries = ..., self.rows[:, None], self.columns
        matrices = {name: getattr(laws, name)[entries] for name in ("A0", "A", "viscosity", "dg")}
        return laws._replace(**vectors, **matrices)


class PlaneWaves:
    """Those of one end state, in the frame of the wave and at one xi."""

    def __init__(
        self, equations: Equations, side: int, xi: np.ndarray | None = None, subsystem: Subsystem | None = None
    ) -> None:
        self.equations = equations.moved(weight=None)
        self.side = side
        self.xi = np.zeros(equations.dim - 1) if xi is None else xi
        self.subsystem = subsystem or Subsystem(np.arange(equations.n), np.arange(equations.n))
        self._laws = self.subsystem.of(at_ends(self.equations).at([side]))
        hyperbolic = int((self.subsystem.rows < equations.hyperbolic).sum())
        self.wave_number = _natural_wave_number(self._laws, hyperbolic)
        self.evolves = bool(self._laws.A0.any())
        """Whether it has a time derivative. If not, it has rates nu but no lam."""
        sizes = abs(self.lam(self.wave_number * np.exp([0.3j, 1.2j]))) if self.evolves else np.ones(1)
        self.scale = float(sizes.max()) or 1.0
        """A natural lam."""

    @cached_property
    def _dispersion(self) -> Dispersion:
        return Dispersion(self._laws, (self.wave_number, self.wave_number))

    def faster(self, extra_speed: float) -> "PlaneWaves":
        equations = self.equations.moved(speed=np.array(self.equations.speed + extra_speed))
        return PlaneWaves(equations, self.side, self.xi, self.subsystem)

    def lam(self, nu: Complex[np.ndarray, "..."]) -> Complex[np.ndarray, "... m"]:
        k = np.concatenate([-1j * nu[..., None], np.broadcast_to(self.xi, (*nu.shape, len(self.xi)))], -1)
        return self._dispersion.rates(np.array(0), k)

    def fastest(self, weight: float) -> tuple[complex, complex]:
        """Of the waves that are bounded when multiplied by exp(weight x): nu and lam of the one that grows most."""
        k = self.wave_number * (np.union1d(-WAVE_NUMBERS, WAVE_NUMBERS) if self.xi.any() else WAVE_NUMBERS)

        def growth(places: np.ndarray) -> np.ndarray:
            return np.nan_to_num(self.lam(1j * places[:, 0] - weight).real.max(1), nan=-np.inf)

        place = highest(growth, [k])
        nu = complex(-weight, 0.0 if place is None else place[0])
        return nu, complex(max(self.lam(np.array(nu)), key=lambda lam: lam.real))

    def is_shortest(self, nu: complex) -> bool:
        """Whether `fastest` has found this wave at the end of its search, so that shorter ones grow faster still."""
        return abs(nu.imag) > WAVE_NUMBERS[-2] * self.wave_number

    @property
    def is_unstable(self) -> bool:
        return self.fastest(0.0)[1].real > NEUTRAL_GROWTH * self.scale

    @cached_property
    def influence(self) -> tuple[np.ndarray, Bool[np.ndarray, "n n"]]:
        """The unknown that each equation determines; and whether it acts on that of another, by way of any others."""
        from scipy.sparse import csgraph, csr_array

        laws = self._laws.at(0)
        sizes = self.scale * abs(laws.A0) + abs(laws.dg)
        k = abs(np.append(self.wave_number, self.xi))
        sizes += np.tensordot(k, abs(laws.A), 1) + np.tensordot(np.outer(k, k), abs(laws.viscosity), 2)
        is_felt = sizes > ROUNDING * np.minimum.outer(sizes.max(1), sizes.max(0))
        unknowns = csgraph.maximum_bipartite_matching(csr_array(is_felt), "column")
        if (unknowns < 0).any():
            return np.arange(len(sizes)), np.ones(sizes.shape, bool)
        return unknowns, with_indirect(is_felt[:, unknowns].T)

    def parts(self, *, joins_driven: bool = False) -> list["PlaneWaves"]:
        """Those that have a time derivative. If it `joins_driven`, equations that act one way stay together too."""
        unknowns, acts_on = self.influence
        groups = split(acts_on | acts_on.T if joins_driven else acts_on).members
        if len(groups) == 1:
            return [self]
        subsystems = [Subsystem(rows, unknowns[rows]) for rows in groups]
        evolving = [subsystem for subsystem in subsystems if subsystem.of(self._laws).A0.any()]
        return [PlaneWaves(self.equations, self.side, self.xi, subsystem) for subsystem in evolving]

    def drives(self, first: "PlaneWaves", second: "PlaneWaves") -> bool:
        """Whether one of its parts acts on another."""
        _, acts_on = self.influence
        return bool(acts_on[first.subsystem.rows[0], second.subsystem.rows[0]])

    def _pencil(self) -> tuple[np.ndarray, np.ndarray]:
        """The rates nu are the eigenvalues of the first plus lam times the second."""
        n, r = self.equations.n, self.equations.hyperbolic
        rows = self.subsystem.rows
        kept = np.append(rows, n - r + rows[rows >= r])  # each equation has its flux in W, and a viscous one its z
        terms = Linearisation(self.equations, np.asarray).limits()[self.side][:, kept[:, None], kept]
        constant = np.tensordot(flux_monomials(np.zeros(1, complex), self.xi[None])[0], terms, 1)
        units = settled_balance(abs(constant) + self.scale * abs(terms[1]))
        if not self.xi.any():
            constant = constant.real
        return rescale(constant, units), rescale(terms[1], units)

    def nu(self, lam: Complex[np.ndarray, " m"]) -> Complex[np.ndarray, "m N"]:
        """By falling real part."""
        constant, slope = self._pencil()
        return -np.sort(-np.linalg.eigvals(constant + lam[:, None, None] * slope).astype(complex))

    @property
    def from_the_left(self) -> int:
        """The number of rates that come from the left."""
        return int((self.nu(np.array([FAR_RIGHT * self.scale + 0j])).real > 0).sum())

    @cached_property
    def well_posed_weights(self) -> tuple[float, float]:
        """The ends of the gap between the rates from the two sides, for a large lam, as weights.

        It ends early where lam(nu) has a pole, as it does for u_xxt or a constraint. No weight may pass that.
        """
        end = at_ends(self.equations).at(self.side)
        if is_singular(end.profile_matrix(self.equations.hyperbolic)):  # the poles are the same in every frame
            return self.faster(0.37 * self.scale / self.wave_number).well_posed_weights
        rates = without_added(self.nu(np.array([FAR_RIGHT * self.scale + 0j]))[0], self.equations).real
        return -rates[rates > 0].min(initial=np.inf), -rates[rates < 0].max(initial=-np.inf)

    def origins(self, lam: complex, nu: complex, multiplicity: int) -> set[int]:
        """The sides, 0 and 1, that the rates which meet there come from. They are followed as lam moves right."""
        from scipy.optimize import linear_sum_assignment

        # The path leans a little, so that it meets no other double root on the real axis.
        path = lam + self.scale * np.geomspace(1e-7, FAR_RIGHT, PINCHING_STEPS) * np.exp(0.01j)
        rates = self.nu(path)
        distances = abs(rates[0] - nu)
        meeting = np.flatnonzero(distances <= MEETING * np.sort(distances)[:multiplicity].max(initial=0))
        for old, new in zip(rates, rates[1:]):
            meeting = linear_sum_assignment(abs(old[:, None] - new) ** 2)[1][meeting]
        return set((meeting >= self.from_the_left).astype(int).tolist())

    def is_pinched(self, lam: complex, nu: complex) -> bool:
        return self.origins(lam, nu, multiplicity=2) == {0, 1}

    def intruders(self) -> list[tuple[complex, np.ndarray]]:
        """The rates at lam = 0 that decay towards this end of the line, although they grow there for a large lam.

        Each comes with the unknowns of its part.
        """
        found = []
        for part in self.parts():
            (rates,) = part.nu(np.zeros(1, complex))
            rates = rates[: part.from_the_left] if self.side else rates[part.from_the_left :]
            decays = (2 * self.side - 1) * rates.real < -CENTRE * part.wave_number
            found += [(rate, part.subsystem.columns) for rate in rates[decays]]
        return found

    def absolute_spectrum(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """Differences of the imaginary parts of the two rates, and the lam at which they have each."""
        constant, slope = self._pencil()
        count = self.from_the_left
        separations = self.wave_number * SEPARATIONS
        if not 0 < count < len(constant) <= LARGEST_ORDER:
            return separations[:0], []
        one = np.eye(len(constant))
        # The eigenvalues of these are the differences of all pairs of rates.
        of_constant, of_slope = (np.kron(term, one) - np.kron(one, term) for term in (constant, slope))
        found = []
        for separation in separations:
            with np.errstate(all="ignore"):
                lam = linalg.eigvals(1j * separation * np.eye(one.size) - of_constant, of_slope, check_finite=False)
            lam = lam[abs(lam) < FAR_RIGHT * self.scale]
            # Without dissipation more than two rates may have that real part, so any pair of them serves.
            rates = self.nu(lam)
            tolerance = SEPARATION_TOLERANCE * separation
            middle = rates.real[:, None, count - 1 : count + 1]
            is_middle = abs(rates.real[..., None] - middle).max(-1) < tolerance
            is_apart = abs(rates[:, :, None] - rates[:, None] - 1j * separation) < tolerance
            found.append(lam[(is_apart & is_middle[:, :, None] & is_middle[:, None]).any((1, 2))])
        return separations, found


def _natural_wave_number(laws: LocalLaws, hyperbolic: int) -> float:
    """That of the slowest rate of a steady perturbation, in a frame in which there are any."""
    for extra_speed in (0.0, np.pi):
        end = laws.faster(extra_speed).at(0)
        if not is_singular(end.profile_matrix(hyperbolic)):
            rates = abs(spatial_modes(end, hyperbolic).rates)
            if rates.any():
                return float(np.exp(np.log(rates[rates > 0]).mean()))
    return 1.0
