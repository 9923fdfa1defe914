"""The determinant and all its first derivatives at single frequencies, for Newton's method.

The solutions and their sensitivity to A are computed once, in NumPy. JAX differentiates only A itself, in the
frequency or in a parameter. The bases follow Kato's equation, as `Request.local` asks.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from ..linear import kato
from ..linear.catalogue import Layout, direct_mesh
from ..linear.coefficients import Coefficients, Form, sample
from ..linear.direct import Passage
from ..linear.mesh import Stretch, total_length
from ..linear.splitting import projector_change
from ..support.linalg import cofactors
from ..support.tracing import Numbers, first_order_only, frozen, is_traced, namespace, numbers, numpy_or_jit
from ..support.workers import each
from .analytic import Request, Values
from .bases import Bases
from .matching import normalisation, pair_columns

REMEMBERED = 16


class Mesh(NamedTuple):
    key: object
    stretches: list[list[Stretch]]
    terms: list[list[np.ndarray]]
    """On the segments of each stretch that have a length."""


class Gradients(NamedTuple):
    """Of the mantissa, at one frequency."""

    nodes: Sequence[list[np.ndarray]]
    """In A on each stretch."""
    limits: Sequence[tuple[np.ndarray, np.ndarray]]
    """At each end, in its conditioned matrix and in its limit matrix."""


class Pointwise:
    """It holds no derivative, so that a function and its detached copy share its results."""

    def __init__(self, coefficients: Coefficients, layout: Layout, bases: Bases) -> None:
        self.coefficients, self.bases = jax.tree.map(numbers, (coefficients, bases))
        self.layout = layout
        self.meshes: dict[object, Mesh | None] = {}
        self.found: dict[object, list[kato.Basis]] = {}
        self.solved: dict[object, tuple[Values, Gradients]] = {}

    def mesh(self, form: Form, radii: np.ndarray) -> Mesh | None:
        """None if a table costs less for this box."""
        key = (form.name, *radii)
        if key not in self.meshes:
            stretches = direct_mesh(self.layout, form, radii)
            terms = [
                [sample(self.coefficients, route.side * stretch.distances[: stretch.count]) for stretch in half]
                for route, half in zip(self.layout.routes, stretches or ())
            ]
            _remember(self.meshes, key, Mesh(key, stretches, terms) if stretches else None)
        return self.meshes[key]

    def __call__(self, mesh: Mesh, coefficients: Coefficients, bases: Bases, lam: Numbers, xi: Numbers) -> Values:
        """At a batch of one frequency. All but the mesh may carry derivatives."""
        key = (mesh.key, *numbers(lam), *numbers(xi)[0])
        if key not in self.solved:
            with np.errstate(all="ignore"):
                _remember(self.solved, key, self._solve(mesh, numbers(lam), numbers(xi)))
        values, gradients = self.solved[key]
        if not is_traced(coefficients, lam, xi):
            return values
        moments = 0
        for route, *half in zip(self.layout.routes, mesh.stretches, mesh.terms, gradients.nodes):
            for stretch, terms, gradient in zip(*half):
                if is_traced(coefficients):  # whole blocks, which have one compiled shape
                    terms = sample(coefficients, route.side * stretch.distances)
                    gradient = np.pad(gradient, [(0, len(terms) - len(gradient)), (0, 0), (0, 0), (0, 0)])
                moments += _moments(gradient, terms)
        change = _change(coefficients, bases.ends, moments, gradients.limits, lam, xi)
        return values._replace(mantissa=values.mantissa + first_order_only(change))

    def bases_at(self, lam: np.ndarray, xi: np.ndarray) -> list[kato.Basis]:
        key = (lam.tobytes(), xi.tobytes())
        if key not in self.found:
            _remember(self.found, key, self.bases.at(lam, xi))
        return self.found[key]

    def _carry(self, mesh: Mesh, half: int, columns: Numbers, lam: np.ndarray, xi: np.ndarray) -> list[Passage]:
        route, passages = self.layout.routes[half], []
        for stretch, terms in zip(mesh.stretches[half], mesh.terms[half]):
            matrices, lengths = self.coefficients.assemble(terms, lam[0], xi[0]), stretch.lengths[: stretch.count]
            passages.append(
                Passage(matrices.mT if route.adjoint else matrices, route.sign * lengths, stretch.scale, columns)
            )
            columns = passages[-1].columns
        return passages

    def _solve(self, mesh: Mesh, lam: np.ndarray, xi: np.ndarray) -> tuple[Values, Gradients]:
        found, lengths = self.bases_at(lam, xi), np.array([total_length(half) for half in mesh.stretches])
        halves = _both_halves(lambda half: self._carry(mesh, half, found[half].columns[0], lam, xi))
        carried = [(half[-1].columns[None], sum(part.log_volume for part in half), half[-1].scale) for half in halves]
        values = pair_columns(carried, found, lengths, normalisation(Request(local=True)))
        value, left, right = values.mantissa[0], halves[0][-1].columns, halves[1][-1].columns
        weights = cofactors(left.T @ right)

        def pull_back(index: int) -> tuple[list[np.ndarray], tuple[np.ndarray, np.ndarray]]:
            nodes, end, basis = [], self.bases.ends[index], found[index]
            gradient = left @ weights if index else right @ weights.T
            for passage in halves[index][::-1]:
                own, gradient = passage.pull_back(gradient, value)
                nodes.append(own.mT if end.adjoint else own)
            projector = basis.columns @ basis.dual
            conditioned = projector_change(end.anchored(lam, xi), projector, basis.columns @ gradient.T, end.rank)
            return nodes[::-1], (conditioned.mT, -lengths[index] * value * projector.mT)

        return values, Gradients(*zip(*_both_halves(pull_back)))


def _both_halves(work: Callable[[int], Any]) -> list[Any]:
    """A frequency that has failed runs through as NaN."""
    return each(np.errstate(all="ignore")(work), (0, 1), traced=False)


def _remember(memory: dict, key: object, value: object) -> None:
    memory[key] = value
    if len(memory) > REMEMBERED:
        del memory[next(iter(memory))]


@numpy_or_jit
def _moments(gradient: Numbers, terms: Numbers) -> Numbers:
    return namespace(terms).einsum("saij,satij->tij", gradient, terms)


@jax.jit
def _change(
    coefficients: Coefficients, ends: tuple[kato.End, ...], moments: Array, limits: list[tuple], lam: Array, xi: Array
) -> Array:
    """Zero, with the derivative of the mantissa. `moments` are the terms, summed with the gradients as weights."""
    total = coefficients.assemble(moments, lam[0], xi[0]).sum()
    for end, (conditioned, limit) in zip(ends, limits):
        total += (conditioned * end.anchored(lam, xi) + limit * end.matrix(lam, xi)).sum()
    return total - frozen(total)
