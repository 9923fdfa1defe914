"""The one entry to the back ends, for plain numbers and under any of JAX's transformations.

Plain numbers go straight to a back end. Anything traced becomes one operation of support/batches.py, which is the
compiled kernels in a program for a CPU, and their twin in any other. Its derivative is a second such operation: the
kernels' adjoint gives the gradient of D in A, so JAX differentiates only A. Higher derivatives use the twin.

Of the `Values`, only the mantissa has a derivative. The exponent counts as a constant.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero, zero_from_primal

from ..support.batches import Way, Work, batched
from ..support.settings import NEEDED, with_settings
from ..support.tracing import eagerly, is_traced, jvp_where_given
from .backends import JAX, NATIVE, largest_native_batch_of
from .callbacks import by_kernels, tables_for
from .crossings import Line, Tabulated
from .kernels import PerFrequency
from .methods import Tables, by_groups
from .native import adjoint
from .native import evaluation as native
from .values import SLAB, Lam, Request, Status, Values, Xi, failed
from .xla import evaluation as xla

CHUNK_BYTES = 100_000_000
"""For what a callback takes or gives for each frequency, where that is a matrix at every point."""

Inputs = tuple[Line, Lam, Xi]


def evaluate(line: Line, tables: Tables | None, lam: Lam, xi: Xi, request: Request) -> Values:
    """The determinant at a batch. `tables` are those that the caller keeps for this line."""
    if not len(lam):
        return failed(0, Status.OK)
    tables = tables if request.may_tabulate else None
    largest_on_host = largest_native_batch_of(line)
    if is_traced(line, lam, xi):
        is_declared = tables is not None and tables.declared is not None
        work = _Evaluation(request, largest_on_host, _Sizes.of(line), tables if is_declared else None)
        return _transformable(work, (line, lam, xi))
    backend = NATIVE if len(lam) <= largest_on_host else JAX
    return by_groups(
        lambda line, own, lam, xi: backend.evaluate(line, own, lam, xi, request), line, tables, lam, xi, backend
    )


@dataclass(frozen=True)
class _Sizes:
    """What decides the size of a chunk."""

    order: int
    rank: int
    term_bytes: int
    """Of complex terms at every point."""
    has_fixed_terms: bool

    @staticmethod
    def of(line: Line) -> "_Sizes":
        end = line.problem.ends[0]
        samples = [half.samples for half in line.crossings if hasattr(half, "samples")]
        entries = sum(int(np.prod(end.pencil.shape_of_terms(own))) for own in (end.limit, *samples))
        return _Sizes(end.order, end.rank, 16 * entries, end.pencil.has_fixed_terms)

    def fitting(self, copies: int) -> int:
        """How many frequencies may each have such terms. It is a power of 2, which fills the kernels' lanes."""
        return 2 ** int(np.clip(np.log2(CHUNK_BYTES / (self.term_bytes * copies)), 0, 8))


@dataclass(frozen=True)
class _Evaluation(Work):
    request: Request
    largest: float
    sizes: _Sizes
    declared: Tables | None
    """The twin sees no numbers, so it can use a table only for a range that the caller has declared."""

    def largest_on_host(self) -> float:
        return self.largest

    def chunk_size(self, way: Way, count: int, copies: int) -> int:
        if way is Way.ON_HOST:
            return count if self.sizes.has_fixed_terms else min(count, self.sizes.fitting(copies))
        return xla.chunk_size(self.sizes.order, self.sizes.rank, self._tables(way) is not None, count)

    def _tables(self, way: Way) -> Tabulated:
        if self.declared is None or way is Way.DIFFERENTIABLE:
            return None
        with eagerly():
            built = self.declared.for_declared_range(JAX)
        return built.crossings if built else None

    def __call__(self, way: Way, line: Line, frequencies: tuple[Lam, Xi]) -> Values:
        lam, xi = frequencies
        request = self.request
        if way is Way.ON_HOST:
            compute = partial(native.evaluate, request=request)
            in_numbers = line.in_numbers(lam, request.slope)
            return by_kernels(compute, _like(failed(1, Status.OK), len(lam)), in_numbers, lam, xi, request.may_tabulate)
        tables = self._tables(way)
        if tables is None:
            line = line.for_derivatives() if way is Way.DIFFERENTIABLE else line
            return xla.traced(line.problem, line.crossings, lam, xi, request)
        bounds = tables[0].radii * (1 + 1e-9)
        is_outside = (abs(lam) > bounds[0]) | (abs(xi) > bounds[1:]).any(1)
        return xla.traced(line.problem, tables, lam, xi, request).flagged(is_outside, Status.OUT_OF_RANGE)


def _like(examples: Any, count: int) -> Any:
    return jax.tree.map(lambda own: jax.ShapeDtypeStruct((count, *own.shape[1:]), own.dtype), examples)


@dataclass(frozen=True)
class _Change(Work):
    """The change of D exp(-exponent), for a given exponent. It is linear in the changes of the inputs."""

    request: Request
    largest: float
    sizes: _Sizes
    in_terms: bool
    """Whether the line changes, and not only the frequencies."""

    def largest_on_host(self) -> float:
        return self.largest

    def chunk_size(self, way: Way, count: int, copies: int) -> int:
        if way is not Way.ON_HOST:
            return xla.chunk_size(self.sizes.order, self.sizes.rank, False, count)
        is_small = self.sizes.has_fixed_terms and not self.in_terms
        return min(count, max(SLAB // copies, 1) if is_small else self.sizes.fitting(copies))

    def __call__(self, way: Way, shared: tuple[Line, Line], items: tuple[Any, ...]) -> PerFrequency:
        line, line_change = shared
        lam, xi, exponent, lam_change, xi_change = items
        inputs = (line, lam, xi)
        changes = (line_change, lam_change, xi_change)
        if way is not Way.ON_HOST:
            return jvp_where_given(partial(self._by_twin, exponent), inputs, changes)[1]
        if not self.in_terms and xi_change is None and lam_change is not None and line.tabulation is not None:
            request = _only_the_slope(self.request)
            results = _like(failed(1, Status.OK), len(lam))
            values = by_kernels(partial(native.evaluate, request=request), results, line, lam, xi, request.may_tabulate)
            return values.slope * _poison(values) * jnp.exp(values.exponent - exponent) * lam_change
        gradient = adjoint.gradient_like(line, 1, self.in_terms, self.in_terms and not self.request.local)
        results = _like((failed(1, Status.OK), gradient), len(lam))
        in_numbers = line.in_numbers(lam, with_slopes=False)
        values, gradient = by_kernels(self.sweep, results, in_numbers, lam, xi, may_tabulate=False)
        return _by_adjoint(inputs, changes, values, gradient) * jnp.exp(values.exponent - exponent)

    def sweep(self, line: Line, _: Tabulated, lam: Lam, xi: Xi) -> Any:
        return native.with_gradient(line, lam, xi, self.request, self.in_terms)

    def _by_twin(self, exponent: PerFrequency, inputs: Inputs) -> PerFrequency:
        line, lam, xi = inputs
        values = xla.traced(line.problem, line.for_derivatives().crossings, lam, xi, self.request)
        return values.mantissa * jnp.exp(values.exponent - exponent) * _poison(values)


def _only_the_slope(request: Request) -> Request:
    """For a derivative in lam alone, which tables can give."""
    return request if request.slope else request._replace(slope=True, sensitive=False)


def _poison(values: Values) -> jax.Array:
    return jnp.where(values.status == Status.OK, 1.0, jnp.nan)


@jax.jit
def _by_adjoint(inputs: Inputs, changes: Any, values: Values, gradient: adjoint.Gradient) -> PerFrequency:
    def linear_part(own: Inputs) -> PerFrequency:
        return adjoint.linear_part(*own, values.mantissa, gradient)

    _, change = jvp_where_given(linear_part, inputs, changes)
    return change * _poison(values)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _transformable(work: _Evaluation, inputs: Inputs) -> Values:
    line, lam, xi = inputs
    return batched(work, line, (lam, xi), failed(1, Status.OK).take(0))


@with_settings(NEEDED)
def _derivative(work: _Evaluation, primals: tuple[Inputs], tangents: tuple[Inputs]) -> tuple[Values, Values]:
    (inputs,) = primals
    line, lam, xi = inputs
    changes = jax.tree.map(lambda own: None if _is_zero(own) else own, tangents[0])
    line_change, lam_change, xi_change = changes
    in_terms = bool(jax.tree.leaves(line_change))
    change_work = _Change(work.request._replace(slope=False), work.largest, work.sizes, in_terms)
    fits_one_chunk = len(lam) <= min(work.largest, change_work.chunk_size(Way.ON_HOST, len(lam), 1))
    is_in_lam_alone = not in_terms and xi_change is None and lam_change is not None
    if not is_traced(inputs) and is_in_lam_alone and len(lam) <= work.largest:
        values = _plain(inputs, _only_the_slope(work.request))
        change = np.where(values.status == Status.OK, values.slope, np.nan) * lam_change
    elif not is_traced(inputs) and fits_one_chunk:
        # No later vmap can enlarge this batch, so one sweep gives the values and all their derivatives.
        line, lam, xi = _in_numpy(inputs)
        with eagerly():
            values, gradient = native.with_gradient(line, lam, xi, work.request, in_terms)
        change = _by_adjoint(inputs, changes, values, gradient)
    else:
        values = _transformable(work, inputs) if is_traced(inputs) else _plain(inputs, work.request)
        items = (lam, xi, values.exponent, lam_change, xi_change)
        change = batched(change_work, (line, line_change), items, np.zeros((), complex))
    zeros = zero_from_primal(values, symbolic_zeros=True)
    return values, zeros._replace(mantissa=change)


_transformable.defjvp(_derivative, symbolic_zeros=True)


def _is_zero(tangent: Any) -> bool:
    return isinstance(tangent, SymbolicZero) or tangent.dtype == jax.dtypes.float0


def _in_numpy(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: np.asarray(leaf) if isinstance(leaf, jax.Array) else leaf, tree)


def _plain(inputs: Inputs, request: Request) -> Values:
    line, lam, xi = _in_numpy(inputs)
    with eagerly():
        return evaluate(line, tables_for(line, len(lam)), lam, xi, request)
