"""The compiled kernels against plain linear algebra, and against inputs that must not crash them."""

import signal
from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from jaxevans.numerics.nodes import lobatto
from jaxevans.subspaces.kernels import Mesh
from jaxevans.subspaces.native import crossings, extension
from jaxevans.subspaces.pencil import Matrices
from jaxevans.subspaces.radau import RADAU
from jaxevans.subspaces.survey import NODES


@pytest.fixture(params=["avx512", "avx2", "portable"])
def kernels(request, instruction_sets, monkeypatch):
    if request.param not in instruction_sets:
        pytest.skip(f"this processor has no {request.param}")
    monkeypatch.setenv("JAXEVANS_INSTRUCTIONS", request.param)
    return import_module(f"jaxevans.subspaces.native._{request.param}")


def random(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def as_matrices(values):
    """From an array of shape (batch, points, N, N)."""
    batch = len(values)
    return Matrices(values[:, :, None], np.ones((batch, 1, 2), complex), np.ones(batch, complex), np.array(False), 0)


@pytest.mark.parametrize(("order", "rank"), [(2, 1), (5, 2), (12, 7), (20, 10)])
def test_projectors_are_those_of_the_eigenvectors(kernels, order, rank):
    rng = np.random.default_rng(order)
    vectors = random(rng, 21, order, order)
    gaps = np.geomspace(1e-6, 1, 21)[:, None] * np.where(np.arange(order) < rank, 1, -1)
    matrices = vectors * (gaps + 1j * rng.permutation(order))[:, None] @ np.linalg.inv(vectors)
    limit = extension.packed(as_matrices(matrices[:, None]))
    found, is_accurate = kernels.growing_projectors(limit, np.ones(21, complex), rank, 2)
    assert is_accurate[-5:].all()
    exact = vectors[..., :rank] @ np.linalg.inv(vectors)[:, :rank]
    assert_allclose(found[is_accurate], exact[is_accurate], atol=1e-8)


@pytest.mark.parametrize(("order", "rank"), [(2, 1), (4, 2), (7, 3)])
def test_riccati_steps_give_the_exponential_and_its_gradient(kernels, order, rank):
    rng = np.random.default_rng(order)
    constant, change = random(rng, 2, 3, 1, order, order)
    columns, other = random(rng, 2, 3, order, rank)
    mesh = Mesh(np.array([0.0, 1.0, 2.0]), np.array(1e-11), np.array(1.0), np.array(0.0))
    direction = change * np.cos(np.arange(3)[:, None] + lobatto(NODES)).reshape(-1, 1, 1)

    def carried(step):
        matrices = as_matrices(constant + step * direction)
        job = (mesh, matrices, as_matrices(abs(constant).repeat(3, 1)), columns, np.zeros(3, complex))
        frames = crossings.cross_by_riccati(*job)
        return job, frames, np.linalg.det(other.mT @ frames.columns) * np.exp(frames.log_volume)

    job, frames, value = carried(0)
    assert_allclose(value, np.linalg.det(other.mT @ expm(3 * constant[:, 0]) @ columns), rtol=1e-8)
    *_, gradient = crossings.riccati_gradient(*job, other, frames.log_volume, in_terms=True)
    slope = (gradient.terms[:, :, 0] * direction).sum((1, 2, 3)) * np.exp(frames.log_volume)
    assert_allclose(slope, (carried(1e-5)[2] - carried(-1e-5)[2]) / 2e-5, rtol=1e-6)


def valid_calls(rng):
    batch, N, k = 3, 4, 2
    limit = extension.packed(as_matrices(random(rng, batch, 1, N, N)))
    line = extension.packed(as_matrices(random(rng, batch, 1, N, N).repeat(NODES, 1)))
    numbers, square, columns = random(rng, batch), random(rng, batch, N, N), random(rng, batch, N, k)
    steps = (tuple(RADAU), (np.ones(1), lobatto(NODES), 1e-4, 1.0, 0.0), line, limit, columns, numbers)
    table = (rng.normal(size=(2, 5, N, N)), np.arange(5)[:, None], numbers[:, None], columns, 1, numbers)
    return {
        "growing_projectors": (limit, numbers, k),
        "continued_projectors": (limit, numbers, 3, k),
        "project": (limit, square, columns, random(rng, batch, k, N)),
        "projector_gradient": (limit, numbers, k, square, square, numbers, True),
        "cross_by_riccati": steps,
        "riccati_gradient": (*steps, columns, numbers, True),
        "cross_by_tables": table,
        "pair": (columns, columns, limit, True),
        "pairing_gradient": (columns, columns),
    }


def with_one_change(value, change):
    """Every copy of nested tuples in which one entry is replaced by one of `change(entry)`."""
    if not isinstance(value, tuple):
        yield from change(value)
        return
    for index, part in enumerate(value):
        for changed in with_one_change(part, change):
            yield (*value[:index], changed, *value[index + 1 :])


def misshapen(value):
    if isinstance(value, np.ndarray):
        return [value[None], value[..., 0], None, "text"]
    return [None, "text"] if isinstance(value, float) else [] if isinstance(value, bool) else [-1, 10**6, 2**70]


def resized_or_spoilt(value):
    if not isinstance(value, np.ndarray):
        return [0, 1] if isinstance(value, int) else [0.0, np.nan, np.inf]
    resized = [value.repeat(count, axis) for axis in range(value.ndim) for count in (0, 2)]
    shortened = [np.delete(value, 0, axis) for axis in range(value.ndim)]
    spoilt = [0 * value, -value] + (
        [np.full_like(value, bad) for bad in (np.nan, np.inf)] if value.dtype != int else []
    )
    return resized + shortened + spoilt


@pytest.mark.parametrize("name", list(valid_calls(np.random.default_rng(0))))
def test_every_shape_is_checked_and_no_number_crashes_a_kernel(kernels, name):
    kernel, arguments = getattr(kernels, name), (*valid_calls(np.random.default_rng(0))[name], 2)
    assert kernel(*arguments) is not None
    for changed in with_one_change(arguments, misshapen):
        with pytest.raises((ValueError, TypeError)):
            kernel(*changed)
    refused = 0
    for changed in with_one_change(arguments, resized_or_spoilt):
        try:
            kernel(*changed)
        except (ValueError, TypeError):
            refused += 1
    assert refused >= 6


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="it needs a timer signal")
def test_a_signal_stops_a_kernel_in_the_middle_of_its_batch(kernels):
    """Undisturbed, this one call would run for many minutes."""
    count = 100_000
    rotation = as_matrices(np.broadcast_to([[0, 3e3], [-3e3, 0.0]], (1, NODES, 2, 2)))
    matrices = replace(rotation, weights=np.ones((count, 1, 2), complex), rho=np.ones(count, complex))
    columns = np.ones((count, 2, 1), complex)
    mesh = Mesh(np.ones(1), np.array(1e-10), np.array(1.0), np.array(0.0))
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.3)
        with pytest.raises(KeyboardInterrupt):
            crossings.cross_by_riccati(
                mesh, matrices, replace(matrices, terms=matrices.terms[:, :1]), columns, matrices.rho
            )
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
