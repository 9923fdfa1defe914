"""No GPU is needed: programs are lowered for CUDA, and several CPU devices are simulated."""

import math
import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxevans as je
from jaxevans.support import linalg

SHARDED = """
import os, numpy as np, jaxevans as je
D, lam = je.Evans(je.models.burgers(dim=2)), je.Semicircle(0.5).boundary(1000)
sharded = D(lam, 0.3)
assert je.subspaces.xla.evaluation._sharded.cache_info().currsize
np.testing.assert_allclose(sharded[::100], D(lam[::100], 0.3), rtol=1e-8)
"""
DEADLOCK_WORK = 200_000
"""jaxlib spreads a LAPACK batch over XLA's own threads from this much N^3 on, where a complex matrix counts thrice."""


def lowered(function, *arguments, platform):
    return jax.export.export(jax.jit(function), platforms=[platform])(*arguments).mlir_module()


@pytest.mark.slow
def test_sharded_and_unsharded_values_agree():
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAXEVANS_BACKEND": "jax"}
    assert subprocess.run([sys.executable, "-c", SHARDED], env=environment).returncode == 0


@pytest.mark.parametrize("platform", ["cuda", "cpu"])
def test_a_jitted_scan_without_a_range_calls_neither_the_host_nor_lapack(mhd, platform):
    text = lowered(lambda lam: mhd(lam, 0.2), je.Semicircle(1).boundary(256), platform=platform)
    assert "stablehlo.while" in text
    assert "custom_call" not in text  # as a callback or a LAPACK routine would be


def test_tables_and_gradients_lower_for_cuda_too():
    D, lam = je.Evans(je.models.isentropic_gas(0.5), max_lam=1, max_xi=1), np.full(64, 0.5 + 0j)
    for function in (D, jax.grad(lambda lam, xi: D(lam, xi).real.sum(), (0, 1))):
        assert "custom_call" not in lowered(function, lam, lam.real, platform="cuda")


def test_no_lapack_batch_is_large_enough_to_deadlock_even_under_vmap():
    real, imag = np.random.default_rng(2).normal(size=(2, 7, 31, 9, 9))
    matrices = real + 1j * imag
    text = lowered(jax.vmap(linalg.inverse), matrices, platform="cpu")
    shapes = [shape.split("x") for shape in re.findall(r"@lapack\w+\(.*?: \(tensor<([\dx]+)x", text)]
    assert shapes
    assert all(3 * math.prod(map(int, shape)) * int(shape[-1]) < DEADLOCK_WORK for shape in shapes)
    assert_allclose(jax.vmap(linalg.inverse)(matrices), np.linalg.inv(matrices), atol=1e-10)
