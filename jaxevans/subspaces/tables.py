"""Tables: the propagator of each segment of the line as a polynomial in the frequency, for one box of frequencies.

A frequency then costs, for each segment, one sum of a series, one small product and one Gram-Schmidt. That is far less
than Riccati steps, but the segments must be short beside 1 / |A|, and the table must first be built.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Inexact

from ..numerics.nodes import gauss
from ..support.progress import report
from ..support.tracing import padded_size
from ..support.workers import each
from .balancing import rescale
from .crossings import ByTables
from .kernels import Table
from .planning import Plan, gauss_nodes
from .problem import End
from .series import expand, monomials
from .survey import Survey

MAX_SEGMENTS = 1000
MAX_BYTES = 100_000_000
"""A larger table does not repay its building, so Riccati steps serve instead."""
REFINEMENTS = 5
SHORTER = (0.8, 0.7, 0.6, 0.5)
"""Where fast modes make the segments short, a series may do with one of these shares of its degree in lam."""
OMITTED = 0.02
"""The part of rtol that the omitted terms of such a series may then take."""
AT_ONCE = 4
"""Segments that one thread expands together."""
SMALLEST_CAPACITY = 128
"""Tables are filled up to this many segments, or to a power of 2, so that compiled programs have few shapes."""


class Propagators(NamedTuple):
    """Of one half line, in variables that are divided by the radii of the box."""

    coefficients: Inexact[np.ndarray, "segments monomials N N"]
    """Each takes solutions in its own segment's units, and gives them in those of the next."""
    length: float
    first_scale: Float[np.ndarray, " N"]
    last_scale: Float[np.ndarray, " N"]


class Builder(NamedTuple):
    """What all tables of one problem share. It holds numbers alone, so a callback can build tables without JAX."""

    surveys: tuple[Survey, ...]
    ends: tuple[End, ...]
    rtol: float

    @property
    def split(self) -> int:
        return self.ends[0].pencil.split

    @property
    def order(self) -> int:
        return self.ends[0].order

    def can_build(self, plan: Plan) -> bool:
        size = plan.segments * len(plan.series.exponents) * self.order**2 * 8
        return plan.segments <= MAX_SEGMENTS and size <= MAX_BYTES

    def build(self, plan: Plan) -> tuple[ByTables, ...] | None:
        """The tables of both halves, with segments shortened until they pass their check. None if they never do."""
        for _ in range(REFINEMENTS):
            if not self.can_build(plan):
                break
            report(f"tabulating {plan.segments:,.0f} segments for |lam| <= {plan.box.radii[0]:g}")
            halves = [self._propagators(plan, half) for half in range(2)]
            omissions = [plan.series.outermost, *(plan.series.beyond(share) for share in SHORTER)]
            left, right = (_truncation_errors(plan, half, self.ends[0].rank, omissions) for half in halves)
            error, *of_shorter = left + right
            # The check overstates the error, and carries the rounding of each segment.
            rounding = 3e-14 * plan.segments
            excess = error / (2 * self.rtol + rounding)
            if excess <= 1:
                harmless = [
                    own for own, error in zip(omissions[1:], of_shorter) if error < OMITTED * self.rtol + rounding
                ]
                terms = min([len(plan.series.exponents), *(int((~own).sum()) for own in harmless)])
                capacity = padded_size(max(len(half.coefficients) for half in halves), SMALLEST_CAPACITY)
                return tuple(self._crossing(plan, index, half, capacity, terms) for index, half in enumerate(halves))
            plan = plan._replace(refinement=plan.refinement * min(2.0, 1.1 * excess ** (1 / 7)))
        return None

    def _propagators(self, plan: Plan, half: int) -> Propagators:
        sign = self.ends[half].sign
        adjoint = self.ends[half].adjoint
        edges, scales = plan.cut(half)
        lengths = -np.diff(edges)
        nodes = gauss_nodes(self.rtol)
        distances = edges[:-1, None] - lengths[:, None] * gauss(nodes)[0]

        def some_segments(first: int) -> np.ndarray:
            own = slice(first, first + AT_ONCE)
            terms = plan.box.terms(self.surveys[half].terms_at(distances[own].ravel()))
            terms = terms.reshape(-1, nodes, *terms.shape[1:])
            factors = sign * lengths[own, None, None, None, None] * plan.box.sizes[:, None, None]
            terms = factors * rescale(terms, scales[own, None, None])
            return expand(plan.series, plan.box.exponents, terms.mT if adjoint else terms, self.split)

        coefficients = np.concatenate(each(some_segments, range(0, len(lengths), AT_ONCE)))
        # The first `split` rows of A vanish at frequency 0. They are divided by rho, so they must hold no rounding.
        constant = coefficients[:, 0].mT if adjoint else coefficients[:, 0]
        constant[:, : self.split] = np.eye(self.order)[: self.split]
        scales = 1 / scales if adjoint else scales
        coefficients[:-1] *= (scales[:-1] / scales[1:])[:, None, :, None]
        return Propagators(coefficients, float(edges[0]), scales[0], scales[-1])

    def _crossing(self, plan: Plan, half: int, propagators: Propagators, capacity: int, terms: int) -> ByTables:
        """The monomials go by rising powers of lam, and only the first `terms` are kept."""
        order = np.argsort(plan.series.exponents[:, 0], kind="stable")
        coefficients = propagators.coefficients[:, order[:terms]]
        exponents = plan.series.exponents[order]
        if np.iscomplexobj(coefficients):
            terms *= 2
            parts = np.stack([coefficients.real, coefficients.imag], 2)
            coefficients = parts.reshape(len(parts), terms, self.order, self.order)
            exponents = np.array([(*power, of_i) for power in exponents for of_i in (0, 1)])
        filled = np.zeros((capacity, len(exponents), self.order, self.order))
        filled[: len(coefficients), :terms] = coefficients
        counts = np.array(len(coefficients)), np.array(terms)
        table = Table(filled, *counts, tuple(map(tuple, exponents.tolist())), self.split)
        # The table's rho is relative to the box, so the units of the first rows make up for that.
        factor = plan.box.radii.sum() ** (1 if self.ends[half].adjoint else -1)
        units = np.where(np.arange(self.order) < self.split, factor, 1.0)
        return ByTables(
            table=table,
            radii=plan.box.radii,
            length=np.array(propagators.length),
            first_scale=units * propagators.first_scale,
            last_scale=units * propagators.last_scale,
            directions=plan.box.directions,
        )


def _truncation_errors(plan: Plan, propagators: Propagators, rank: int, omissions: list[np.ndarray]) -> np.ndarray:
    """The effect of leaving out each of these sets of monomials, on frames carried at the corners of the box.

    Those that the series lacks are smaller than its outermost. The frames start in general position, so this needs no
    basis at the ends.
    """
    quarter_turns = np.outer([0, 1, -1, 0.5, 0, 1, -1, -0.5], [1, 0, 0]) + np.outer([1] * 4 + [-1] * 4, [0, 1, 1])
    quarter_turns[1::2, 2] *= -1
    corners = np.exp(0.5j * np.pi * quarter_turns[:, : len(plan.box.radii)])
    whole = monomials(plan.series.exponents, corners)
    factors = np.stack([whole, *(whole * ~omitted for omitted in omissions)])

    order = len(propagators.first_scale)
    frames = np.random.default_rng(0).normal(size=(order, rank))
    log_volumes = np.zeros(factors.shape[:2])
    with np.errstate(all="ignore"):
        for segment in propagators.coefficients:
            frames, triangles = np.linalg.qr(np.tensordot(factors, segment, 1) @ frames)
            diagonals = triangles.diagonal(0, -2, -1)
            frames = frames * (diagonals / abs(diagonals))[..., None, :]
            log_volumes += np.log(abs(diagonals)).sum(-1)
        overlaps = frames[0].conj().mT @ frames[1:]
        tilts = abs(frames[1:] - frames[0] @ overlaps).max((1, 2, 3))
        growths = abs(np.log(np.linalg.det(overlaps)) + log_volumes[1:] - log_volumes[0]).max(1)
    return np.nan_to_num(tilts + growths, nan=np.inf)
