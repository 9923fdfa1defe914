import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxevans as je

from reference import COUNTS, DESIGNER_ZEROS, MHD_ZEROS
from systems import in_moving_frame, in_variables

slow = pytest.mark.slow
LAM = np.outer(np.geomspace(1e-6, 100, 5), [1, 1j, np.exp(-0.7j)]).ravel()


@pytest.fixture(scope="module")
def burgers():
    return je.Evans(je.models.burgers(dim=2), max_lam=2, max_xi=1)


@pytest.mark.parametrize(("model", "arguments", "xi", "inner", "radius", "count"), COUNTS)
def test_reference_counts(model, arguments, xi, inner, radius, count):
    D = je.Evans(getattr(je.models, model)(*arguments))
    assert je.count_zeros(D, je.Semicircle(radius, inner), xi).count == count


@pytest.mark.parametrize("formulation", ["flux", "balanced", "modified_balanced", "integrated"])
def test_every_formulation_vanishes_at_the_reference_zeros(designer, mhd, formulation):
    cases = [(designer, np.array(DESIGNER_ZEROS), 0.0)]
    cases += [(mhd, zero, xi) for *_, xi, zero in MHD_ZEROS[:2] if formulation != "integrated"]
    for source, zero, xi in cases:
        D = je.Evans(source.profile, formulation)
        assert (abs(D(zero, xi)) < 1e-6 * abs(D(1.5 * zero, xi))).all()


def test_slow_mhd_has_no_spurious_pole(mhd):
    assert (np.asarray(mhd(np.geomspace(1e-5, 1, 60), 0.45)).real * mhd(1, 0.45).real > 0).all()


def test_integrated_burgers_function_is_constant_in_katos_basis(burgers):
    path = je.Semicircle(2).boundary(24)
    values = je.Evans(burgers.profile, "integrated").along(path)
    assert_allclose(values, values[0], rtol=1e-8)


def test_integrated_matrix_is_the_papers():
    shock, lam, gamma = je.models.isentropic_gas(0.5, dim=1), 0.3 + 0.2j, 5 / 3
    D = je.Evans(shock, "integrated")
    rho, u = np.asarray(D.profile(0.4))
    A0 = np.array([[1, 0], [u, rho]])
    A1 = np.array([[u, rho], [u**2 + shock.params["a"] * gamma * rho ** (gamma - 1), 2 * rho * u]])
    a, b = 1 / u, 4 / 3
    rows = [[-lam * A0[i, 0] * a, 0, A0[i, 1] - A0[i, 0] * a * rho] for i in (0, 1)]
    rows.append([-lam * A1[1, 0] * a / b, lam / b, (A1[1, 1] - A1[1, 0] * a * rho) / b])
    assert_allclose(D.matrix(0.4, lam), rows, atol=1e-12)


@pytest.mark.parametrize(
    ("shock", "xi"),
    [
        (lambda: je.models.burgers(dim=2), 0.3),
        pytest.param(lambda: je.models.parallel_mhd(0.6, 2.0), 0.3, marks=slow),
        pytest.param(lambda: je.models.designer(3.2836, 0.66), 0, marks=slow),
        pytest.param(lambda: je.models.isentropic_gas(0.5, dim=1), 0, marks=slow),
        pytest.param(lambda: je.models.ideal_gas(0.3), 0.3, marks=slow),
    ],
)
def test_tables_and_riccati_steps_agree_with_diffrax(shock, xi):
    adaptive = je.Evans(shock(), method="adaptive").log(LAM, xi)
    for method in ("tabulated", "riccati"):
        assert_allclose(np.exp(je.Evans(shock(), method=method).log(LAM, xi) - adaptive), 1, atol=1e-7)


def test_a_value_does_not_depend_on_its_batch(burgers):
    rng = np.random.default_rng(0)
    lam, xi = rng.permutation(LAM), rng.choice([0, 1e-7, 0.5, -2], len(LAM))
    assert_allclose(burgers(lam, xi), [burgers(*pair) for pair in zip(lam, xi)], rtol=1e-8)
    assert_allclose(burgers(lam.conj(), -xi), np.conj(burgers(lam, xi)), rtol=1e-8)
    assert burgers(np.zeros((0, 3))).shape == (0, 3)


@pytest.mark.parametrize("options", [{"max_lam": 2, "max_xi": 1}, pytest.param({}, marks=slow)])
def test_jit_vmap_and_derivatives_agree_with_plain_calls(options):
    D, lam, xi, h = (
        je.Evans(je.models.burgers(dim=2), **options),
        np.array([0.3 + 0.4j, 1j]),
        np.array([0.2, 0.0]),
        1e-5,
    )
    assert_allclose(jax.jit(jax.vmap(D))(lam, xi), D(lam, xi), rtol=1e-7)
    assert np.isnan(jax.jit(jax.vmap(D))(lam - 5, xi)).all()
    slope = jax.jvp(lambda lam: D(lam, xi), (lam,), (np.ones(2, complex),))[1]
    assert_allclose(slope, (D(lam + h, xi) - D(lam - h, xi)) / (2 * h), rtol=1e-5)
    slope = jax.jit(jax.grad(lambda xi: D(1.0, xi).real))(0.3)
    assert_allclose(slope, (D(1, 0.3 + h) - D(1, 0.3 - h)).real / (2 * h), rtol=1e-5)


def test_burgers_front_relaxes_at_the_rate_xi_squared(burgers):
    assert_allclose(je.refine_zero(burgers, 0.0, 0.1).zero, -0.01, rtol=1e-8)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda D: D(-5.0), "essential spectrum"),
        (lambda D: D(np.nan), "finite"),
        (lambda D: D(1e12), "limit"),
        (lambda D: D(np.ones(3), np.ones(2)), "broadcast"),
        (lambda D: je.Evans(D.profile, "integrated")(1.0, 0.5), "xi = 0"),
        (lambda D: je.Evans(D.profile, "fluxx"), "Did you mean"),
        (lambda D: je.count_zeros(je.Evans(D.profile, "balanced"), je.Semicircle(1)), "not analytic"),
        (lambda D: je.count_zeros(je.Evans(D.profile, "flux"), je.Semicircle(1)), "inner"),
        (lambda D: je.count_zeros(D, je.Circle(0, 0.01), 0.1), "on the contour"),
        (lambda D: je.refine_zero(D, 1.0), "Newton"),
    ],
)
def test_bad_input_is_refused_with_its_cause(burgers, call, cause):
    with pytest.raises(je.JaxEvansError, match=cause):
        call(burgers)


def momentum_variables(shock):
    return in_variables(shock, lambda V: V.at[1:3].divide(V[0]), lambda U: jnp.asarray(U).at[1:3].multiply(U[0]))


def test_zeros_do_not_depend_on_the_variables_or_the_frame(mhd):
    D = je.Evans(in_moving_frame(momentum_variables(mhd.shock), 0.7))
    assert_allclose(je.refine_zero(D, 0.002, 0.2).zero, MHD_ZEROS[0][-1], rtol=1e-7)


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=slow), pytest.param(2, marks=slow)])
def test_zeros_and_counts_survive_random_changes_of_variables(mhd, designer, seed):
    for source, xi, zeros in ((mhd, 0.2, MHD_ZEROS[0][-1:]), (designer, 0, DESIGNER_ZEROS)):
        n = source.shock.left.size
        M = np.random.default_rng(seed).normal(size=(n, n))
        shock = in_variables(
            source.shock, lambda V, M=M: jnp.sinh(M @ V), lambda U, M=M: np.linalg.solve(M, np.arcsinh(U))
        )
        assert_allclose(je.find_zeros(je.Evans(shock), je.Semicircle(1), xi).zeros, zeros, rtol=1e-6)


@slow
def test_rotating_xi_in_three_dimensions_changes_nothing():
    D, angles = je.Evans(je.models.isentropic_gas(0.5, dim=3)), np.linspace(0, 3, 10)
    xi = 0.4 * np.column_stack([np.cos(angles), np.sin(angles)])
    assert_allclose(D(0.1 + 0.3j, xi), D(0.1 + 0.3j, xi[1]), rtol=1e-8)
    assert_allclose(je.refine_zero(je.Evans(je.models.burgers(dim=3)), 0.0, xi[:3] / 4).zero, -0.01, rtol=1e-8)


@slow
@pytest.mark.parametrize("shock", [lambda: je.models.ideal_gas(0.4), lambda: je.models.parallel_mhd(0.6, 2.0)])
def test_balanced_function_tends_to_gamma_times_the_lopatinski_determinant(shock):
    r, angles = np.array([1e-2, 1e-4, 1e-7, 1e-8, 0]), np.linspace(0, 1.4, 5)
    found = je.low_frequency(je.Evans(shock()), r, np.cos(angles) * np.exp(1j * angles), np.sin(angles))
    assert (found.error < 10 * r + 1e-9).all()


def test_lopatinski_determinant_has_a_square_root_at_a_glancing_point():
    shock = je.models.isentropic_gas(0.5)
    L, sound = je.Lopatinski(shock), np.sqrt(5 / 3 * shock.params["a"] * 2 ** (2 / 3))
    assert_allclose(L.glancing(1.0), 1j * np.sqrt(sound**2 - 0.25) * np.array([-1, 1]), rtol=1e-9)
    changes = abs(np.diff(L(L.glancing(1.0)[1] + 1e-4 / 4.0 ** np.arange(4), 1.0)))
    assert_allclose(np.log(changes[:-1] / changes[1:]) / np.log(4), 0.5, atol=0.02)
    assert list(je.count_zeros(L, je.Semicircle(10), [0.0, 1.0]).count) == [0, 0]


def test_a_scan_in_large_chunks_agrees_with_single_values(mhd):
    lam, xi = je.Semicircle(1).boundary(192), np.linspace(0.01, 1, 24)[:, None]
    assert_allclose(mhd(lam, xi)[::7, ::23], je.Evans(mhd.profile)(lam[::23], xi[::7]), rtol=2e-8)


def test_the_derivative_in_lam_follows_cauchys_formula(burgers):
    ring = np.exp(2j * np.pi * np.arange(16) / 16)
    taylor = np.fft.fft(burgers(0.7 + 0.1 * ring, 0.3)).real / 16

    def value(lam):
        return burgers(lam, 0.3).real

    assert_allclose([jax.grad(value)(0.7), jax.jacfwd(value)(0.7)], taylor[1] / 0.1, rtol=1e-7)


@pytest.mark.parametrize("outer", [jax.jacfwd, pytest.param(jax.grad, marks=slow)])
def test_the_second_derivative_in_lam_follows_cauchys_formula(burgers, outer):
    taylor = np.fft.fft(burgers(0.7 + 0.1 * np.exp(2j * np.pi * np.arange(16) / 16), 0.3)).real / 16
    assert_allclose(outer(jax.grad(lambda lam: burgers(lam, 0.3).real))(0.7), 2 * taylor[2] / 0.01, rtol=1e-6)


def test_a_batch_of_several_slabs_keeps_its_order(burgers, monkeypatch):
    lam, xi = np.linspace(0.1, 1, 25) * np.exp(0.5j), np.array([[0.0], [0.3]])
    whole = burgers(lam, xi)
    monkeypatch.setattr(je.evans.determinant, "slab_size", lambda: 16)
    assert_allclose(burgers(lam, xi), whole, rtol=1e-8)
