"""The CUDA kernels against the extension. They run in a loop on the host, and again on a card if there is one."""

import os
import re
import shutil
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from random_problems import builder, random_frequencies

import jaxevans as je
from jaxevans.cli import main
from jaxevans.native.cuda import runtime
from jaxevans.subspaces import placement
from jaxevans.subspaces.cuda import evaluation, program, trust

slow = pytest.mark.slow

IS_ON_A_CARD = "cuda" in os.environ["JAX_PLATFORMS"]
RTOL = 1e-6
LAM = je.Semicircle(1).boundary(45)
XI = np.array([[0.05], [0.3], [0.9]])


@pytest.fixture(autouse=True)
def served(monkeypatch, instruction_sets):
    """The kernels are asked for. The list holds the size of each plain batch that they have served."""
    sizes = []
    in_chunks = evaluation.in_chunks

    def counted(compute, line, tables, lam, *others):
        result = in_chunks(compute, line, tables, lam, *others)
        sizes.extend([] if result is None else [len(lam)])
        return result

    monkeypatch.setenv("JAXEVANS_BACKEND", "cuda" if IS_ON_A_CARD else "cuda_on_host")
    monkeypatch.setattr(evaluation, "in_chunks", counted)
    monkeypatch.setattr(trust, "failures", [])
    return sizes


@pytest.fixture
def untried():
    """The kernels are loaded and compared with the CPU anew, in this test and after it."""
    trust._is_trusted.clear()
    yield
    trust._is_trusted.clear()


@pytest.fixture(scope="module")
def burgers():
    return je.Evans(je.models.burgers(dim=2), rtol=RTOL, method="tabulated", max_lam=1, max_xi=1)


@pytest.fixture(scope="module")
def shock():
    return je.Evans(je.models.parallel_mhd(0.8, 2.0), rtol=RTOL, method="tabulated", max_lam=1, max_xi=1)


def on_cpu(function, *arguments):
    with placement.forced("native"):
        return function(*arguments)


def assert_as_on_cpu(function, *arguments):
    assert_allclose(function(*arguments), on_cpu(function, *arguments), rtol=RTOL / 100)
    assert not trust.failures


def slope_in_lam(D):
    return lambda lam, xi: jax.jvp(lambda own: D(own, xi), (lam,), (jnp.ones_like(lam),))[1]


def slope_in_xi(D):
    return lambda lam, xi: jax.jvp(lambda own: D(lam, own), (xi,), (jnp.ones_like(xi),))[1]


def custom_calls(function, *arguments, platform):
    text = jax.jit(function).trace(*arguments).lower(lowering_platforms=(platform,)).as_text()
    return re.findall(r"custom_call @(\w+)", text), text


@pytest.mark.skipif(IS_ON_A_CARD or not shutil.which("nvidia-smi"), reason="there is no card, or this is the run on it")
def test_all_of_these_pass_on_a_card():
    environment = os.environ | {"JAX_PLATFORMS": "cuda,cpu", "JAXEVANS_BACKEND": "cuda"}
    if subprocess.run([sys.executable, "-c", "import jax; jax.devices()"], env=environment).returncode:
        pytest.skip("JAX cannot use this machine's card")
    assert subprocess.run([sys.executable, "-m", "pytest", __file__], env=environment).returncode == 0


# Values and slopes


def test_the_mhd_scan_and_its_slopes(shock, served):
    for function in (shock, shock.log, slope_in_lam(shock), slope_in_xi(shock)):
        served.clear()
        assert_as_on_cpu(function, LAM, XI)
        assert served == [LAM.size * XI.size]


def test_a_known_eigenvalue_is_a_zero(burgers, served):
    xi = np.linspace(0.05, 0.2, 4)
    assert_allclose(burgers(-(xi**2), xi) / burgers(xi**2, xi), 0, atol=10 * RTOL)
    assert served == [4, 4]


@pytest.mark.parametrize(
    "problem",
    [3, *(pytest.param(own, marks=slow) for own in ("designer", "isentropic_gas", "ideal_gas", 2, 6, 11, 16))],
)
def test_random_problems_from_tiny_frequencies_up(problem, served):
    rng = np.random.default_rng([3, *str(problem).encode()])
    build, transverse = builder(rng, problem)
    lam, xi = random_frequencies(rng, transverse, largest=3)
    D = build(rtol=RTOL, method="tabulated")
    assert_as_on_cpu(D, lam, xi)
    assert sum(served) >= lam.size - 1  # the largest box may have no table
    assert_as_on_cpu(slope_in_lam(D), lam, xi)
    assert sum(served) > lam.size


def test_bases_are_continued_across_the_imaginary_axis(shock, served):
    assert_as_on_cpu(shock, -1e-3 + 1j * np.linspace(-0.9, 0.9, 14), 0.3)
    assert served == [14]


@pytest.mark.parametrize("count", [1, 31, 33, 1025, 2500])
def test_a_ragged_batch_with_runs_of_xi_of_any_length(burgers, served, count):
    rng = np.random.default_rng(count)
    lam = rng.choice(LAM, count)
    xi = rng.uniform(-1, 1, count)[np.cumsum(rng.random(count) < 0.05) - 1]
    assert_as_on_cpu(burgers, lam, xi)
    assert_as_on_cpu(slope_in_xi(burgers), lam, xi)
    assert served == [count, count]
    assert_array_equal(burgers(lam, xi), burgers(lam, xi))


@slow
@pytest.mark.parametrize("model", [je.models.nagumo, je.models.gray_scott, je.models.majda_detonation])
def test_a_verdict_is_the_same_by_the_kernels(model):
    found, expected = je.check_stability(model()), on_cpu(je.check_stability, model())
    assert (found.verdict, trust.failures) == (expected.verdict, [])


@slow
@pytest.mark.parametrize("model", [je.models.nagumo, je.models.gray_scott, je.models.schrodinger])
def test_waves_with_a_source(model, served):
    D = je.Evans(model(), rtol=RTOL, method="tabulated")
    assert_as_on_cpu(D, LAM + 0.01)
    assert_as_on_cpu(slope_in_lam(D), LAM + 0.01, 0.0)
    assert sum(served) == 2 * LAM.size


# Failures


@pytest.mark.parametrize("device_batch", ["", "1"], ids=["step by step", "as one program"])
@pytest.mark.parametrize("bad", [np.nan, -0.9 + 0.1j, -0.25 - 0.3**2])
def test_a_failing_frequency_is_reported_as_on_the_cpu(burgers, monkeypatch, device_batch, bad):
    monkeypatch.setenv("JAXEVANS_DEVICE_BATCH", device_batch)
    lam = np.insert(LAM, 7, bad)
    with pytest.raises((je.InputError, je.FrequencyError)) as expected:
        on_cpu(burgers, lam, 0.3)
    with pytest.raises(expected.type, match=re.escape(str(expected.value))):
        burgers(lam, 0.3)


def test_under_jit_a_failing_frequency_is_nan_and_harms_no_other(burgers):
    lam = np.concatenate([[np.nan, -0.9 + 0.1j, 5], LAM])
    found = jax.jit(burgers)(lam, 0.3)
    assert np.isnan(found[:3]).all()
    assert_allclose(found[3:], on_cpu(burgers, LAM, 0.3), rtol=RTOL / 100)


# Programs


def test_a_large_call_is_one_program(shock, served, monkeypatch):
    monkeypatch.setenv("JAXEVANS_DEVICE_BATCH", "100")
    expected = on_cpu(shock, LAM, XI)
    monkeypatch.setattr(evaluation, "evaluate", None)  # the way of a small call
    assert_allclose(shock(LAM, XI), expected, rtol=RTOL / 100)
    assert served == [expected.size]


def test_jit_vmap_and_grad(burgers, served):
    def loss(lam, xi):
        return (abs(burgers(lam, xi)) ** 2).sum()

    platform = placement.cuda_platform()
    mapped = jax.vmap(jax.vmap(burgers, (0, None)), (None, 0))
    for function, xi in ((mapped, XI[:, 0]), (jax.grad(loss, 0), XI), (jax.grad(loss, 1), XI)):
        expected = on_cpu(function, LAM, xi)
        served.clear()
        assert_allclose(function(LAM, xi), expected, rtol=RTOL / 100)
        assert served == [LAM.size * XI.size]
        assert_allclose(jax.jit(function)(LAM, xi), expected, rtol=RTOL / 100)
        assert runtime.TARGET in custom_calls(function, LAM, xi, platform=platform)[0]


def test_shard_map_over_all_devices(burgers):
    mesh = jax.make_mesh((jax.device_count(),), ("batch",), axis_types=(jax.sharding.AxisType.Auto,))
    split = jax.sharding.PartitionSpec("batch")
    scan = jax.jit(jax.shard_map(lambda lam: burgers(lam, 0.3), mesh=mesh, in_specs=split, out_specs=split))
    lam = np.tile(LAM, jax.device_count())
    assert_allclose(scan(lam), on_cpu(burgers, lam, 0.3), rtol=RTOL / 100)
    assert runtime.TARGET in scan.lower(lam).as_text()


def test_the_scan_lowered_for_cuda_is_one_custom_call_with_no_loop(shock, monkeypatch):
    monkeypatch.delenv("JAXEVANS_BACKEND")
    calls, text = custom_calls(shock, np.resize(LAM, 1024), np.linspace(0.01, 1, 1024)[:, None], platform="cuda")
    assert calls == [runtime.TARGET]
    assert "stablehlo.while" not in text


@pytest.mark.skipif(IS_ON_A_CARD, reason="with a card, these would call the extension")
def test_other_programs_can_be_lowered_for_cuda_without_a_card(burgers, monkeypatch):
    monkeypatch.delenv("JAXEVANS_BACKEND")
    assert custom_calls(slope_in_lam(burgers), LAM, 0.3, platform="cuda")[0] == [runtime.TARGET]
    assert custom_calls(je.Evans(burgers.shock), LAM, 0.3, platform="cuda")[0] == []


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_lam": 1, "max_xi": 1}, "launches the CUDA kernels"),
        ({"max_lam": 1}, "because it has no declared range"),
        ({"max_lam": 1e8, "max_xi": 1}, "because no table pays"),
        ({"max_lam": 1, "max_xi": 1, "method": "riccati"}, "because they do not cover"),
    ],
)
def test_the_log_says_whether_a_compiled_program_launches_them(options, words, caplog):
    D = je.Evans(je.models.burgers(dim=2), rtol=RTOL, **options)
    with caplog.at_level("INFO", "jaxevans"):
        calls = custom_calls(D, LAM, 0.3, platform=placement.cuda_platform())[0]
    assert words in caplog.text
    assert (runtime.TARGET in calls) == ("launches" in words)


def test_slopes_beside_the_origin_under_jit(burgers):
    lam, xi = np.array([1e-9, 0.5, 1e-8j]), np.array([1e-9, 0.1, 0])
    for function in (slope_in_lam(burgers), slope_in_xi(burgers)):
        assert_allclose(jax.jit(function)(lam, xi), on_cpu(function, lam, xi), rtol=RTOL)


def test_what_they_do_not_cover_goes_to_the_other_back_ends(served):
    def matrix(x, lam):
        return jnp.array([[0, 1], [jnp.sqrt(1 + lam) ** 2 - 2 / jnp.cosh(x) ** 2, 0]])

    assert_as_on_cpu(je.Evans(je.models.burgers(dim=2), method="riccati"), LAM, 0.3)
    assert_as_on_cpu(je.LinearEvans(matrix, (-16, 16)), LAM)
    assert served == []


# Trust


def with_wrong(field):
    """The last step of a call, with an error that is below any tolerance of a plot but above rtol."""
    finished = program._finished

    def wrong(scan, found, *others):
        return finished(scan, found._replace(**{field: getattr(found, field) * (1 + 1e-5)}), *others)

    return wrong


@pytest.mark.parametrize("field", ["mantissa", "slopes"])
def test_kernels_that_differ_give_one_warning_and_are_not_used(burgers, untried, served, monkeypatch, caplog, field):
    monkeypatch.setattr(program, "_finished", with_wrong(field))
    function = slope_in_lam(burgers)
    expected = on_cpu(function, LAM, 0.3)
    for own in (function, function, jax.jit(function)):
        assert_allclose(own(LAM, 0.3), expected, rtol=RTOL / 100)
    assert served == []
    assert len(re.findall("CUDA kernels are not used, because for N = 2 they differ from the CPU", caplog.text)) == 1


def test_a_failed_launch_is_explained_by_info(burgers, untried, served, monkeypatch, caplog, capsys):
    monkeypatch.setattr(runtime, "CALL_WORDS", 3)
    assert_array_equal(burgers(LAM, 0.3), on_cpu(burgers, LAM, 0.3))
    assert (main(["info"]), main(["info", "--check"])) == (0, 1)
    output = capsys.readouterr().out
    assert "CUDA kernels: not used, because a launch failed" in output
    assert "back end: native, because" in output
    assert "All checks pass" not in output
    assert (served, caplog.text.count("CUDA kernels are not used")) == ([], 1)


@pytest.mark.skipif(IS_ON_A_CARD, reason="JAX has one")
def test_without_a_gpu_the_cpu_serves_and_the_way_out_is_named(burgers, untried, monkeypatch, caplog):
    monkeypatch.setenv("JAXEVANS_BACKEND", "cuda")
    assert_array_equal(burgers(LAM, 0.3), on_cpu(burgers, LAM, 0.3))
    assert "JAX has no CUDA device. With an NVIDIA GPU, install jaxevans with its extra cuda13" in caplog.text


def test_info_says_that_they_agree(capsys):
    assert main(["info", "--check"]) == 0
    output = capsys.readouterr().out
    assert re.search("CUDA kernels: compiled .*; they agree with the CPU", output)
    assert re.search("the two scans agree: error .*, ok", output)
