"""The *misfit* of a curve of V: the weighted defects of the profile equation and of all its conditions.

The weights make the sum of the squares an integral without units, so that it does not depend on the mesh.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..equations.laws import Equations, LocalLaws, local
from ..numerics.least_squares import Factors, Rows, factorise, solve
from ..numerics.nodes import gauss
from ..support.tracing import AnyArray, Numbers, array_module, is_traced
from . import collocation
from .curves import DEGREE, NODE_SLOPES, Scales, is_middle
from .domains import EndConditions
from .phases import Phase
from .refinement import EquationsAt, Iterate
from .steps import Blur, Kicks

SMALLEST_RANGE = 1e-3
"""A component that varies less than this part of the size at which it would matter is measured against that part."""
MISFIT_PER_DAMPING = 100
DAMPING_PER_ERROR = 30
"""The damping holds back steps along a symmetry, whose singular value is as small as the misfit or the error."""


class Extent(NamedTuple):
    """The size of a profile."""

    of_V: Float[AnyArray, " 2*n"]
    length: Numbers
    """Over which it changes by its range, where it is steepest."""


def extent_of(equations: Equations, at: Iterate) -> Extent:
    n = equations.n
    curve = at.curve
    nodes = np.asarray(curve.nodes)
    U = nodes[..., :n].reshape(-1, n)
    ranges = np.ptp(U, axis=0)
    ranges = np.where(ranges > 1e-13 * ranges.max(), ranges, 0.0)
    U = np.where((ranges == 0) & (abs(U) < 1e-13 * ranges.max()), 0.0, U)  # rounding error would act as a coupling
    ranges = np.maximum(ranges, at.domain.least_ranges(ranges))
    slopes = abs(collocation.gauss_slopes(curve.edges, nodes))[..., :n].max((0, 1))
    with np.errstate(divide="ignore", over="ignore"):
        length = min(float(ranges.max() / slopes[np.argmax(ranges)]), at.domain.longest)

    # The size of each row's terms. A component that hardly varies takes the size at which it would matter in a row.
    laws = local(equations, U[:: len(U) // 399 + 1])
    coupling = (abs(laws.A[:, 0]) + abs(laws.viscosity[:, 0, 0]) / length + abs(laws.dg) * length).max(0)
    with np.errstate(divide="ignore", invalid="ignore"):
        natural = np.where(coupling * (coupling @ ranges)[:, None] > 0, (coupling @ ranges)[:, None] / coupling, np.inf)
    natural = np.where(np.isfinite(natural.min(0)), natural.min(0), ranges.max())
    ranges = np.where(ranges > 1e-6 * natural, np.maximum(ranges, SMALLEST_RANGE * natural), natural)
    if at.least_ranges is not None:
        ranges = np.maximum(ranges, at.least_ranges)
    transport = (abs(laws.A[:, 0]) + abs(laws.viscosity[:, 0, 0]) / length).max(0) @ ranges
    return Extent(np.append(ranges, np.maximum(transport, abs(laws.source).max(0) * length)), length)


class MisfitWeights(NamedTuple):
    """Its weights, none of which depends on the mesh. They are the `Conditions` of the general problem."""

    extent: Extent
    units: Float[AnyArray, " k"]
    boundary: EndConditions
    on_value: Float[AnyArray, "phases 2*n"]
    """The phase conditions are on_value V(0) + on_slope V'(0) = on_mean (V_- + V_+) / 2 + targets."""
    on_slope: Float[AnyArray, "phases 2*n"]
    on_mean: Float[AnyArray, "phases 2*n"]
    targets: Float[AnyArray, " phases"]
    at_steps: Blur | Kicks | None = None
    """What is done where the laws have a step. See steps.py."""

    @classmethod
    def of(cls, at: Iterate, phases: list[Phase], extent: Extent, units: np.ndarray) -> "MisfitWeights":
        on_value, on_slope, on_mean = np.zeros((3, len(phases), len(extent.of_V)))
        for index, (component, value, is_midway) in enumerate(phases):
            weight = 1 / extent.of_V[component]
            if value is None:
                on_slope[index, component] = weight * extent.length
            else:
                on_value[index, component] = weight
                on_mean[index, component] = weight * is_midway
        targets = on_value.sum(1) * [phase.target({}) for phase in phases]
        return cls(extent, units, at.domain.boundary(at.curve, *extent), on_value, on_slope, on_mean, targets)

    @property
    def scales(self) -> Scales:
        return Scales(self.extent.of_V)

    def with_targets(self, targets: Numbers) -> "MisfitWeights":
        return self._replace(targets=targets * self.on_value.sum(1))

    def filled(self, intervals: int) -> "MisfitWeights":
        return self

    def _quadrature(self, edges: Numbers) -> Float[AnyArray, "M degree"]:
        return ((edges[1:] - edges[:-1])[:, None] / self.extent.length * gauss(DEGREE)[1]) ** 0.5

    def _row_weights(self, edges: Numbers) -> Float[AnyArray, "M degree 2*n"]:
        of_V, length = self.extent
        of_F = of_V[len(of_V) // 2 :]
        weights = self._quadrature(edges) * self.boundary.emphasis(edges)[:, None]
        return weights[..., None] / array_module(self).append(of_F, of_F / length)

    def forcing(self, edges: Numbers, nodes: Numbers) -> Float[AnyArray, "M degree*2*n"]:
        """Defects in general position that move with the profile, and are the same on any mesh."""
        of_V, length = self.extent
        mixture = np.random.default_rng(0).normal(size=(len(of_V), len(of_V)))
        slopes = collocation.gauss_slopes(edges, nodes) * length / of_V
        return (self._quadrature(edges)[..., None] * (slopes @ mixture)).reshape(len(nodes), -1)

    def step_weights(self, edges: Numbers) -> Float[AnyArray, "M 2*n"]:
        """At the start of each interval. They make the sum of the squares of a step an integral too."""
        return ((edges[1:] - edges[:-1])[:, None] / self.extent.length) ** 0.5 / self.extent.of_V

    def _phase_rows(self, edges: Numbers) -> Float[AnyArray, "M phases nodes 2*n"]:
        """Zero but on the interval that starts at x = 0."""
        slopes = NODE_SLOPES[0] / (edges[1:] - edges[:-1])[:, None]
        on_nodes = np.eye(DEGREE + 1, 1) * self.on_value[:, None] + slopes[:, None, :, None] * self.on_slope[:, None]
        return is_middle(edges)[:, None, None, None] * on_nodes

    def kicked(self, equations: Equations, nodes: Numbers) -> Numbers:
        return nodes if self.at_steps is None else self.at_steps.nodes(equations, nodes)

    def laws(self, equations: Equations, edges: np.ndarray, nodes: np.ndarray) -> LocalLaws:
        """The `laws_on_mesh`, for plain numbers."""
        nodes = self.kicked(equations, nodes)
        laws = collocation.laws_on_mesh(equations, edges, nodes)
        return laws if self.at_steps is None else self.at_steps.laws(equations, edges, nodes, laws)

    def defects(self, equations: Equations, edges: Numbers, nodes: Numbers, known: LocalLaws | None = None) -> Rows:
        """With zeros in the rows that damp the step. The `laws_on_mesh` may be `known` already."""
        xp = array_module(equations, edges, nodes, self)
        M, _, m = nodes.shape
        if known is None and self.at_steps and not is_traced(equations, edges, nodes):
            known = self.laws(equations, edges, nodes)
        nodes = self.kicked(equations, nodes)
        rows, flux, source = collocation.defects(equations, edges, nodes, known)
        first, last = self.boundary.defects(equations, edges, nodes, flux[1:], source[1:])
        midway = self.on_mean[:, : equations.n] @ (equations.left + equations.right) / 2
        wanted = is_middle(edges)[:, None] * (midway + self.targets)
        phases = (self._phase_rows(edges) * nodes[:, None]).sum((2, 3)) - wanted
        return Rows(
            first=xp.append(first, np.zeros(len(self.units))),
            intervals=xp.concatenate([(self._row_weights(edges) * rows).reshape(M, -1), phases, np.zeros((M, m))], 1),
            last=last,
        )

    def equation_jacobian(self, equations: Equations, edges: Numbers, laws: LocalLaws) -> Numbers:
        """Of the rows of the profile equation on each interval, in its nodes, from the `laws_on_mesh`."""
        parts = collocation.jacobian_parts(equations, edges, laws, len(self.extent.of_V))
        jacobians = collocation.interval_jacobians(parts * self._row_weights(edges)[..., None, None])
        return equations.geometry.released_jacobians(edges, jacobians)

    def jacobian(
        self,
        of_equation: Numbers,
        of_boundary: tuple[Numbers, Numbers],
        in_numbers: Rows,
        edges: Numbers,
        damping: Numbers,
    ) -> Rows:
        """The whole of it, with rows that ask for a short step."""
        xp = array_module(of_equation, of_boundary, in_numbers, edges, self, damping)
        M, _, columns = of_equation.shape
        m = len(self.extent.of_V)
        k = len(self.units)
        phases = self._phase_rows(edges).reshape(M, len(self.targets), columns)
        damped = damping * self.step_weights(edges)[..., None] * np.eye(m, columns)
        first, last = of_boundary
        intervals = xp.concatenate([of_equation, phases, damped], 1)
        in_nodes = Rows(
            first=xp.vstack([first, np.zeros((k, m))]),
            intervals=intervals if self.at_steps is None else self.at_steps.jacobian(intervals),
            last=last,
        )
        in_numbers = in_numbers._replace(first=in_numbers.first + damping * np.eye(m + k, k, -m) / self.units)
        return Rows(*(xp.concatenate(parts, -1) for parts in zip(in_nodes, in_numbers))) if k else in_nodes

    def traced_factors(
        self, equations_at: EquationsAt, edges: Numbers, nodes: Numbers, values: Numbers, tolerance: Numbers
    ) -> Factors:
        def twice(values: Numbers) -> tuple[Rows, Rows]:
            defects = self.defects(equations_at(values), edges, nodes)
            return defects, defects

        in_numbers, defects = jax.jacfwd(twice, has_aux=True)(values)
        damping = jnp.maximum(defects.norm() / MISFIT_PER_DAMPING, DAMPING_PER_ERROR * tolerance)
        equations = equations_at(values)
        of_equation = self.equation_jacobian(equations, edges, collocation.laws_on_mesh(equations, edges, nodes))
        jacobian = self.jacobian(of_equation, self.boundary.jacobian(equations, nodes), in_numbers, edges, damping)
        return factorise(jacobian, nodes.shape[-1], self.boundary.sums(edges))

    def correction(
        self, equations: Equations, edges: Numbers, nodes: Numbers, factors: Factors
    ) -> tuple[Numbers, Numbers, Numbers]:
        defects = self.defects(equations, edges, nodes)
        change, shift = solve(factors, defects, nodes.shape[-1])
        if self.at_steps is not None:
            change = nodes - self.kicked(equations, nodes - change)
        return -equations.geometry.released(edges, change), -shift, jax.lax.stop_gradient(defects).norm()
