"""A batch of any size, through a few compiled shapes."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..linear.kato import Status
from ..linear.tables import SMALL_BATCH
from ..support.progress import report
from ..support.tracing import Numbers, is_abstract, is_traced, namespace, padded
from ..support.workers import each
from .analytic import Values, join

Chunk = Callable[[Numbers, Numbers], Values]

LARGE_BATCH = 128
"""The frames of this many frequencies fit a core's cache."""
ACCELERATOR_BATCH = 16_384
WAVE = 64
"""Chunks between two reports of progress."""


def with_slope(chunk: Chunk) -> Chunk:
    """The same, with the derivative in lam."""

    def both(lam: Numbers, xi: Numbers) -> Values:
        def value(lam: Numbers) -> tuple[tuple[Numbers, Numbers], Values]:
            values = chunk(lam, xi)
            return (values.mantissa, values.exponent), values

        _, (mantissa, exponent), values = jax.jvp(value, (lam,), (np.ones(lam.shape, complex),), has_aux=True)
        xp = namespace(values)
        return values._replace(slope=xp.asarray(mantissa) + xp.asarray(values.mantissa) * xp.asarray(exponent))

    return both


def failed(count: int, status: Status) -> Values:
    missing = np.full(count, np.nan, complex)
    return Values(
        missing, missing, missing.real, missing, np.zeros((count, 2), complex), np.full(count, int(status)), missing
    )


def flagged(values: Values, where: Numbers, status: Status) -> Values:
    xp = namespace(values.status, where)
    return values._replace(status=xp.maximum(values.status, xp.where(where, int(status), 0)))


def in_chunks(chunk: Chunk, lam: Numbers, xi: Numbers, size: int = SMALL_BATCH, *, traced: bool = False) -> Values:
    """`chunk` over all frequencies, `size` at a time. `traced` says that `chunk` closes over a tracer."""
    count = len(lam)
    if is_abstract(lam, xi):
        size = min(count, LARGE_BATCH if jax.default_backend() == "cpu" else ACCELERATOR_BATCH)
    indices = padded(count, size)
    if is_abstract(lam, xi) and len(indices) > 1:
        stacked = lax.map(lambda pair: chunk(*pair), (jnp.asarray(lam)[indices], jnp.asarray(xi)[indices]))
        values = Values(*(part.reshape(-1, *part.shape[2:])[:count] for part in stacked))
    else:
        parts, traced = [], traced or is_traced(lam, xi)
        for first in range(0, len(indices), WAVE):
            if first:
                report(f"{first * size:,} of {count:,} frequencies")
            wave = indices[first : first + WAVE]
            parts.append(join(each(lambda index: chunk(lam[index], xi[index]), wave, traced=traced)))
        values = join(parts).take(slice(count))
    xp = namespace(values)
    return flagged(values, ~(xp.isfinite(values.mantissa) & xp.isfinite(values.exponent)), Status.NOT_FINITE)


def gather(groups: list[tuple[np.ndarray, Values]]) -> Values:
    """The values of groups of frequencies, back in the order of the batch."""
    if not groups:
        return failed(0, Status.OK)
    return join([values for _, values in groups]).take(np.argsort(np.concatenate([index for index, _ in groups])))
