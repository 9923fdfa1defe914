"""What is measured once from a profile: its natural scales, the modes that are carried, and the pieces that resolve A.

A `Surveyor` takes these steps in order, and each kind of wave overrides those that differ for it.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..equations.dispersion import EndSpectrum
from ..equations.laws import Frame
from ..equations.linearisation import Linearisation, ViscousVariables
from ..equations.pencils import pairs
from ..equations.thresholds import Passes
from ..profiles.memory import Remembered, memory_of
from ..profiles.narrow import changes_of_laws, probes_along
from ..profiles.profile import Profile
from ..profiles.thresholds import passes_along
from ..subspaces.balancing import rescale
from ..subspaces.problem import choose_orientations
from ..subspaces.solver import Discretisation
from ..subspaces.survey import Coefficients, Kinks, Probes, Survey, survey, with_edges
from ..support.pytrees import pytree
from ..support.tracing import Numbers, detach
from .analytic import working_units

INTERVALS_PER_PIECE = 6
"""Of the profile's mesh, to begin with."""


class Measurements(NamedTuple):
    """It holds no derivative."""

    discretisation: Discretisation
    viscous: ViscousVariables
    scale: float
    """A natural size of lam."""
    wave_number: float
    """A natural size of xi."""
    speeds: np.ndarray
    """The moduli of the characteristic speeds at both ends, as rates for a unit xi. For a wave, one natural speed."""
    speed_unit: float
    """See `PolarPencil.speed`."""
    frame: Frame | None
    units: np.ndarray | None
    """See `Linearisation.units`."""
    spectrum: EndSpectrum | None
    """See `Surveyor.end_spectrum`."""
    base_xi: np.ndarray | None
    """See `ModeCount.base_xi`."""
    passes: Passes | None
    """Of the steps and kinks of the laws."""
    particulars: Any
    """A record of what only this kind of wave measures."""


class NaturalScales(NamedTuple):
    """The natural sizes of lam and of xi, and the `speeds` and `speed_unit` of `Measurements`."""

    lam: float
    xi: float
    speeds: np.ndarray
    speed_unit: float

    @classmethod
    def with_one_speed(cls, lam: float, xi: float) -> "NaturalScales":
        """It is the natural lam over xi."""
        speed = lam / xi
        return cls(lam, xi, np.full((2, 1), speed), speed)


class ModeCount(NamedTuple):
    """For a large lam, so many modes of the limits of the coefficients are `growing` with x, among `order`."""

    growing: int
    order: int
    base_xi: np.ndarray | None = None
    """If they split only for xi != 0, one such xi."""


@pytree
class Adapted(Coefficients):
    """Coefficients that a kind of wave makes from a linearisation, with other unknowns, limits or coordinate."""

    linearisation: Linearisation

    def coordinate_of(self, x: Numbers) -> Numbers:
        """The argument of `terms` that stands for this x of the profile's mesh."""
        return x

    def kinks(self) -> Kinks | None:
        return self.linearisation.kinks()

    def unknowns(self, x: Numbers, rho: Numbers, W: Numbers) -> Numbers:
        """Here x and W are those of the linearisation."""
        return self.linearisation.unknowns(x, rho, W)


def placed(probes: Probes, coefficients: Coefficients) -> Probes:
    """Probes along a profile, in the coordinate of these coefficients."""
    if isinstance(coefficients, Adapted):
        return probes._replace(x=coefficients.coordinate_of(probes.x))
    return probes


def passes_of(profile: Profile) -> Passes | None:
    """A step or a kink whose factor is 0 still counts for a derivative in that factor."""
    equations, curve = detach((profile.shock.equations, profile.curve))
    return passes_along(equations, curve, changes_of_laws(profile.shock.equations, equations))


class Surveyor(ABC):
    """It measures one profile, with plain numbers."""

    def __init__(self, profile: Profile, rtol: float, frame: Frame | None) -> None:
        """Without a `frame`, D is normalised in the user's units unless they are extreme. With one, in natural ones."""
        self.profile = profile
        self.rtol = rtol
        self.frame = frame
        self.equations, self.curve = detach((profile.shock.equations.moved(frame=frame), profile.curve))
        self.transverse = self.equations.dim - 1

    def measurements(self) -> Measurements:
        scales = self.scales
        count = self.count_modes()
        orientations, rank = choose_orientations(count.growing, count.order)
        discretisation = Discretisation(
            halves=self._survey(self.coefficients()),
            orientations=orientations,
            rank=rank,
            rtol=self.rtol,
            softenings=self.softenings(),
            term_sizes=self.term_sizes(),
            smallest_box=self.smallest_box(),
        )
        return Measurements(
            discretisation=discretisation,
            viscous=self.viscous,
            scale=scales.lam,
            wave_number=scales.xi,
            speeds=scales.speeds,
            speed_unit=scales.speed_unit,
            frame=self.frame,
            units=self.linearisation.units,
            spectrum=self.end_spectrum,
            base_xi=count.base_xi,
            passes=self.linearisation.passes,
            particulars=self.particulars(discretisation),
        )

    # The sizes of things.

    @cached_property
    def scales(self) -> NaturalScales:
        return self.natural_scales()

    @abstractmethod
    def natural_scales(self) -> NaturalScales: ...

    @cached_property
    def end_spectrum(self) -> EndSpectrum | None:
        """Where the essential spectrum lies, if the equations do not settle that by their form."""
        return None

    def monomial_sizes(self) -> np.ndarray:
        """The natural size of the factor of each term of the linearisation."""
        of_xi = np.full(self.transverse, self.scales.xi)
        of_products = np.full(len(pairs(self.transverse)), self.scales.xi**2)
        return np.array([1, self.scales.lam, *of_xi, *of_products])

    def term_sizes(self) -> np.ndarray:
        """The same for the terms of the `coefficients`."""
        return self.monomial_sizes()

    def smallest_box(self) -> np.ndarray:
        """Of frequencies, for a table."""
        return np.append(self.scales.lam, np.full(self.transverse, self.scales.xi)) / 2

    # The matrix.

    @cached_property
    def viscous(self) -> ViscousVariables:
        return ViscousVariables.ROWS

    @cached_property
    def typical_terms(self) -> np.ndarray:
        """Of the linearisation in the user's units, at some states. They are its limits, unless it has none."""
        return Linearisation(self.equations, self.curve, self.viscous).limits()

    @abstractmethod
    def count_modes(self) -> ModeCount:
        """It refuses a problem whose ends differ in that."""

    def softenings(self) -> tuple[float, ...]:
        """See `End.softening`."""
        return 1.0, 1.0

    def divisors(self) -> np.ndarray:
        """What the formulation divides each unknown by, at the natural lam."""
        return np.ones(self.typical_terms.shape[-1])

    def passes(self) -> Passes | None:
        """Those of the steps and kinks of the laws that the linearisation follows."""
        return passes_of(self.profile)

    @cached_property
    def linearisation(self) -> Linearisation:
        nominal = np.einsum("mtij,t->ij", abs(self.typical_terms), self.monomial_sizes())
        units = working_units(rescale(nominal, self.divisors()), always=self.frame is not None)
        return Linearisation(self.equations, self.curve, self.viscous, units, self.passes())

    def coefficients(self) -> Coefficients:
        """What the solver carries across its line. `EigenvalueProblem._coefficients` makes the same with tracers."""
        return self.linearisation

    def particulars(self, discretisation: Discretisation) -> Any:
        """See `Measurements.particulars`."""
        return None

    # The pieces.

    @cached_property
    def memory(self) -> Remembered:
        """What the last profile on a track has left. Pieces that do not follow the mesh take a blank one."""
        return memory_of(self.curve)

    def mesh_distances(self, side: int) -> np.ndarray:
        """Of the edges of the profile's mesh on the left (0) or the right (1), falling towards x = 0, without that."""
        distances = (2 * side - 1) * np.asarray(self.curve.edges)
        return np.sort(distances[distances > 0])[::-1]

    def beyond_the_mesh(self, side: int) -> float:
        """How much further A takes to settle on that side."""
        return 0.0

    def first_edges(self, side: int) -> np.ndarray:
        """Falling distances down to 0. They are those of the last profile on a track, or else some of the mesh."""
        distances = self.mesh_distances(side)
        distances[0] += self.beyond_the_mesh(side)
        length = distances[0]
        if self.memory.pieces:
            fractions = self.memory.pieces[side]
        else:
            fractions = np.append(distances[::INTERVALS_PER_PIECE], 0) / length
        return self.with_close_edges(length * fractions, side)

    def with_close_edges(self, distances: np.ndarray, side: int) -> np.ndarray:
        """With those of the mesh that only a derivative needs."""
        close_edges = self.profile.close_edges
        return distances if close_edges is None else with_edges(distances, (2 * side - 1) * close_edges)

    def _survey(self, coefficients: Coefficients) -> tuple[Survey, ...]:
        # A derivative has moved the nodes of the profile since it was solved, but by less than its error.
        if solved := self.memory.solution:
            probes = probes_along(solved.equations, solved.iterate.curve)
        else:
            probes = probes_along(self.equations, self.curve)
        edges = [self.first_edges(side) for side in (0, 1)]
        surveys = survey(coefficients, edges, self.term_sizes(), self.rtol, placed(probes, coefficients))
        # The kinks and the close edges of the next profile lie elsewhere.
        if coefficients.kinks() is None and self.profile.close_edges is None:
            self.memory.pieces = [half.edges / half.edges[0] for half in surveys]
        return surveys
