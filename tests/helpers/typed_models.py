"""Every built-in model, with its equations as text."""

from typing import NamedTuple

import numpy as np

import jaxevans as je
from jaxevans.models.majda_detonation import EQUATIONS as MAJDA
from jaxevans.models.thermal_mhd import EQUATIONS as THERMAL_MHD

STRESS = """
s11 := 2*mu*u1_x + eta*(u1_x + u2_y);  s22 := 2*mu*u2_y + eta*(u1_x + u2_y);  s12 := mu*(u1_y + u2_x)
"""
GAS = """
rho_t + (rho*u1)_x + (rho*u2)_y = 0
(rho*u1)_t + (rho*u1^2 + p)_x + (rho*u1*u2)_y = s11_x + s12_y
(rho*u2)_t + (rho*u1*u2)_x + (rho*u2^2 + p)_y = s12_x + s22_y
"""
ENERGY = """
p := (gamma - 1)*rho*e;  E := rho*(e + (u1^2 + u2^2)/2)
E_t + (u1*(E + p))_x + (u2*(E + p))_y = (u1*s11 + u2*s12)_x + (u1*s12 + u2*s22)_y + nu*lap(e)
"""
MHD = """
p := a*rho^gamma + (h1^2 + h2^2)/2
rho_t + (rho*u1)_x + (rho*u2)_y = 0
(rho*u1)_t + (rho*u1^2 + p - h1^2)_x + (rho*u1*u2 - h1*h2)_y = s11_x + s12_y
(rho*u2)_t + (rho*u1*u2 - h1*h2)_x + (rho*u2^2 + p - h2^2)_y = s12_x + s22_y
h1_t + h1_x + (u2*h1 - u1*h2 + h2)_y = nu*lap(h1)
h2_t + (u1*h2 - u2*h1)_x = nu*lap(h2)
"""
DESIGNER = """
c := cos(2*pi*M*v);  s := sin(2*pi*M*v)
u1_t + (c*u1 + s*u2)_x = u1_xx
u2_t + (s*u1 - c*u2)_x = u2_xx
v_t + (pi*M*(2*c*u1*u2 - s*(u1^2 - u2^2)) + v^2/2)_x = v_xx
"""
LAGRANGIAN_GAS = """
e := exp(S)*tau^(-2/3);  p := 2/3*e/tau
tau_t - v_x = 0
v_t + p_x = (mu*v_x/tau)_x
(e + v^2/2)_t + (p*v)_x = ((mu*v*v_x + kappa*e_x)/tau)_x
"""
VISCOELASTIC = """
a1_t = b1_x;  a2_t = b2_x
b1_t - (a1*(a1^2 + a2^2 + 1))_x = b1_xx
b2_t - (a2*(a1^2 + a2^2 + 1))_x = b2_xx
"""


class Typed(NamedTuple):
    arguments: dict
    text: str
    guess: dict | None = None
    free: str | None = None
    xi: float | None = None
    """For a quick verdict."""


MODELS = {
    "burgers": Typed({}, "u_t + u*u_x = u_xx"),
    "designer": Typed({"M": 3.2836, "gamma": 0.66}, DESIGNER),
    "ideal_gas": Typed({"u_plus": 0.4}, GAS + STRESS + ENERGY, xi=0.3),
    "isentropic_gas": Typed({"u_plus": 0.5}, GAS + STRESS + "p := a*rho^gamma", xi=0.3),
    "lagrangian_gas": Typed({"speed": -1.5}, LAGRANGIAN_GAS),
    "oblique_mhd": Typed({"mach": 2.0, "h1": 0.3, "h2": 0.2}, MHD + STRESS, xi=0.2),
    "parallel_mhd": Typed({"u_plus": 0.6, "h1": 2.0}, MHD + STRESS, xi=0.2),
    "thermal_mhd": Typed({"mach": 3.0, "h1": 0.4, "h2": 0.2}, THERMAL_MHD),
    "viscoelastic": Typed({"a_minus": [1.0, 0.0], "speed": 1.8}, VISCOELASTIC),
    "autocatalysis": Typed({}, "a_t = delta*lap(a) - a*b^2; b_t = lap(b) + a*b^2", free="speed", xi=0.1),
    "combustion": Typed(
        {"beta": 7.1}, "r := y*where(u > 0, exp(-1/u), 0); y_t = -beta*r; u_t = u_xx + r", free="speed"
    ),
    "fitzhugh_nagumo": Typed(
        {"branch": "slow"},
        "w_t = epsilon*(u - gamma*w); u_t = u_xx + u*(u - a)*(1 - u) - w",
        {"u": "0.4*sech(0.2*x)^2"},
        free="speed",
    ),
    "gray_scott": Typed(
        {"g": 1 / 9},
        "u_t = u_xx - u*v^2 + (1 - u)/g; v_t = v_xx + (u*v^2 - v)/g",
        {"u": "1 - 3*g/(1 + sqrt(1 - 9*g/2)*cosh(x/sqrt(g)))", "v": "3/(1 + sqrt(1 - 9*g/2)*cosh(x/sqrt(g)))"},
    ),
    "kdv_burgers": Typed(
        {"p": 5.0}, "u_t + u^p*u_x + u_xxx = nu*u_xx", {"u": "((p + 1)*(p + 2)/2*sech(p*x/2)^2)^(1/p)"}
    ),
    "korteweg": Typed({}, "v_t = u_x; u_t + (a*v^-gamma)_x = (u_x/v)_x - capillarity*v_xxx"),
    "majda_detonation": Typed({}, MAJDA),
    "nagumo": Typed({"a": 0.25}, "u_t = u_xx + u*(1 - u)*(u - a)", free="speed"),
    "schrodinger": Typed(
        {"sigma": 3.0},
        "i*psi_t + psi_xx - psi + |psi|^(2*sigma)*psi = 0",
        {"psi": "((sigma + 1)*sech(sigma*x)^2)^(0.5/sigma)"},
    ),
}


def built_in(name):
    return getattr(je.models, name)(**MODELS[name].arguments)


def typed_twin(name):
    """A function that builds the same problem from text."""
    model = MODELS[name]
    old = built_in(name)
    old = old.shock if isinstance(old, je.Profile) else old
    is_complex = name == "schrodinger"
    names = ["psi"] if is_complex else [own for own in old.system.names if not own.endswith("_x")]
    system = je.System.parse(model.text, old.dim, names, ["psi"] * is_complex)
    given = model.arguments | {"delta": 5.0} | (old.params if isinstance(old.params, dict) else {})
    params = {own: float(given[own]) for own in system.typed.pde.parameters}
    places = [0] if is_complex else [old.system.names.index(own) for own in names]
    left, right = (dict(zip(names, np.asarray(state)[places])) for state in (old.left, old.right))
    speed = float(old.speed) if not model.free else 0.9 * float(old.speed) * bool(model.guess)
    if isinstance(old, je.Shock):
        return lambda: je.Shock(system, left, right, speed, params)
    return lambda: je.solve_profile(je.Wave(system, left, right, speed, params), model.guess, free=model.free)
