"""Batches that the caller has spread over two devices. This file runs itself in a process that has two."""

import os
import subprocess
import sys
from contextlib import nullcontext
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding
from numpy.testing import assert_allclose

import jaxevans as je
from jaxevans.support.internals import as_on_one_device

slow = pytest.mark.slow

HAS_TWO_DEVICES = os.environ.get("JAX_NUM_CPU_DEVICES") == "2"
LAM = je.Semicircle(1).boundary(8)
XI = np.linspace(0.05, 0.2, 8)
WAYS = ("shard_map", "explicit axes", "set_mesh", "automatic axes")
needs_two_devices = pytest.mark.skipif(not HAS_TWO_DEVICES, reason="it runs in a process of its own")


@pytest.mark.skipif(HAS_TWO_DEVICES, reason="this is that process")
@pytest.mark.parametrize("marks", ["not slow", pytest.param("slow", marks=slow)])
def test_in_a_process_with_two_devices(marks):
    command = [sys.executable, "-m", "pytest", "-m", marks, "--tb=short", __file__]
    assert subprocess.run(command, env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"}).returncode == 0


def sharded(way, function, argument):
    mesh = jax.make_mesh((2,), ("i",), (AxisType.Auto if way == "automatic axes" else AxisType.Explicit,))
    argument = jax.device_put(argument, NamedSharding(mesh, jax.P("i")))
    if way == "shard_map":
        function = jax.shard_map(function, mesh=mesh, in_specs=jax.P("i"), out_specs=jax.P("i"))
    with jax.set_mesh(mesh) if way == "set_mesh" else nullcontext():
        return np.asarray(jax.jit(function)(argument))


@pytest.fixture(scope="module")
def D():
    return je.Evans(je.models.burgers(dim=2), method="tabulated", max_lam=1, max_xi=1)


@needs_two_devices
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("backend", ["native", "cuda_on_host", pytest.param("jax", marks=slow)])
def test_values_and_gradients(D, way, backend, monkeypatch, instruction_sets):
    def value(lam):
        return D(lam, 0.3)

    gradient = jax.grad(lambda xi: (abs(D(0.5j, xi)) ** 2).sum())
    cases = [(value, LAM), (jax.vmap(value), LAM), (lambda xi: D(LAM, xi[:, None]), XI), (gradient, XI)]
    cases += [(jax.vmap(gradient), XI)]
    expected = [function(argument) for function, argument in cases]
    monkeypatch.setenv("JAXEVANS_BACKEND", backend)
    for (function, argument), own in zip(cases, expected):
        assert_allclose(sharded(way, function, argument), own, rtol=1e-7)


@needs_two_devices
@pytest.mark.parametrize("way", WAYS)
def test_zeros_and_their_gradients(D, way):
    def zeros(xi):
        return je.refine_zero(D, 0.0, xi).zero.real

    assert_allclose(sharded(way, zeros, XI), -(XI**2), rtol=1e-6)
    assert_allclose(sharded(way, jax.grad(lambda xi: zeros(xi).sum()), XI), -2 * XI, rtol=1e-6)


@needs_two_devices
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("xp", [np, jnp])
def test_a_matrix_that_is_no_polynomial(way, xp):
    def matrix(x, lam):
        return xp.array([[0, 1], [xp.sqrt(1 + lam) - 2 / xp.cosh(x) ** 2, 0]])

    D = je.LinearEvans(matrix, (-16, 16))
    for function in (D, jax.grad(lambda lam: abs(D(lam)).sum())):
        assert_allclose(sharded(way, function, LAM / 2), function(LAM / 2), rtol=1e-7)


@needs_two_devices
def test_a_gradient_in_a_number_that_the_devices_share_is_their_sum():
    mesh = jax.make_mesh((2,), ("i",), (AxisType.Auto,))

    def loss(shared, own):
        product = partial(as_on_one_device, lambda shared, own: shared**2 * own**3)
        return jax.shard_map(product, mesh=mesh, in_specs=(jax.P(), jax.P("i")), out_specs=jax.P("i"))(
            shared, own
        ).sum()

    in_shared, in_own = jax.jit(jax.grad(loss, (0, 1)))(3.0, XI)
    assert_allclose(in_shared, 6 * (XI**3).sum())
    assert_allclose(in_own, 27 * XI**2)


@slow
@needs_two_devices
@pytest.mark.parametrize("way", ["shard_map", "automatic axes"])
def test_an_ensemble_of_shocks(D, way):
    def value(left):
        return je.Evans(je.models.burgers(left, dim=2), like=D)(0.5, 0.2).real

    left = np.linspace(0.99, 1.01, 4)
    for function in (jax.vmap(value), jax.vmap(jax.grad(value))):
        assert_allclose(sharded(way, function, left), jax.jit(function)(jnp.asarray(left)), rtol=1e-7)
