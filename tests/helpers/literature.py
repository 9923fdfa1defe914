"""Named equations in their usual forms, each with a wave, and with a grid that resolves it."""

from typing import NamedTuple

import numpy as np

import jaxevans as je


class Case(NamedTuple):
    text: str
    verdict: str
    left: object
    right: object = None
    speed: float = 0.0
    params: dict | None = None
    guess: dict | None = None
    free: object = None
    xi: float = 0.0
    complex: tuple = ()
    grid: tuple = (161, 40.0, 4.0)
    """The points, the half length and the width."""

    def profile(self):
        system = je.System.parse(self.text, dim=2 if self.xi else 1, complex=self.complex)
        right = self.left if self.right is None else self.right
        return je.solve_profile(je.Wave(system, self.left, right, self.speed, self.params), self.guess, free=self.free)


HODGKIN_HUXLEY = """
am := 0.1*(V + 40)/(1 - exp(-(V + 40)/10));   bm := 4*exp(-(V + 65)/18)
ah := 0.07*exp(-(V + 65)/20);                 bh := 1/(1 + exp(-(V + 35)/10))
an := 0.01*(V + 55)/(1 - exp(-(V + 55)/10));  bn := 0.125*exp(-(V + 65)/80)
V_t = D*V_xx - 120*m^3*h*(V - 50) - 36*n^4*(V + 77) - 0.3*(V + 54.4)
m_t = phi*(am*(1 - m) - bm*m)
h_t = phi*(ah*(1 - h) - bh*h)
n_t = phi*(an*(1 - n) - bn*n)
"""
SPIKE = {
    "V": "-65 + 100*sech(x/0.6) - 11*sech((x + 4)/3)",
    "m": "0.053 + 0.9*sech((x + 0.7)/0.7)^2",
    "h": "0.596 - 0.5*sech((x + 2)/2)",
    "n": "0.318 + 0.42*sech((x + 2)/2)",
}
WIDE = (201, 120.0, 8.0)

CASES = {
    "Benjamin-Bona-Mahony": Case(
        "u_t + u_x + u*u_x - u_xxt = 0", "stable", 0, speed=2, guess={"u": "3*sech(x/3)^2"}, grid=WIDE
    ),
    "generalised BBM": Case(
        "u_t + u_x + u^8*u_x - u_xxt = 0",
        "unstable",
        0,
        speed=1.15,
        guess={"u": "1.2*sech(1.4*x)^0.25"},
        grid=(301, 300.0, 2.0),
    ),
    "Boussinesq": Case(
        "u_tt - u_xx + u_xxxx + (u^2)_xx = 0", "unstable", 0, speed=0.4, guess={"u": "sech(x/2)^2"}, grid=WIDE
    ),
    "improved Boussinesq": Case(
        "u_tt - u_xx - u_xxtt = (u^2)_xx", "stable", 0, speed=1.5, guess={"u": "2*sech(x/3)^2"}, grid=WIDE
    ),
    "Kawahara": Case(
        "u_t + u*u_x + u_xxx - u_xxxxx = 0", "stable", 0, speed=36 / 169, guess={"u": "0.5*sech(x/5)^2"}, grid=WIDE
    ),
    "Zakharov-Kuznetsov": Case(
        "u_t + u*u_x + (u_xx + u_yy)_x = 0", "unstable", 0, speed=1, guess={"u": "3*sech(x/2)^2"}, xi=0.6, grid=WIDE
    ),
    "Cahn-Hilliard": Case("u_t = lap(u^3 - u - lap(u))", "stable", -1, 1, xi=0.3),
    "Keller-Segel": Case(
        "u_t = u_xx - chi*(u*v_x)_x; v_t = v_xx + u - v",
        "unstable",
        [0.5, 0.5],
        params={"chi": 1},
        guess={"u": "0.5 + 2*sech(x/2)^2", "v": "0.5 + 1.5*sech(x/2.5)^2"},
        grid=WIDE,
    ),
    "Keller-Segel with growth and a fast signal": Case(
        "u_t = lap(u) - chi*((u*v_x)_x + (u*v_y)_y) + u*(1 - u)*(u - a); 0 = lap(v) + u - v",
        "stable",
        [1, 1],
        [0, 0],
        params={"chi": 1, "a": 0.2},
        free="speed",
        xi=0.2,
    ),
    "Lugiato-Lefever": Case(
        "psi_t = -(1 + i*theta)*psi + i*|psi|^2*psi + i*psi_xx + F",
        "unstable",
        {"psi": 0.1358 - 0.6237j},
        params={"theta": 5, "F": 3},
        guess={"psi": "0.14 - 0.64*i + 3.2*exp(0.9*i)*sech(2.2*x)"},
        complex=["psi"],
        grid=(201, 25.0, 1.5),
    ),
    "Ginzburg-Landau": Case(
        "A_t = (1 + i*b)*A_xx - (1 + i*omega)*A + (1 + i*c)*|A|^2*A",
        "unstable",
        0,
        params={"b": 0.5, "c": 1.0, "omega": 1.0},
        guess={"A": "1.4*sech(x)"},
        free="omega",
        complex=["A"],
        grid=(161, 30.0, 2.0),
    ),
    "cubic-quintic Ginzburg-Landau": Case(
        "i*psi_t + psi_xx/2 + |psi|^2*psi - omega*psi = i*(delta*psi + beta*psi_xx + eps*|psi|^2*psi + mu*|psi|^4*psi)",
        "stable",
        0,
        params={"delta": -0.05, "beta": 0.1, "eps": 0.2, "mu": -0.02, "omega": 3.0},
        guess={"psi": "2.6*sech(2.6*x)"},
        free="omega",
        complex=["psi"],
        grid=(161, 20.0, 1.0),
    ),
    "Hodgkin-Huxley": Case(
        HODGKIN_HUXLEY,
        "stable",
        {"V": -65, "m": 0.0529, "h": 0.5961, "n": 0.3177},
        speed=1.8,
        params={"D": 0.3362, "phi": 3.8624},
        guess=SPIKE,
        free="speed",
        grid=(301, 200.0, 0.7),
    ),
    "sine-Gordon": Case("phi_tt - phi_xx + sin(phi) = 0", "stable", 0, "2*pi", speed=0.5),
    "driven Josephson junction": Case(
        "phi_tt - phi_xx + sin(phi) + alpha*phi_t - beta*phi_xxt = gamma",
        "stable",
        0.1002,
        6.3834,
        speed=-0.5,
        params={"alpha": 0.1, "beta": 0.05, "gamma": 0.1},
        free="speed",
    ),
    "Camassa-Holm": Case(
        "u_t + 2*kappa*u_x - u_xxt + 3*u*u_x = 2*u_x*u_xx + u*u_xxx",
        "stable",
        0,
        speed=2,
        params={"kappa": 0.5},
        guess={"u": "sech(x/2.5)^2"},
    ),
    "Degasperis-Procesi": Case(
        "u_t + 3*u_x - u_xxt + 4*u*u_x = 3*u_x*u_xx + u*u_xxx",
        "stable",
        0,
        speed=4,
        guess={"u": "0.8*sech(x/4)^2"},
        grid=WIDE,
    ),
    "Gardner": Case("u_t + 6*u*u_x - 6*u^2*u_x + u_xxx = 0", "stable", 0, speed=0.8, guess={"u": "0.5*sech(x/2)^2"}),
    "Swift-Hohenberg": Case(
        "u_t = r*u - u - 2*u_xx - u_xxxx + b*u^2 - u^3",
        "unstable",
        0,
        params={"r": -0.2, "b": 1.8},
        guess={"u": "0.5*sech(x/4.5)*cos(x)"},
        grid=(241, 100.0, 60.0),
    ),
    "extended Fisher-Kolmogorov": Case("u_t = -gamma*u_xxxx + u_xx + u - u^3", "stable", -1, 1, params={"gamma": 0.3}),
    "suspension bridge": Case(
        "u_tt + u_xxxx + exp(u) - 1 = 0",
        "stable",
        0,
        speed=1.3,
        guess={"u": "-4*sech(x/4)*cos(0.9*x)"},
        grid=(241, 80.0, 20.0),
    ),
    "Zakharov": Case(
        "i*E_t + E_xx - omega*E = n*E; n_tt - n_xx = (|E|^2)_xx",
        "stable",
        [0, 0],
        params={"omega": 1},
        guess={"E": "1.4*sech(x)", "n": "-2*sech(x)^2"},
        complex=["E"],
        grid=(141, 25.0, 3.0),
    ),
    "derivative Schrodinger": Case(
        "i*q_t + q_xx + i*(|q|^2*q)_x - omega*q = 0",
        "stable",
        0,
        params={"omega": 1},
        guess={"q": "2*sqrt(sech(2*x))*exp(-1.5*i*atan(sinh(2*x)))"},
        complex=["q"],
        grid=(201, 30.0, 1.5),
    ),
    "magma": Case(
        "phi_t + (phi^3)_x - (phi^3*phi_xt)_x = 0",
        "stable",
        1,
        speed=4,
        guess={"phi": "1 + 0.5*sech(x/4)^2"},
        grid=WIDE,
    ),
    "Serre-Green-Naghdi": Case(
        "h_t + (h*u)_x = 0; u_t + u*u_x + h_x = (h^3*(u_xt + u*u_xx - u_x^2))_x/(3*h)",
        "stable",
        [1, 0],
        speed=1.2,
        guess={"h": "1 + 0.44*sech(x/2)^2", "u": "0.37*sech(x/2)^2"},
    ),
    "Euler-Poisson": Case(
        "n_t + (n*u)_x = 0; u_t + u*u_x = -phi_x; phi_xx = exp(phi) - n",
        "stable",
        [1, 0, 0],
        speed=1.1,
        guess={"n": "1 + 0.35*sech(x/4.5)^2", "u": "0.3*sech(x/4.5)^2", "phi": "0.28*sech(x/4.5)^2"},
        grid=WIDE,
    ),
    "Korteweg-de Vries-Burgers": Case(
        "u_t + u^2*u_x + u_xxx = nu*u_xx", "stable", 1.732, 0, speed=1, params={"nu": 0.8}, grid=(241, 80.0, 10.0)
    ),
    "Kuramoto-Sivashinsky": Case(
        "u_t + u*u_x + u_xx + u_xxxx = 0",
        "unstable",
        30 / 19 * np.sqrt(11 / 19),
        -30 / 19 * np.sqrt(11 / 19),
        guess={"u": "1.2*(4.5*tanh(0.38*x) - 5.5*tanh(0.38*x)^3)"},
        grid=(161, 40.0, 20.0),
    ),
}
