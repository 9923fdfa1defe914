import json

import pytest
from numpy.testing import assert_allclose

import jaxevans as je

import reference


def test_designer_has_exactly_three_unstable_eigenvalues(designer):
    report = je.check_stability(designer.profile)
    assert report.verdict == "unstable"
    assert_allclose(report.eigenvalues, reference.DESIGNER_ZEROS, rtol=1e-7)
    assert "not a proof" in repr(report)


def test_burgers_is_stable_though_only_weakly_so_without_viscosity():
    report = je.check_stability(je.models.burgers(dim=2))
    assert (report.verdict, report.inviscid) == ("stable", "weak")
    assert json.loads(report.to_json())["verdict"] == "stable"


def test_a_zero_on_the_contour_is_inconclusive(designer):
    zero = je.refine_zero(je.Evans(designer.shock, rtol=1e-12), 0.08).zero.real
    report = je.check_stability(designer.profile, radius=1, inner=zero)
    assert report.verdict == "inconclusive"
    assert "too close to the contour" in report.reasons[0]


@pytest.mark.slow
def test_mhd_bands(mhd):
    report = je.check_stability(mhd.profile)
    assert (report.verdict, report.inviscid) == ("unstable", "unstable")
    assert_allclose(report.bands, [(0, reference.LARGEST_UNSTABLE_XI[0.6])], rtol=1e-6)
    assert_allclose(report.most_unstable_xi, je.most_unstable(mhd, 0.1, 0.0014, (0.01, 0.34)).parameters, rtol=1e-3)
    assert je.check_stability(je.models.parallel_mhd(0.8, 1.6)).verdict == "unstable"
