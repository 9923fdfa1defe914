"""One test for each part of JAX that we use although it may change. If one fails, mend support/internals.py."""

import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxevans
from jaxevans.support import internals
from jaxevans.support.settings import LOCAL

UNSTABLE = r"jax\.(_src|core|extend|interpreters|experimental)\b|from jax import .*\b(core|extend|interpreters)\b"


def test_no_other_file_uses_the_internals():
    package = Path(jaxevans.__file__).parent
    users = [file.name for file in package.rglob("*.py") if re.search(UNSTABLE, file.read_text(encoding="utf-8"))]
    assert users == ["internals.py"]


@pytest.mark.parametrize(
    ("transformation", "expected"),
    [(jax.grad, 2.0), (jax.jacfwd, 2.0), (jax.hessian, 2.0), (jax.jit, None), (lambda f: jax.jit(jax.grad(f)), None)],
)
def test_the_number_behind_a_tracer(transformation, expected):
    seen = []

    def function(x):
        assert isinstance(x, internals.Tracer)
        seen.append(internals.number_behind(x))
        return x**3

    transformation(function)(2.0)
    assert seen == [expected]


def test_a_mapped_value_has_no_number():
    seen = []
    jax.vmap(lambda x: seen.append(internals.number_behind(x)))(np.ones(3))
    assert seen == [None]


def test_jax_computes_at_once_outside_any_trace():
    @jax.jit
    def function(x):
        with internals.outside_any_trace():
            return_value = float(jax.jit(jnp.sin)(1.0))
        return x * return_value

    assert function(2.0) == pytest.approx(2 * np.sin(1))


def test_each_setting_can_be_read_and_set_for_one_thread():
    for name in LOCAL:
        with getattr(jax, name)(internals.setting(name)):
            pass
    with jax.numpy_rank_promotion("warn"):
        assert internals.setting("numpy_rank_promotion") == "warn"


def test_a_jaxpr_can_be_rebuilt_with_a_literal_as_its_argument():
    old = jax.make_jaxpr(lambda x: x * 3.0)(1.0).jaxpr
    (product,) = old.eqns
    assert list(map(internals.is_literal, product.invars)) == [False, True]
    factor = internals.variable_like(product.invars[1])
    new = internals.jaxpr_of([*old.invars, factor], [product.replace(invars=[old.invars[0], factor])], old.outvars)
    assert internals.run_jaxpr(new, 2.0, 5.0) == [10.0]


def test_an_operation_knows_where_it_was_written():
    def indexed(x):
        return x[1]

    jaxpr = jax.make_jaxpr(indexed)(np.ones(2)).jaxpr
    assert internals.file_of_jaxpr(jaxpr) == __file__
    callers = list(internals.callers_of(jaxpr.eqns[0]))
    place = callers.index((__file__, indexed.__code__.co_firstlineno + 1, "indexed"))
    assert Path(callers[place - 1][0]).name in internals.OPERATOR_FILES


@pytest.mark.parametrize("call_on_host", [internals.call_on_host, internals.call_with_copies])
def test_a_callback_gets_numpy_arrays_with_an_axis_for_each_vmap(call_on_host):
    seen = []

    def fill(result, mapped, shared):
        seen.append((type(mapped), mapped.shape, shared.shape))
        result[...] = mapped + shared

    def call(mapped):
        return call_on_host(fill, jax.ShapeDtypeStruct((2,), float), mapped, jnp.ones(2))

    assert_allclose(jax.jit(jax.vmap(call))(np.ones((3, 2))), np.full((3, 2), 2.0))
    assert seen == [(np.ndarray, (3, 2), (1, 2))]


class Doubling:
    """It writes down which of its rules JAX asks for."""

    def __init__(self):
        self.asked = []

    def __call__(self, x):
        return bind(self, [x])[0]

    def shapes(self, operands):
        return [jax.ShapeDtypeStruct(operands[0].shape, float)]

    def run(self, operands):
        self.asked.append("run")
        return [2 * jnp.asarray(operands[0])]

    def expand(self, operands, platform):
        self.asked.append(platform)
        return [2 * operands[0]]

    def mapped(self, operands, axes):
        self.asked.append("mapped")
        return bind(self, operands), axes

    def differentiated(self, operands, tangents):
        self.asked.append("differentiated")
        return bind(self, operands), bind(self, tangents)

    def transposed(self, operands, cotangents):
        assert operands == [None]
        self.asked.append("transposed")
        return bind(self, cotangents)


bind = internals.operation("doubling")


def test_an_operation_is_asked_for_each_of_its_rules():
    double = Doubling()
    assert_allclose(jax.vmap(jax.grad(lambda x: double(x) ** 2))(np.arange(3.0)), [0, 8, 16])
    assert set(double.asked) == {"run", "mapped", "differentiated", "transposed"}


def test_an_operation_learns_its_platform_unless_it_is_exported():
    double = Doubling()
    assert jax.jit(double)(1.0) == 2
    jax.jit(double).trace(1.0).lower(lowering_platforms=("cuda",))
    jax.export.export(jax.jit(double), platforms=["cpu"])(1.0)
    assert double.asked == ["cpu", "cuda", None]
