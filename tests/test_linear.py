"""The linear algebra against eigenvectors, matrix exponentials and differences, on seeded random matrices."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from jaxevans.linear import unpivoted
from jaxevans.linear.direct import Passage
from jaxevans.linear.series import NODES
from jaxevans.linear.splitting import growing_projector
from jaxevans.support import linalg as batched
from jaxevans.support.nodes import gauss


def random(seed, *shape):
    real, imag = np.random.default_rng(seed).normal(size=(2, *shape))
    return real + 1j * imag


def test_projectors_without_pivoting_are_right_whenever_they_say_so():
    vectors, rates = random(0, 200, 5, 5), random(1, 200, 5)
    rates = np.array([1, 1, -1, -1, -1]) * np.geomspace(1e-9, 1, 200)[:, None] + 1j * rates.imag
    matrices = vectors * rates[:, None] @ np.linalg.inv(vectors)
    found, _, accurate = jax.jit(lambda m: growing_projector(m, 2, unpivoted.sign, unpivoted.TOLERANCE))(matrices)
    exact = vectors[..., :2] @ np.linalg.inv(vectors)[:, :2]
    assert accurate[-40:].all()
    assert_allclose(found[accurate], exact[np.asarray(accurate)], atol=1e-9)


def test_stacks_too_large_for_one_lapack_call_are_inverted_also_under_vmap():
    matrices = random(2, 7, 31, 9, 9)
    assert_allclose(jax.vmap(batched.inverse)(matrices), np.linalg.inv(matrices), atol=1e-10)
    assert_allclose(jax.vmap(batched.determinant)(matrices), np.linalg.det(matrices), rtol=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_collocation_gives_the_exponential_and_its_gradient(seed):
    constant, change, (columns, other) = random(seed, 4, 4), random(9, 3, 4, 4), random(8, 2, 4, 2)
    x = np.arange(3)[:, None] + gauss(NODES)[0]
    direction = change[:, None] * np.cos(x)[..., None, None]

    def carried(step):
        passage = Passage(constant + step * direction, np.ones(3), np.array([1, 2, 0.5, 1]), columns)
        return passage, np.linalg.det(other.T @ passage.columns) * np.exp(passage.log_volume)

    passage, value = carried(0)
    assert_allclose(value, np.linalg.det(other.T @ expm(3 * constant) @ columns), rtol=1e-9)
    paired = other.T @ passage.columns
    gradient, _ = passage.pull_back(other @ batched.cofactors(paired), np.linalg.det(paired))
    slope = (gradient * direction).sum() * np.exp(passage.log_volume)
    assert_allclose(slope, (carried(1e-5)[1] - carried(-1e-5)[1]) / 2e-5, rtol=1e-7)
