"""One quick look at each built-in model. test_models.py and test_waves.py hold the longer studies."""

from functools import partial

import jax.numpy as jnp
import pytest

import jaxevans as je
from jaxevans import models


def stiff_gas(tau, S):
    return jnp.exp(S) / tau + S + tau**2 / 2


CASES = {
    "autocatalysis": (models.autocatalysis, 0),
    "burgers": (models.burgers, 0),
    "combustion": (partial(models.combustion, 6.0), 0),
    "designer": (partial(models.designer, 3.2836, 0.66), 3),
    "fisher_kpp": (partial(models.fisher_kpp, 2.0, 4.0), 1),
    "fitzhugh_nagumo": (partial(models.fitzhugh_nagumo, branch="slow"), 1),
    "gray_scott": (models.gray_scott, 1),
    "hydraulic_shock": (models.hydraulic_shock, 0),
    "ideal_gas": (partial(models.ideal_gas, mach=2.0), 0),
    "isentropic_gas": (partial(models.isentropic_gas, 0.5), 0),
    "kdv_burgers": (models.kdv_burgers, 0),
    "klausmeier": (partial(models.klausmeier, period=12.0), 2),
    "korteweg": (models.korteweg, 0),
    "kuramoto_sivashinsky": (partial(models.kuramoto_sivashinsky, 0.86), 1),
    "lagrangian_gas": (partial(models.lagrangian_gas, stiff_gas, (10.99515413, -4), (1, 0)), 1),
    "majda_detonation": (models.majda_detonation, 0),
    "nagumo": (models.nagumo, 0),
    "oblique_mhd": (partial(models.oblique_mhd, 3, 0.4, 0.3), 0),
    "parallel_mhd": (partial(models.parallel_mhd, 0.6, 2.0), 0),
    "roll_waves": (models.roll_waves, 0),
    "schrodinger": (models.schrodinger, 0),
    "swift_hohenberg": (models.swift_hohenberg, 0),
    "thermal_mhd": (partial(models.thermal_mhd, 3, 0.4, 0.3), 0),
    "viscoelastic": (partial(models.viscoelastic, [1.0, 0.5], 2.0), 0),
    "znd": (models.znd, 2),
}
"""How each is built, and its number of unstable eigenvalues at xi = 0."""


def test_no_model_is_left_out():
    assert sorted(CASES) == sorted(models.__all__)


@pytest.mark.parametrize("name", CASES)
def test_the_verdict_in_one_dimension_and_that_a_second_build_shares_the_compiled_code(name):
    build, unstable = CASES[name]
    report = je.check_stability(build(), xi=0, weight="auto" if name == "fisher_kpp" else None)
    assert (report.verdict, len(report.eigenvalues)) == ("unstable" if unstable else "stable", unstable)
    again = build()
    assert getattr(again, "shock", again).equations.program.code == report.profile.shock.equations.program.code
