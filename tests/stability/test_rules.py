"""The verdict engine follows what a kind of wave tells it, and every record of its findings has a sentence."""

import dataclasses
from enum import Enum

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxevans as je
from jaxevans.kinds.front.profile import FrontGeometry
from jaxevans.kinds.front.verdict import FrontVerdictRules
from jaxevans.kinds.train import findings as train_findings
from jaxevans.stability import findings, wording
from jaxevans.stability.collocation import Collocation
from jaxevans.stability.cutoffs import Cutoffs
from jaxevans.stability.end_states import EssentialGrowth
from jaxevans.zeros.peaks import peak_along_xi

import cases


@pytest.mark.parametrize(("open_sides", "side"), [((0, 1), 0), ((0,), 0), ((1,), None), ((), None)])
def test_only_an_open_side_has_essential_spectrum(open_sides, side, monkeypatch):
    """Both states are u = 0, where the growth 1 - 3 w + w^2 of the longest waves is gone for the weight w = 1."""
    wave = je.Wave(je.System.parse("u_t = u_xx + u"), [0], [0], speed=3.0)
    monkeypatch.setattr(FrontGeometry, "open_sides", open_sides)
    growth = EssentialGrowth(wave.equations.moved(weight=np.array([0.0, 1.0])), None)
    assert (growth.fastest and growth.fastest.side) == side
    assert bool(growth.evidence) == bool(open_sides)


def test_a_growing_end_state_is_named_by_its_open_side(monkeypatch):
    wave = je.Wave(je.System.parse("u_t = u_xx + u"), [0], [0])
    monkeypatch.setattr(FrontGeometry, "open_sides", (1,))
    assert "of the right one holds lam = 1+0j" in wording.in_words(EssentialGrowth(wave.equations, None).fastest)


def test_a_kind_may_raise_its_cut_offs_and_do_without_an_energy(monkeypatch):
    class Raised(Cutoffs):
        def radius(self, xi):
            return max(super().radius(xi), 64.0)

    monkeypatch.setattr(FrontVerdictRules, "cutoffs", Raised)
    monkeypatch.setattr(FrontVerdictRules, "energy_estimate", lambda self, problem: None)
    report = je.check_stability(je.models.nagumo())
    assert (report.verdict, report.slices[0].radius) == ("stable", 64)
    assert "comes from the equations frozen along the profile" in report.covered


class Chebyshev(Collocation):
    """On [-20, 20], where perturbations vanish at both ends."""

    def _grid(self, problem, points, reach):
        t = -np.cos(np.pi * np.arange(points) / (points - 1))
        weights = (-1.0) ** np.arange(points) * np.r_[2, np.ones(points - 2), 2]
        derivative = np.outer(weights, 1 / weights) / (np.subtract.outer(t, t) + np.eye(points))
        return 20 * t, (derivative - np.diag(derivative.sum(1))) / 20

    def _matrices(self, xi):
        L, E = super()._matrices(xi)
        L[[0, -1]] = np.eye(len(L))[[0, -1]]
        E[[0, -1]] = 0
        return L, E

    def _has_constraints(self):
        return True


def test_collocation_takes_another_grid_with_conditions_at_its_ends():
    """The pulse of u_t = u_xx - u + u^2 has the eigenvalues 5/4, 0 and -3/4."""
    pulse = je.Wave(je.System.parse("u_t = u_xx - u + u^2"), [0], [0])
    x = np.linspace(-20, 20, 201)
    profile = je.solve_profile(pulse, (x, 1.5 / np.cosh(x[:, None] / 2) ** 2))
    (eigenvalues,) = Chebyshev(je.Evans(profile).core, 121).eigenvalues([np.zeros(0)])
    assert_allclose(np.sort(eigenvalues.real)[-3:], [-0.75, 0, 1.25], atol=1e-5)


def test_each_round_of_the_search_for_a_peak_comes_nearer():
    from scipy.optimize import minimize_scalar

    exact = minimize_scalar(lambda xi: -cases.ripple_eigenvalue(xi).real, bounds=(0.5, 1.1), options={"xatol": 1e-9}).x
    problem = je.Evans(cases.ripple(), rtol=1e-10).core
    for rounds, error in [(1, 1e-2), (2, 1e-3), (5, 1e-6)]:
        peak = peak_along_xi(
            [problem] * rounds,
            lambda sizes: sizes[:, None],
            lambda sizes: np.full(len(sizes), 0.18 + 0j),
            (0.5, 1.1),
            12,
        )
        assert abs(peak.size - exact) < error
        assert abs(peak.lam - cases.ripple_eigenvalue(peak.size)) < error


EXAMPLES = {
    "message": "it failed",
    "symptom": "It failed.",
    "place": "lam = 1",
    "detail": "it failed",
    "stability": findings.InviscidStability.UNRESOLVED,
    "failure": findings.Failure("it failed"),
    "objection": findings.Objection(1j, (), is_zero=False),
    "cause": train_findings.TrainDoubt.UNSEARCHED,
    "verdicts": ("stable", "unstable"),
    "xi": (0.5, 0.25),
}


def records_of(module):
    for kind in vars(module).values():
        if not isinstance(kind, type) or kind.__module__ != module.__name__:
            continue
        if dataclasses.is_dataclass(kind):
            yield kind(*(EXAMPLES.get(field.name, 1) for field in dataclasses.fields(kind)))
        elif kind is findings.InviscidStability:
            yield from map(findings.InviscidStatus, kind)
        elif issubclass(kind, Enum):
            yield from (member for member in kind if member is not findings.Source.USER)


def test_every_record_has_a_sentence_of_its_own():
    records = [*records_of(findings), *records_of(train_findings)]
    assert len({wording.in_words(record, train_findings.in_words) for record in records}) == len(records)
