"""The one entry to the back ends, for plain numbers and under any of JAX's transformations.

Plain numbers go straight to a back end. Anything traced becomes one operation of support/batches.py, which is a call
to the extension, the CUDA kernels or their twin once its program is compiled: placement.py says which.

A derivative in the frequency alone is the same operation with the slopes. Any other is a second operation: the
extension's adjoint gives the gradient of D in A, so JAX differentiates only A. Higher derivatives use the twin.

Of the `Values`, only the mantissa has a derivative. The exponent counts as a constant.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero, zero_from_primal

from ..support.batches import Way, Work, batched
from ..support.progress import logger
from ..support.settings import NEEDED, devices_of, has_accelerator, with_settings
from ..support.tracing import array_module, eagerly, is_traced, jvp_where_given, numpy_or_jit
from . import placement
from .backends import JAX, NATIVE, Backend
from .callbacks import by_callback, tables_for, without_callback
from .crossings import Line, Tabulated
from .cuda import evaluation as cuda
from .cuda import program as cuda_program
from .cuda import trust
from .cuda.preparation import scan_of
from .kernels import PerFrequency
from .methods import Tables, by_groups
from .native import adjoint
from .native import evaluation as native
from .values import SLAB, Lam, Request, Status, Values, WithSlopes, Xi, failed
from .xla import evaluation as xla

CHUNK_BYTES = 100_000_000
"""For what a callback takes or gives for each frequency, where that is a matrix at every point."""

Inputs = tuple[Line, Lam, Xi]


def evaluate(line: Line, tables: Tables | None, lam: Lam, xi: Xi, request: Request) -> Values:
    """The determinant at a batch. `tables` are those that the caller keeps for this line."""
    if not len(lam):
        return failed(0, Status.OK)
    if line.scan is not None:
        return cuda_program.traced(line.scan, lam, xi, request, 0, placement.cuda_room()).values
    tables = tables if request.may_tabulate else None
    if is_traced(line, lam, xi):
        is_declared = tables is not None and tables.declared is not None
        work = _Evaluation(request, _Limits.of(line, request), tables if is_declared else None)
        return _transformable(work, (line, lam, xi))
    return _for_numbers(line, tables, lam, xi, request)


def _for_numbers(line: Line, tables: Tables | None, lam: Lam, xi: Xi, request: Request) -> Values:
    backend = NATIVE if len(lam) <= placement.largest_native_batch(line, has_accelerator()) else JAX

    def compute(line: Line, own: Tabulated, lam: Lam, xi: Xi) -> Values:
        found = _by_cuda(line, own, lam, xi, request, in_xi=False)
        return found.values if found else backend.evaluate(line, own, lam, xi, request)

    return by_groups(compute, line, tables, lam, xi, backend, _derivatives(request, False, xi))


def _with_slopes_for_numbers(
    line: Line, tables: Tabulated, lam: Lam, xi: Xi, request: Request, in_xi: bool
) -> WithSlopes:
    """For one group of frequencies that the extension could serve."""
    found = _by_cuda(line, tables, lam, xi, request, in_xi)
    return found or native.with_slopes(line, tables, lam, xi, request, in_xi)


def _by_cuda(line: Line, tables: Tabulated, lam: Lam, xi: Xi, request: Request, in_xi: bool) -> WithSlopes | None:
    """None unless the CUDA kernels can serve these plain numbers, and it is worth it."""
    platform = placement.cuda_platform() if tables else None
    if not (tables and platform and placement.cuda_covers(line, request)):
        return None
    if not placement.repays_cuda(line, len(lam), request.slope):
        return None
    return cuda.evaluate(line, tables, lam, xi, request, _derivatives(request, in_xi, xi), platform)


def _derivatives(request: Request, in_xi: bool, xi: Xi) -> int:
    """In how many of lam and the components of xi slopes are wanted."""
    return int(request.slope) + (xi.shape[-1] if in_xi else 0)


@dataclass(frozen=True)
class _Limits:
    """What decides where a traced batch runs, and in chunks of what size."""

    order: int
    rank: int
    components: int
    """Of xi, if A is a polynomial."""
    term_bytes: int
    """Of complex terms at every point."""
    has_fixed_terms: bool
    largest_on_cpu: float
    largest_beside_accelerator: float
    """Both are batches of the extension."""
    backend: str
    """The one that the user has asked for."""
    is_covered_by_cuda: bool

    @staticmethod
    def of(line: Line, request: Request) -> "_Limits":
        end = line.problem.ends[0]
        samples = [half.samples for half in line.crossings if hasattr(half, "samples")]
        entries = sum(int(np.prod(end.pencil.shape_of_terms(own))) for own in (end.limit, *samples))
        return _Limits(
            order=end.order,
            rank=end.rank,
            components=len(line.tabulation.smallest_box) - 1 if line.tabulation else 0,
            term_bytes=16 * entries,
            has_fixed_terms=end.pencil.has_fixed_terms,
            largest_on_cpu=placement.largest_native_batch(line, beside_accelerator=False),
            largest_beside_accelerator=placement.largest_native_batch(line, beside_accelerator=True),
            backend=placement.wanted(),
            is_covered_by_cuda=placement.cuda_covers(line, request),
        )

    def fitting(self, copies: int) -> int:
        """How many frequencies may each have such terms. It is a power of 2, which fills the kernels' lanes."""
        return 2 ** int(np.clip(np.log2(CHUNK_BYTES / (self.term_bytes * copies)), 0, 8))


@dataclass(frozen=True)
class _OnLine(Work):
    request: Request
    limits: _Limits

    def largest_on_host(self, beside_accelerator: bool) -> float:
        return self.limits.largest_beside_accelerator if beside_accelerator else self.limits.largest_on_cpu

    def _largest_in_jax(self, by_tables: bool, count: int) -> int:
        return xla.chunk_size(self.limits.order, self.limits.rank, by_tables, count)


@dataclass(frozen=True)
class _Evaluation(_OnLine):
    """Its results are `WithSlopes`."""

    declared: Tables | None
    """A program for a GPU sees no numbers, so it can use a table only for a range that the caller has declared."""
    in_xi: bool = False

    @property
    def derivatives(self) -> int:
        return int(self.request.slope) + self.in_xi * self.limits.components

    def one_result(self) -> WithSlopes:
        return WithSlopes(failed(1, Status.OK), np.zeros((1, self.in_xi * self.limits.components), complex))

    def bound(self, inputs: Inputs) -> WithSlopes:
        line, lam, xi = inputs
        return batched(self, line, (lam, xi), jax.tree.map(lambda own: own[0], self.one_result()))

    def largest_chunk(self, way: Way, count: int) -> int:
        if way is Way.BY_KERNELS:
            return cuda_program.LARGEST_BATCH
        return self._largest_in_jax(self._tables_for_twin(way) is not None, count)

    def chunk_on_host(self, count: int, copies: int) -> int:
        return count if self.limits.has_fixed_terms else min(count, self.limits.fitting(copies))

    def _declared_tables(self, backend: Backend) -> Tabulated:
        with eagerly():
            built = self.declared.for_declared_range(backend) if self.declared else None
        return built.crossings if built else None

    def _tables_for_twin(self, way: Way) -> Tabulated:
        return None if way is Way.DIFFERENTIABLE or self.request.slope else self._declared_tables(JAX)

    def has_kernels_for(self, platform: str) -> bool:
        backends = {"cuda": ("", "cuda", "cuda_on_host"), "cpu": ("cuda_on_host",)}.get(platform, ())
        if self.limits.backend not in backends:
            return False
        obstacle = self._obstacle_to_kernels(platform)
        outcome = f"does without the CUDA kernels, because {obstacle}" if obstacle else "launches the CUDA kernels"
        logger.info(f"the compiled program {outcome}")
        return obstacle is None

    def _obstacle_to_kernels(self, platform: str) -> str | None:
        if not self.limits.is_covered_by_cuda:
            return "they do not cover this problem or this method"
        if not self.declared:
            return "it has no declared range, in lam and in any xi"
        tables = self._declared_tables(NATIVE)
        if tables is None:
            return "no table pays on the declared range"
        if self.request.slope and not devices_of("cpu"):
            return "slopes need the CPU too, which JAX_PLATFORMS leaves out"
        # A process without such a device lowers a program only to look at it.
        if devices_of(platform) and not trust.is_trusted(self.declared.line, tables, self.derivatives, platform):
            return "they have not passed the comparison with the CPU"
        return None

    def for_numbers(self, line: Line, frequencies: tuple[Lam, Xi]) -> WithSlopes | None:
        """`vmap` outside `jit` shows its numbers, so the CUDA kernels need no declared range."""
        lam, xi = frequencies
        if not (self.limits.is_covered_by_cuda and placement.cuda_platform()):
            return None
        compute = partial(_with_slopes_for_numbers, request=self.request, in_xi=self.in_xi)
        return without_callback(compute, _like(self.one_result(), len(lam)), line, lam, xi, self.derivatives)

    def __call__(self, way: Way, line: Line, frequencies: tuple[Lam, Xi]) -> WithSlopes:
        lam, xi = frequencies
        if way is Way.ON_HOST:
            return self._by_extension(line, lam, xi, self.request.may_tabulate)
        if way is Way.BY_KERNELS:
            return self._by_kernels(line, lam, xi)
        if self.request.slope and not self.request.sensitive:
            return xla.traced_with_slopes(line.for_derivatives(), lam, xi, self.request, self.in_xi)
        tables = self._tables_for_twin(way)
        line = line.for_derivatives() if way is Way.DIFFERENTIABLE else line
        values = xla.traced(line.problem, tables or line.crossings, lam, xi, self.request)
        if tables:
            values = values.flagged(tables[0].is_outside(lam, xi), Status.OUT_OF_RANGE)
        return WithSlopes(values, jnp.zeros((len(lam), 0), complex))

    def _by_extension(self, line: Line, lam: Lam, xi: Xi, may_tabulate: bool) -> WithSlopes:
        compute = partial(native.with_slopes, request=self.request, in_xi=self.in_xi)
        in_numbers = line.in_numbers(lam, self.request.slope)
        results = _like(self.one_result(), len(lam))
        return by_callback(compute, results, in_numbers, lam, xi, may_tabulate, self.derivatives)

    def _by_kernels(self, line: Line, lam: Lam, xi: Xi) -> WithSlopes:
        tables = self._declared_tables(NATIVE)
        assert self.declared and tables
        scan = scan_of(self.declared.line, tables)
        room = placement.cuda_room(self.limits.backend)
        values, in_xi = cuda_program.traced(scan, lam, xi, self.request, self.derivatives, room)
        found = WithSlopes(values.flagged(tables[0].is_outside(lam, xi), Status.OUT_OF_RANGE), in_xi)
        if not (self.request.slope and line.pencil.split):
            return found

        is_near = tables[0].loses_slopes(line.pencil, lam, xi)
        if self.limits.backend != "cuda_on_host" and not devices_of("cuda"):
            # JAX can lower a callback only for a device that it has.
            return found._replace(values=found.values.flagged(is_near, Status.OUT_OF_RANGE))

        def mended() -> WithSlopes:
            by_steps = self._by_extension(line, jnp.where(is_near, lam, jnp.nan), xi, may_tabulate=False)
            return jax.tree.map(lambda new, old: jnp.where(is_near, new.T, old.T).T, by_steps, found)

        return lax.cond(is_near.any(), mended, lambda: found)


def _like(examples: Any, count: int) -> Any:
    return jax.tree.map(lambda own: jax.ShapeDtypeStruct((count, *own.shape[1:]), own.dtype), examples)


@dataclass(frozen=True)
class _Change(_OnLine):
    """The change of D exp(-exponent), for a given exponent. It is linear in the changes of the inputs."""

    in_terms: bool
    """Whether the line changes, and not only the frequencies."""

    def largest_chunk(self, way: Way, count: int) -> int:
        return self._largest_in_jax(False, count)

    def chunk_on_host(self, count: int, copies: int) -> int:
        is_small = self.limits.has_fixed_terms and not self.in_terms
        return min(count, max(SLAB // copies, 1) if is_small else self.limits.fitting(copies))

    def __call__(self, way: Way, shared: tuple[Line, Line], items: tuple[Any, ...]) -> PerFrequency:
        line, line_change = shared
        lam, xi, exponent, lam_change, xi_change = items
        inputs = (line, lam, xi)
        changes = (line_change, lam_change, xi_change)
        if way is not Way.ON_HOST:
            return jvp_where_given(partial(self._by_twin, exponent), inputs, changes)[1]
        gradient = adjoint.gradient_like(line, 1, self.in_terms, self.in_terms and not self.request.local)
        results = _like((failed(1, Status.OK), gradient), len(lam))
        in_numbers = line.in_numbers(lam, with_slopes=False)
        values, gradient = by_callback(self.sweep, results, in_numbers, lam, xi, may_tabulate=False)
        return _by_adjoint(inputs, changes, values, gradient) * jnp.exp(values.exponent - exponent)

    def sweep(self, line: Line, _: Tabulated, lam: Lam, xi: Xi) -> Any:
        return native.with_gradient(line, lam, xi, self.request, self.in_terms)

    def _by_twin(self, exponent: PerFrequency, inputs: Inputs) -> PerFrequency:
        line, lam, xi = inputs
        values = xla.traced(line.problem, line.for_derivatives().crossings, lam, xi, self.request)
        return values.mantissa * jnp.exp(values.exponent - exponent) * _poison(values)


def _with_slope(request: Request) -> Request:
    """For a derivative in the frequency alone, which tables can give."""
    return request if request.slope else request._replace(slope=True, sensitive=False)


def _poison(values: Values) -> Any:
    return array_module(values).where(values.status == Status.OK, 1.0, np.nan)


@jax.jit
def _by_adjoint(inputs: Inputs, changes: Any, values: Values, gradient: adjoint.Gradient) -> PerFrequency:
    def linear_part(own: Inputs) -> PerFrequency:
        return adjoint.linear_part(*own, values.mantissa, gradient)

    _, change = jvp_where_given(linear_part, inputs, changes)
    return change * _poison(values)


@numpy_or_jit
def _by_slopes(found: WithSlopes, lam_change: Lam | None, xi_change: Xi | None) -> PerFrequency:
    poison = _poison(found.values)
    change = 0 if lam_change is None else found.values.slope * poison * lam_change
    return change if xi_change is None else change + (found.in_xi * poison[:, None] * xi_change).sum(1)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _transformable(work: _Evaluation, inputs: Inputs) -> Values:
    return work.bound(inputs).values


@with_settings(NEEDED)
def _derivative(work: _Evaluation, primals: tuple[Inputs], tangents: tuple[Inputs]) -> tuple[Values, Values]:
    (inputs,) = primals
    line, lam, xi = inputs
    changes = jax.tree.map(lambda own: None if _is_zero(own) else own, tangents[0])
    line_change, lam_change, xi_change = changes
    in_terms = bool(jax.tree.leaves(line_change))
    in_xi = xi_change is not None
    change_work = _Change(work.request._replace(slope=False), work.limits, in_terms)
    is_for_extension = not is_traced(inputs) and len(lam) <= work.largest_on_host(has_accelerator())
    tables_may_serve = line.tabulation is not None and work.request.may_tabulate

    if not in_terms and (tables_may_serve or (is_for_extension and not in_xi)):
        slope_work = replace(work, request=_with_slope(work.request), in_xi=in_xi)
        found = _plain_with_slopes(slope_work, inputs) if is_for_extension else slope_work.bound(inputs)
        values = found.values
        change = _by_slopes(found, lam_change, xi_change)
    elif is_for_extension and len(lam) <= change_work.chunk_on_host(len(lam), 1):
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
    return isinstance(tangent, SymbolicZero) or jax.typeof(tangent).dtype == jax.dtypes.float0


def _in_numpy(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: np.asarray(leaf) if isinstance(leaf, jax.Array) else leaf, tree)


def _plain(inputs: Inputs, request: Request) -> Values:
    line, lam, xi = _in_numpy(inputs)
    with eagerly():
        return evaluate(line, tables_for(line, len(lam)), lam, xi, request)


def _plain_with_slopes(work: _Evaluation, inputs: Inputs) -> WithSlopes:
    line, lam, xi = _in_numpy(inputs)
    compute = partial(_with_slopes_for_numbers, request=work.request, in_xi=work.in_xi)
    with eagerly():
        tables = tables_for(line, len(lam)) if work.request.may_tabulate else None
        return by_groups(compute, line, tables, lam, xi, NATIVE, work.derivatives)
