"""A batch by the CUDA kernels, as part of a program of JAX's: one custom call, with a few sums before and after it."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...native.cuda.runtime import Pipeline, launch
from ..bases import Basis, start_of_path
from ..kernels import Meeting
from ..matching import normalisation_of, values_of
from ..values import Lam, Request, Status, WithSlopes, Xi
from .arrays import Counts, FrequencyArrays, ResultArrays, Room, Scan

LARGEST_BATCH = 2**22
"""Of one call. Each frequency has about 400 bytes of inputs and results."""
FREQUENCIES_PER_SHEET = 128
"""There is room for a sheet for every run of xi if the runs are this long."""
BLOCK = 32
"""Of threads."""


def traced(scan: Scan, lam: Lam, xi: Xi, request: Request, derivatives: int, room_bytes: int) -> WithSlopes:
    """With the slopes in the first `derivatives` of lam and the components of xi. The table must hold them all."""
    frequencies = _frequency_arrays(scan, lam, xi, request)
    counts = _counts(scan, len(lam), derivatives, room_bytes)
    inputs = [*scan.problem, *scan.table, *frequencies]
    outputs = launch(
        Pipeline(scan.sizes, derivatives > 0), inputs, [*_result_shapes(counts), *_room(scan, counts)], counts
    )
    found = ResultArrays(*outputs[: len(ResultArrays._fields)])
    return _finished(scan, _where_written(found, jnp.isfinite(frequencies.lam)), xi, request, derivatives)


def _frequency_arrays(scan: Scan, lam: Lam, xi: Xi, request: Request) -> FrequencyArrays:
    pencil = scan.pencil
    depth = pencil.depth(lam)
    start = start_of_path(pencil, lam, xi)
    nominal_weights, nominal_rho = pencil.nominal_weights(lam, xi)
    # For a constant xi, XLA would spend seconds on summing these while it compiles.
    starts_a_run = jax.lax.optimization_barrier((xi != jnp.roll(xi, 1, 0)).any(1))
    return FrequencyArrays(
        is_projected=normalisation_of(request).projected > 0,
        lam=jnp.where(jnp.isfinite(lam) & jnp.isfinite(xi).all(1), lam, jnp.nan),
        xi=xi,
        runs=jnp.cumsum(starts_a_run, dtype=np.int32),
        rho=pencil.rho(lam, xi),
        phase=pencil.phase(pencil.anchor(lam), xi),
        is_left=depth > 0,
        path_length=(start - lam).real,
        path_phase=pencil.phase(start, xi),
        nominal_weights=abs(nominal_weights),
        nominal_rho=abs(nominal_rho),
    )


def _counts(scan: Scan, batch: int, derivatives: int, room_bytes: int) -> Counts:
    """The batch is cut into slabs of equal size."""

    def for_slab(slab: int) -> Counts:
        sheet_count = slab // FREQUENCIES_PER_SHEET + 2 if scan.sizes.components else 1
        return Counts(batch, slab, len(scan.problem.term_exponents), sheet_count, derivatives)

    example = 100 * FREQUENCIES_PER_SHEET
    bytes_each = sum(array.size * array.dtype.itemsize for array in _room(scan, for_slab(example))) / example
    slabs = min(math.ceil(batch * bytes_each / room_bytes), batch)
    return for_slab(math.ceil(batch / slabs / BLOCK) * BLOCK)


def _shaped(dtype: Any, *shape: int) -> Any:
    return jax.ShapeDtypeStruct(shape, dtype)


def _result_shapes(counts: Counts) -> ResultArrays:
    batch = counts.batch
    return ResultArrays(
        status=_shaped(np.int32, 2, batch),
        log_gaps=_shaped(complex, 2, batch),
        growth=_shaped(complex, 2, batch),
        overlap=_shaped(complex, 2, batch),
        log_volumes=_shaped(float, 2, batch),
        mantissa=_shaped(complex, batch),
        pair_log_volume=_shaped(float, batch),
        size=_shaped(float, batch),
        slopes=_shaped(complex, 2, counts.derivatives, batch),
        rho_slopes=_shaped(complex, 2, batch if counts.derivatives else 0),
    )


def _room(scan: Scan, counts: Counts) -> Room:
    N = scan.sizes.order
    k = scan.sizes.rank
    families = max(counts.derivatives, 1)
    slab_for_slopes = counts.slab if counts.derivatives else 0
    return Room(
        sheets=_shaped(scan.table.coefficients.dtype, counts.sheet_count, families, scan.segments, N, scan.powers, N),
        projectors=_shaped(complex, 2, N, N, counts.slab),
        bases=_shaped(complex, 2, N, k, counts.slab),
        frames=_shaped(complex, 2, N, k, counts.slab),
        record=_shaped(complex, scan.segments + 2, N + k, k, slab_for_slopes),
        in_bases=_shaped(complex, 2, N, k, slab_for_slopes),
        values=_shaped(complex, 2, slab_for_slopes),
    )


def _where_written(found: ResultArrays, is_written: jax.Array) -> ResultArrays:
    """Elsewhere the arrays hold whatever was in memory."""
    status, *numbers = found
    marked = (jnp.where(is_written, array, jnp.nan) if array.size else array for array in numbers)
    return ResultArrays(jnp.where(is_written, status, int(Status.NOT_FINITE)), *marked)


def _finished(scan: Scan, found: ResultArrays, xi: Xi, request: Request, derivatives: int) -> WithSlopes:
    batch = len(xi)
    growth = jnp.where(found.status == Status.OK, found.growth, jnp.nan)
    log_volume = found.pair_log_volume + (found.log_volumes - scan.table.lengths[:, None] * growth).sum(0)
    no_error = jnp.zeros(batch)
    meeting = Meeting(found.mantissa, log_volume, found.size, no_error, no_error)
    not_kept = np.zeros((batch, 0, 0), complex)
    left, right = (
        Basis(not_kept, not_kept, *of_half)
        for of_half in zip(growth, jnp.log(found.overlap), found.log_gaps, found.status.astype(int))
    )
    values = values_of(meeting, left, right, normalisation_of(request), scan.rtol)
    in_xi = jnp.zeros((batch, 0), complex)
    if not derivatives:
        return WithSlopes(values, in_xi)

    slopes = found.slopes.sum(0)
    in_rho = found.rho_slopes.sum(0) if scan.sizes.split else jnp.zeros(batch)  # with a split, rho is lam + |xi|
    slope = slopes[0] + in_rho
    if derivatives > 1:
        in_xi = slopes[1:].T + in_rho[:, None] * scan.pencil.rho_by_xi(xi)
    return WithSlopes(values._replace(slope=slope).flagged(~jnp.isfinite(slope), Status.NOT_FINITE), in_xi)
