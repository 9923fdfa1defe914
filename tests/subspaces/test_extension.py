"""The compiled kernels against plain linear algebra, and against inputs that must not crash them."""

import signal
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from importlib import import_module

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from jaxevans.numerics import least_squares
from jaxevans.numerics.linalg import quick_eigensystems, quick_eigenvalues
from jaxevans.numerics.nodes import lobatto
from jaxevans.subspaces.balancing import balance
from jaxevans.subspaces.kernels import Mesh
from jaxevans.subspaces.native.crossings import Steps, Wanted
from jaxevans.subspaces.native.inputs import packed
from jaxevans.subspaces.pencil import Matrices
from jaxevans.subspaces.radau import RADAU
from jaxevans.subspaces.survey import NODES
from jaxevans.subspaces.xla.matrix import balancing_scale
from jaxevans.subspaces.xla.sylvester import schur_vectors


@pytest.fixture(params=["avx512", "avx2", "portable"])
def kernels(request, instruction_sets, monkeypatch):
    if request.param not in instruction_sets:
        pytest.skip(f"this processor has no {request.param}")
    monkeypatch.setenv("JAXEVANS_INSTRUCTIONS", request.param)
    return import_module(f"jaxevans.native._{request.param}")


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
    limit = packed(as_matrices(matrices[:, None]))
    start = random(rng, 1, order, rank)
    *_, found, is_accurate = kernels.hop(limit, np.ones(21, complex), matrices[:0], start, start.mT, True, 2)
    assert is_accurate[-5:].all()
    exact = vectors[..., :rank] @ np.linalg.inv(vectors)[:, :rank]
    assert_allclose(found[is_accurate], exact[is_accurate], atol=1e-8)


def paired(kernels, compiled, other, threads=2):
    """The determinant of a passage's solutions with these columns, and the logarithm of its unit."""
    nominal = packed(as_matrices(np.ones((len(other), 1, other.shape[1], other.shape[1]))))
    mantissa, log_volume, *_ = kernels.meet(compiled, kernels.Arrived(other, False), nominal, True, threads)
    return mantissa * np.exp(log_volume), log_volume


@pytest.mark.parametrize(("order", "rank", "batch"), [(2, 1, 3), (4, 2, 37), (7, 3, 3), (13, 7, 2), (33, 2, 1)])
def test_riccati_steps_give_the_exponential_and_its_gradient(kernels, order, rank, batch):
    rng = np.random.default_rng(order)
    constant, change = random(rng, 2, batch, 1, order, order) * min(1, 4 / order)
    columns, other = random(rng, 2, batch, order, rank)
    mesh = Mesh(np.array([0.0, 1.0, 2.0]), np.array(1e-11), np.array(1.0), np.array(0.0))
    direction = change * np.cos(np.arange(3)[:, None] + lobatto(NODES)).reshape(-1, 1, 1)

    def carried(step, wanted=Wanted.VALUES):
        matrices = as_matrices(constant + step * direction)
        nominal = as_matrices(abs(constant).repeat(3, 1))
        steps = Steps(mesh, matrices, nominal, columns, np.zeros(batch, complex), wanted)
        return steps, *paired(kernels, steps.compiled, other)

    steps, value, log_unit = carried(0, Wanted.GRADIENT_IN_TERMS)
    assert_allclose(value, np.linalg.det(other.mT @ expm(3 * constant[:, 0]) @ columns), rtol=1e-8)
    slope = (steps.pulled().in_line.terms[:, :, 0] * direction).sum((1, 2, 3)) * np.exp(log_unit)
    assert_allclose(slope, (carried(1e-5)[1] - carried(-1e-5)[1]) / 2e-5, rtol=1e-6)


@pytest.mark.parametrize("kind", ["one xi", "one xi and a mirror", "many xi"])
@pytest.mark.parametrize(("order", "rank", "split"), [(2, 1, 0), (6, 3, 2), (13, 7, 6)])
@pytest.mark.parametrize("derivatives", [1, 2])
def test_a_table_gives_the_product_of_its_propagators_and_its_slopes(kernels, order, rank, split, kind, derivatives):
    rng = np.random.default_rng(order)
    batch = 19
    exponents = np.array([(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)])
    coefficients = 0.3 * rng.normal(size=(5, 7, order, order)) / order + np.eye(7, 1)[..., None] * np.eye(order)
    if "mirror" in kind:
        is_odd = rng.random(order) < 0.5
        coefficients[:, :6] *= (is_odd != is_odd[:, None]) == (exponents[:, 1, None, None] % 2)
    scales = rng.uniform(0.5, 2, (2, order))
    lam, unit = random(rng, 2, batch)
    xi = rng.normal(size=batch) if "many" in kind else np.full(batch, 0.7)
    columns, other = random(rng, 2, batch, order, rank)

    def exact(lam=lam, xi=xi, unit=unit, columns=columns):
        units = np.where(np.arange(order) < split, unit[:, None], 1)[..., None]
        monomials = lam[:, None] ** exponents[:, 0] * (1j * xi[:, None]) ** exponents[:, 1]
        solutions = units * columns / scales[0, :, None]
        for segment in coefficients:
            solutions = np.tensordot(monomials, segment[:6], 1) @ solutions
        return np.linalg.det(other.mT @ (solutions / units * scales[1, :, None]))

    variables = np.stack([lam, 1j * xi], 1)
    table = kernels.Table((coefficients, exponents, split, *scales), variables, unit, columns, derivatives)
    value, log_unit = paired(kernels, table, other)
    assert_allclose(value, exact(), rtol=1e-10)
    in_columns, _, (in_variables, in_log_unit) = table.gradient()
    direction = random(rng, *columns.shape)
    for slope, moved in [
        *zip(in_variables.T, [lambda step: exact(lam=lam + step), lambda step: exact(xi=xi - 1j * step)]),
        (in_log_unit, lambda step: exact(unit=unit * np.exp(step))),
        ((in_columns * direction).sum((1, 2)), lambda step: exact(columns=columns + step * direction)),
    ]:
        assert_allclose(slope * np.exp(log_unit) / value, (moved(1e-5) - moved(-1e-5)) / 2e-5 / value, atol=1e-5)


def random_rows(rng, intervals, m, k, *columns):
    sizes = [(m + k,), (intervals, 4 * m + 1), (2 * m,)]
    return least_squares.Rows(*(rng.normal(size=(*size, *own)) for size, own in zip(sizes, columns or [()] * 3)))


def least_squares_problem(rng, intervals, m, k):
    return random_rows(rng, intervals, m, k, (m + k,), (4 * m + k,), (m + k,)), random_rows(rng, intervals, m, k)


@pytest.mark.parametrize(("intervals", "m", "k"), [(1, 1, 0), (7, 2, 1), (18, 6, 3)])
def test_least_squares_agrees_with_its_twin(kernels, intervals, m, k):
    matrix, wanted = least_squares_problem(np.random.default_rng(m), intervals, m, k)
    solver = least_squares.Factorisation(matrix, m)
    assert solver.is_regular
    expected = jax.jit(lambda matrix: least_squares.solve(least_squares.factorise(matrix, m), wanted, m))(matrix)
    for found, own in zip(solver(wanted), expected):
        assert_allclose(found, own, atol=1e-11)
    matrix.intervals[-1, :, -k - 1] = matrix.last[:, m - 1] = 0
    assert not least_squares.Factorisation(matrix, m).is_regular


@pytest.mark.parametrize("order", [1, 2, 5, 11])
def test_eigenvalues_and_units_agree_with_their_twins_and_with_lapack(kernels, order):
    rng = np.random.default_rng(order)
    matrices = random(rng, 21, order, order)
    matrices[:4] = [0 * matrices[0], np.roll(np.eye(order), 1, 0), np.tril(matrices[2]), np.eye(order)]
    units = 10 ** rng.uniform(-3, 3, (21, order))
    skewed = matrices * units[:, None] / units[..., None]
    values, vectors = quick_eigensystems(skewed)
    assert_allclose(values, quick_eigenvalues(skewed), atol=1e-12)
    vectors = vectors * units[..., None]
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    assert_allclose(matrices @ vectors, vectors * values[:, None], atol=1e-9)
    unitary = jax.jit(schur_vectors)(matrices, 0.0)
    for expected in (np.linalg.eigvals(matrices), np.diagonal(unitary.conj().mT @ matrices @ unitary, 0, 1, 2)):
        distances = abs(values[..., None] - expected[:, None])
        assert max(distances.min(1).max(), distances.min(2).max()) < 1e-9
    assert_allclose(balance(abs(skewed)), jax.jit(balancing_scale)(skewed), rtol=1e-12)


def test_calls_from_many_threads_share_the_helpers_of_the_extension(kernels):
    matrices = random(np.random.default_rng(0), 200, 5, 5)
    expected = kernels.eigensystems(matrices, False, 1)[0]
    with ThreadPoolExecutor(6) as pool:
        for found, _ in pool.map(lambda count: kernels.eigensystems(matrices, False, 1 + count % 5), range(300)):
            assert (found == expected).all()


def entry_points(kernels):
    """Each way into the kernels, as a function of plain arguments and of a number of threads."""

    def crossing(passage):
        def run(*arguments):
            *own, other, nominal, make_orthonormal, threads = arguments
            half = passage(*own)
            kernels.meet(half, kernels.Arrived(other, True), nominal, make_orthonormal, threads)
            return half.gradient()

        return run

    return {
        **vars(kernels),
        **{name: crossing(getattr(kernels, name)) for name in ("Steps", "Table", "Arrived")},
        "factorise": lambda matrix, m, wanted, threads: kernels.factorise(matrix, m, threads).solve(wanted),
        "balance": lambda sizes, more, threads: [kernels.balance(sizes), kernels.eigensystems(more, True, threads)],
    }


def valid_calls(rng):
    batch, N, k = 3, 4, 2
    limit = packed(as_matrices(random(rng, batch, 1, N, N)))
    line = packed(as_matrices(random(rng, batch, 1, N, N).repeat(NODES, 1)))
    numbers, square, columns = random(rng, batch), random(rng, batch, N, N), random(rng, batch, N, k)
    steps = (tuple(RADAU), (np.ones(1), lobatto(NODES), 1e-4, 1.0, 0.0), line, limit, columns, numbers)
    table = (rng.normal(size=(2, 5, N, N)), np.arange(5)[:, None], 1, np.ones(N), np.ones(N))
    meeting = (columns, limit, True)
    matrix, wanted = least_squares_problem(rng, 5, 2, 1)
    return {
        "hop": (limit, numbers, square, columns, random(rng, batch, k, N), True),
        "continued_projectors": (limit, numbers, 3, k),
        "projector_gradient": (limit, numbers, k, square, square, numbers, True),
        "Steps": (*steps, True, True, *meeting),
        "Table": (table, numbers[:, None], numbers, columns, 1, *meeting),
        "Arrived": (columns, True, *meeting),
        "factorise": (tuple(matrix), 2, tuple(wanted)),
        "balance": (abs(square), square),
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
    kernel, arguments = entry_points(kernels)[name], (*valid_calls(np.random.default_rng(0))[name], 2)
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
            nominal = replace(matrices, terms=matrices.terms[:, :1])
            paired(kernels, Steps(mesh, matrices, nominal, columns, matrices.rho, Wanted.VALUES).compiled, columns)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
