"""A program that uses every public name of release 0.1.0. It ran there, and must run unchanged in every later one."""

import json

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from numpy.testing import assert_allclose

import jaxevans as je
from jaxevans.cli import main


def flux(U, params):
    return jnp.stack([U**2 / 2, params["drift"] * U])


def viscosity(U, params):
    return jnp.eye(2)[:, :, None, None]


system = je.System(conserved=lambda U, params: U, flux=flux, viscosity=viscosity, hyperbolic=0)
shock = je.Shock(system=system, left=[1.0], right=[-1.0], speed=0.0, params={"drift": 0.0})
assert (shock.kind, shock.compressivity, shock.dim, shock.system) == ("lax", 1, 2, system)
assert_allclose(je.Shock.from_left(system, [1.0], speed=0.25, params=shock.params).right, [-0.5])
assert_allclose(je.Shock.from_left(system, [1.0], params=shock.params, family=1, amplitude=0.5).speed, 0.75)

profile = je.solve_profile(shock, guess=lambda x: -np.tanh(x), rtol=1e-10, phase={0: 0.0}, free=None)
assert isinstance(profile, je.Profile)
assert_allclose(profile(1.0), [-np.tanh(0.5)])
assert max(profile.residual, profile.error) < 1e-9 < profile.guess_residual
assert profile.domain[0] < 0 < profile.domain[1]

D = je.Evans(profile, formulation="modified_balanced", rtol=1e-8, method="tabulated", max_lam=1, max_xi=1, like=None)
assert (D.profile, D.shock.kind, D.rtol) == (profile, "lax", 1e-8)
assert_allclose(np.exp(D.log(0.5j, xi=0.3)), D(lam=0.5j, xi=0.3))
assert_allclose(jax.jit(D)(0.5j, 0.3), D(0.5j, 0.3), rtol=1e-7)
assert D.matrix(x=0.0, lam=1.0, xi=0.3).shape == (2, 2)
assert_allclose(D.along(path=np.array([1, 1j]), xi=0.3)[0], D(1, 0.3))
assert np.isfinite(D.polar(r=0.0, lam=1.0, xi=1.0))

L = je.Lopatinski(shock)
assert_allclose(L(2.0, 1.0), 2 * np.exp(L.log(1.0, 0.5)))
assert len(L.glancing(xi=1.0)) == 0
low = je.low_frequency(D, r=1e-4, lam=1.0, xi=0.5)
assert low.error < 1e-2 < abs(low.gamma)
assert_allclose(low.evans, low.limit, rtol=1e-2)


def well(depth=6.0):
    def matrix(x, lam):
        return jnp.array([[0, 1], [lam + 1 - depth / jnp.cosh(x) ** 2, 0]])

    return je.LinearEvans(matrix, span=(-20, 20), rtol=1e-8, max_lam=5)


G = well()
assert G.method == "tabulated"
for region in (je.Semicircle(radius=4, inner=0.5), je.Circle(center=3, radius=1), je.Rectangle(1 - 1j, 4 + 1j)):
    assert region.contains(3.0)
    assert len(region.boundary(count=10)) == 10
    count = je.count_zeros(G, region, xi=0.0)
    assert (count.count, len(count.points), len(count.logs), bool(count.origin)) == (1, 1, 1, True)
zeros = je.find_zeros(G, region)
assert_allclose([*zeros.zeros, *zeros.multiplicities, zeros.count], [3, 1, 1])
assert zeros.errors[0] < 1e-6
refined = je.refine_zero(D, guess=0.0, xi=0.1)
assert abs(refined.zero + 0.01) < refined.error < 1e-6
assert_allclose(jax.grad(lambda xi: je.refine_zero(D, 0.0, xi).zero.real)(0.1), -0.2, rtol=1e-6)
mode = je.eigenfunction(G, zero=3.0)
assert_allclose([mode.zero, mode(1.0)[0] / mode(0.0)[0]], [3, np.cosh(1) ** -2])
assert mode.domain[0] < 0

track = je.track_zero(D, values=[0.05, 0.1], guess=0.0)
assert_allclose([track.zeros, track.slopes], [[-0.0025, -0.01], [-0.1, -0.2]], rtol=1e-6)
assert (track.complete, track.reason, track.last[0], len(track.errors)) == (True, None, 0.1, 2)
crossing = je.critical_parameter(well, start=2.2, guess=0.1)
assert_allclose([crossing.parameter, crossing.zero, crossing.slope], [2, 0, 2 / 3], atol=1e-6 + crossing.error)


def disc(a, b):
    return lambda z: z - (1 - a**2 - b**2) - 2j


boundary = je.stability_boundary(disc, values=[0, 0.6], start=0.9, guess=2j)
assert_allclose([boundary.parameters, boundary.zeros, boundary.errors], [[1, 0.8], [2j, 2j], [0, 0]], atol=1e-8)
assert (boundary.complete, boundary.reason, len(boundary.folds), boundary.curve.shape[1]) == (True, None, 0, 2)
peak = je.most_unstable(disc, start=[0.5, 0.5], guess=0.5 + 2j, bounds=[(-1, 1), (-1, 1)], optimizer=None)
assert_allclose([*peak.parameters, peak.zero, peak.converged], [0, 0, 1 + 2j, True], atol=1e-3)
nearest = je.nearest_boundary(disc, [0.3, 0.4], 0.7 + 2j, [(-2, 2), (-2, 2)])
assert_allclose(nearest.path[-1], [0.6, 0.8], atol=1e-3)

report = je.check_stability(shock, xi=[0.3], radius=1, max_xi=None, inner=0.0, rtol=1e-8)
assert (report.verdict, report.reasons, report.bands, report.most_unstable_xi) == ("stable", [], [], None)
assert (len(report.eigenvalues), len(report.slices), report.settings["radius"]) == (0, 1, 1)
assert all((report.margin, report.covered, report.inviscid))
assert json.loads(report.to_json())["verdict"] == report.to_dict()["verdict"]
results = je.sweep(je.models.burgers, {"left": [1.0, 2.0]}, out="study", client=None, radius=1)
je.export_sweep(results, "results.csv")
assert je.load_sweep("study").equals(results)
assert main(["check", "burgers", "left=2", "--radius", "1", "--inner", "0.1", "--rtol", "1e-6", "--json"]) == 0

grid = np.linspace(1, 2, 4) + 1j * np.linspace(0, 1, 3)[:, None]
pictures = {
    je.plot.profile: [profile],
    je.plot.contour: [count],
    je.plot.zeros: [zeros],
    je.plot.track: [track],
    je.plot.boundary: [boundary],
    je.plot.eigenfunction: [mode],
    je.plot.phase_portrait: [grid, G.log(grid)],
    je.plot.summary: [report],
    je.plot.stability_map: [results],
}
assert all(draw(*arguments) is not None for draw, arguments in pictures.items())
plt.close("all")

errors = "Contour Convergence Frequency Hypothesis Input Profile RankineHugoniot"
assert all(issubclass(getattr(je, f"{name}Error"), je.JaxEvansError) for name in errors.split())
models = "burgers designer ideal_gas isentropic_gas lagrangian_gas oblique_mhd parallel_mhd thermal_mhd viscoelastic"
assert all(callable(getattr(je.models, name)) for name in models.split())
assert isinstance(je.__version__, str)
FINISHED = True
