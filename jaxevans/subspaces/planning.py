"""The segments and the series of a table, chosen from the tolerance and the local size of A.

A table serves a *box* of frequencies: |lam| and each |xi_j| are at most its *radii*. A radius of 0 drops that variable.
In three dimensions a box may lie along one *ray* of xi instead, which needs a far shorter series.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Inexact, Int

from ..numerics.linalg import quick_eigenvalues
from ..numerics.nodes import interpolation, lobatto, spread
from .series import GAUSS_NODES, Series, monomials
from .survey import NODES, Survey, natural_scale, term_norms

Direction = tuple[float, ...] | None
"""A unit vector, of which xi is a multiple. None for a box in all components of xi."""

USUAL_MONOMIALS = 113
SERIES: dict[int, list[tuple[int, ...]]] = {1: [(20,)], 2: [(12, 16), (20, 16)], 3: [(8, 8, 8), (16, 8, 8)]}
"""By the number of variables: a short series, and a longer one for when it would need many more segments."""
MAX_E_FOLDINGS = (11.5, 15)
"""Per segment. With the first, the errors of collocation and of rounding stay near 1e-11. A large rtol allows the
second, with which they are near 1e-9."""
MIXED_TERMS = 1.2
"""A series in several variables omits many terms of each order. Measured: this many more segments make up for it."""
PIECES_PER_SEGMENT = 1.5
"""Gauss collocation has twice the order of the polynomials that the survey resolved."""
END_SLOPES = interpolation(lobatto(NODES), np.array([0.0, 1.0]), 1)
KINK = 1e4
"""The slopes of two polynomials differ by a few hundred times their error. More than this many times is a kink."""


class Box(NamedTuple):
    """A box, and A as a polynomial in the variables that are left on it."""

    radii: Float[np.ndarray, " v"]
    """Those that are not 0."""
    directions: Float[np.ndarray, "transverse v-1"]
    """The variables are lam and i xi @ directions."""
    mix: Float[np.ndarray, "t all"]
    """Each term on the box is this combination of the terms of A."""
    exponents: Int[np.ndarray, "t v"]

    @property
    def sizes(self) -> Float[np.ndarray, " t"]:
        """The largest factor of each term."""
        return monomials(self.exponents, self.radii)

    def terms(self, of_A: Inexact[np.ndarray, "... all N N"]) -> Inexact[np.ndarray, "... t N N"]:
        return np.einsum("ta,...aij->...tij", self.mix, of_A)


def box_of(exponents: Int[np.ndarray, "all 1+transverse"], radii: np.ndarray, ray: Direction) -> Box:
    if ray is not None:
        on_ray, term = np.unique(
            np.column_stack([exponents[:, 0], exponents[:, 1:].sum(1)]), axis=0, return_inverse=True
        )
        mix = (term.ravel() == np.arange(len(on_ray))[:, None]) * monomials(exponents[:, 1:], np.array(ray))
        return Box(radii, np.array(ray)[:, None], mix, on_ray)
    is_left = exponents[:, radii == 0].sum(1) == 0
    directions = np.eye(len(radii) - 1)[:, radii[1:] > 0]
    return Box(radii[radii > 0], directions, np.eye(len(exponents))[is_left], exponents[is_left][:, radii > 0])


class Demand(NamedTuple):
    """How many segments are wanted between each pair of edges of one half line."""

    edges: np.ndarray
    shares: np.ndarray
    floor: np.ndarray
    """The same, were the series exact."""
    scales: np.ndarray
    """Units that balance A there."""
    stretches: Int[np.ndarray, " pieces"]
    """The number of kinks of A that lie further out."""

    def refined(self, refinement: float) -> np.ndarray:
        """They add up to a whole number between two kinks, so that no segment holds one."""
        shares = np.maximum(self.shares * refinement, self.floor)
        totals = np.bincount(self.stretches, shares)
        return shares * (np.ceil(totals) / totals)[self.stretches]


class Plan(NamedTuple):
    box: Box
    series: Series
    demands: list[Demand]
    refinement: float = 1.0

    @property
    def segments(self) -> float:
        return float(sum(round(demand.refined(self.refinement).sum()) for demand in self.demands))

    @property
    def work(self) -> float:
        """The segments, counted more than once if their series is long."""
        return self.segments * max(1, len(self.series.exponents) / USUAL_MONOMIALS)

    def cut(self, half: int) -> tuple[np.ndarray, np.ndarray]:
        """The edges of the segments, as distances that fall to 0, and the units on each segment."""
        demand = self.demands[half]
        shares = demand.refined(self.refinement)
        edges = spread(demand.edges, shares, round(shares.sum()))
        pieces = np.searchsorted(-demand.edges, -(edges[1:] + edges[:-1]) / 2) - 1
        return edges, demand.scales[pieces]


def e_foldings(rtol: float) -> float:
    """Of the fastest mode across one segment. Its growth magnifies the rounding error of the weakest."""
    usual, most = MAX_E_FOLDINGS
    return float(max(np.clip(np.log(rtol / 1e-14), 5, usual), min(np.log(rtol / 3e-13), most)))


def gauss_nodes(rtol: float) -> int:
    """On each segment. They cross its e-foldings with an error far below rtol."""
    return GAUSS_NODES + 2 * (e_foldings(rtol) > MAX_E_FOLDINGS[0])


def plan_table(surveys: tuple[Survey, ...], box: Box, rtol: float) -> Plan:
    def planned(degrees: tuple[int, ...]) -> Plan:
        return Plan(box, Series(degrees), [_demand(survey, box, Series(degrees), rtol) for survey in surveys])

    short, *longer = SERIES[len(box.radii)]
    plan = planned(short)
    if not longer or plan.segments < 1.5 * sum(demand.floor.sum() for demand in plan.demands):
        return plan
    other = planned(longer[0])
    return other if 1.3 * other.segments < plan.segments else plan


def _needed_length(survey: Survey, box: Box, tolerance: float) -> float:
    """The distance beyond which A differs from its limit by less than the tolerance, in the integral."""
    scale = natural_scale(box.terms(survey.limit), box.sizes)
    deviations = term_norms(box.terms(survey.values - survey.limit), scale) @ box.sizes
    deviations = deviations.ravel()
    distances = survey.distances.ravel()
    lost = np.cumsum(np.maximum(deviations[1:], deviations[:-1]) * -np.diff(distances))
    return float(max(distances[np.searchsorted(lost, tolerance)], survey.edges[-2] / 4))


def _fastest_rates(terms: np.ndarray, exponents: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """The spectral radius of A over corners of a box, at each point."""
    corners = np.array([[1, 1, 1], [-1, 1, -1], [1, 1j, 1j]])[: 2 + (len(radii) > 1), : len(radii)]
    matrices = np.einsum("ptij,ct->pcij", terms, monomials(exponents, corners * radii))
    return np.abs(quick_eigenvalues(matrices)).max((1, 2))


def _has_kinks(survey: Survey, box: Box, first: int, scales: np.ndarray) -> np.ndarray:
    """Between the pieces from the first on. The survey closes in on any kink that does not lie on one of its edges."""
    lengths = survey.lengths[first:]
    slopes = box.terms(np.einsum("en,pntij->eptij", END_SLOPES, survey.values[first:])) / lengths[:, None, None, None]
    changes = term_norms(slopes[0, 1:] - slopes[1, :-1], scales[1:]) @ box.sizes
    sizes = term_norms(box.terms(survey.values[first + 1 :, 0]), scales[1:]) @ box.sizes
    shorter = np.minimum(lengths[1:], lengths[:-1])
    return changes * shorter**2 > KINK * (survey.errors.max() + 1e-13) * np.maximum(1, shorter * sizes)


def _demand(survey: Survey, box: Box, series: Series, rtol: float) -> Demand:
    length = _needed_length(survey, box, rtol / 20)
    first = int(np.searchsorted(-survey.edges, -length, side="right")) - 1
    edges = np.append(length, survey.edges[first + 1 :])
    starts_and_middles = survey.values[first:, [0, NODES // 2]].reshape(-1, *survey.limit.shape)
    terms = box.terms(np.concatenate([starts_and_middles, survey.values[-1:, -1]]))

    def per_piece(densities: np.ndarray) -> np.ndarray:
        return np.max([densities[:-1:2], densities[1::2], densities[2::2]], 0) * -np.diff(edges)

    rates = _fastest_rates(terms, box.exponents, box.radii)
    for_the_profile = -np.diff(edges) / survey.lengths[first:] / PIECES_PER_SEGMENT
    floor = np.maximum(per_piece(rates) / e_foldings(rtol), for_the_profile)

    # Cauchy's estimate: if the propagator grows by a further exp(G) on a box that is larger by t^(1 / degree), then the
    # omitted terms are below exp(G) / t. Each G gives a step that meets the tolerance, and the longest wins.
    degrees = np.array(series.degrees)
    densities = np.full(len(terms), np.inf)
    for growth in (0.4 * degrees[0], 0.9 * degrees[0]):
        larger = box.radii * (np.exp(growth) * 10 / rtol) ** (1 / (degrees + 1))
        extra_rates = np.maximum(_fastest_rates(terms, box.exponents, larger) - rates / 2, 0)
        densities = np.minimum(densities, extra_rates / growth)
    shares = per_piece(densities) * (MIXED_TERMS if len(box.radii) > 1 else 1)
    shares *= max(1, shares.sum() / 30) ** (1 / degrees[0])  # the errors of the segments add up
    scales = natural_scale(terms[1::2], box.sizes)
    stretches = np.append(0, np.cumsum(_has_kinks(survey, box, first, scales)))
    return Demand(edges, np.maximum(shares, floor), floor, scales, stretches)
