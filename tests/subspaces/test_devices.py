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
from jaxevans.cli import info, main
from jaxevans.numerics import linalg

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


THIRD_SHOCK = """
import jax, numpy as np, jaxevans as je
compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: compiled.append(event) if event.endswith("jaxpr_to_mlir_module_duration") else None
)
assert len(jax.devices()) == 2
for u_plus, count in ((0.5, 6000), (0.6, 5000), (0.4, 7001)):
    del compiled[:]
    D = je.Evans(je.models.isentropic_gas(u_plus), rtol=1e-6)
    assert je.count_zeros(D, je.Semicircle(1), [0.2, 0.5]).count.tolist() == [0, 0]
    lam = np.resize(je.Semicircle(1).boundary(250), count) * np.where(np.arange(count) % 2, 1, 2)
    values = D(lam, np.linspace(0.01, 1, count))
    assert D.core.solver.tables.built
    print(len(compiled))
"""


@pytest.mark.slow
def test_the_third_shock_of_a_system_compiles_nothing_on_two_devices():
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAXEVANS_BACKEND": "jax"}
    run = subprocess.run([sys.executable, "-c", THIRD_SHOCK], env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    first, _, third = map(int, run.stdout.split())
    assert (first > 0, third) == (True, 0)


def test_the_self_check_passes_and_notices_a_wrong_value(capsys, monkeypatch):
    assert main(["info", "--check"]) == 0
    assert "microseconds each" in capsys.readouterr().out
    monkeypatch.setitem(info.KNOWN_ZEROS, 0.2, 0.001715)
    assert main(["info", "--check"]) == 1
    assert "FAILED" in capsys.readouterr().out


@pytest.mark.slow
def test_a_damaged_or_unusable_compile_cache_costs_no_result(tmp_path):
    def verdict(cache):
        command = [sys.executable, "-m", "jaxevans", "check", "burgers", "--radius", "1", "--json"]
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)}
        return subprocess.run(command, env=environment, check=True, capture_output=True, text=True).stdout

    expected = verdict(tmp_path)
    files = list(tmp_path.iterdir())
    assert files
    for file in files:
        file.write_bytes(file.read_bytes()[:100])
    assert verdict(tmp_path) == expected
    assert verdict(files[0] / "beneath a file") == expected
