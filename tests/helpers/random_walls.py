"""Random steady waves against a wall or between two, with their profiles and eigenvalues from `wall_collocation`.

A seed's family is FAMILIES[seed % 20], and its turn is seed // 20.
The turn picks the geometry (left wall, right wall or interval), and the kind of spectrum that is asked for.
About half of the waves are unstable.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

import jaxevans as je

from wall_collocation import Collocation, Grid, Unresolved, constant_jets, essential_edge, steady_value, sums_of

TOLERANCE = 1e-7  # between the two grids, and relative for an eigenvalue larger than 1
AXIS_GAP = 1e-3
GEOMETRIES = ("left", "right", "interval")
INWARDS = {"left": 1, "right": -1}
OPPOSITE = {"left": "right", "right": "left"}


class Problem(NamedTuple):
    family: str
    equations: str
    params: dict[str, float]  # of the equations and the conditions
    left: dict[str, float] | tuple[str, float]  # an end state, or a wall's conditions and place
    right: dict[str, float] | tuple[str, float]
    guess: tuple[np.ndarray, dict[str, np.ndarray]]
    xi: float | None
    x: np.ndarray
    profile: dict[str, np.ndarray]  # at x
    unstable: np.ndarray  # all eigenvalues with Re lam > 0, by falling real part
    stable: np.ndarray  # the next few, if they are isolated
    complete_above: float  # no other spectrum has a larger real part


def wave_of(problem):
    def end(given):
        return given if isinstance(given, dict) else je.Wall(given[0], at=given[1])

    system = je.System.parse(problem.equations)
    return je.Wave(system, left=end(problem.left), right=end(problem.right), params=problem.params)


@dataclass
class Draft:
    """A problem as a family draws it. Newton's method starts from `state` plus layers at the walls and a hump."""

    rng: np.random.Generator
    geometry: str
    length: float  # of the interval, or where the half line is cut off
    state: dict[str, float]  # on a half line, the end state
    points: int = 56
    width: float = 1.5  # within which the points of a half line cluster
    equations: str = ""
    expanded: str = ""  # the equations as sums of products, if they are not typed so
    params: dict[str, float] = field(default_factory=dict)
    conditions: dict[str, str] = field(default_factory=dict)  # by side, also where a half line is cut off
    heights: dict[str, dict[str, float]] = field(default_factory=dict)  # of the layers, by side and unknown
    hump: tuple[float, float] = (0.0, 0.0)  # of u: its height, and its distance from the first wall
    xi: float | None = None
    edge: float = -np.inf  # to the left of this, eigenvalues are not isolated
    may_be_constant: bool = False

    def __post_init__(self):
        self.at = self.uniform(-3, 3) if self.rng.random() < 0.8 else 0.0

    @property
    def walls(self):
        """The place of each."""
        if self.geometry == "interval":
            return {"left": self.at, "right": round(self.at + self.length, 3)}
        return {self.geometry: self.at}

    @property
    def sums(self):
        return sums_of(self.expanded or self.equations, self.params)

    def uniform(self, low, high):
        return round(float(self.rng.uniform(low, high)), 3)

    def signed(self, low, high):
        return self.uniform(low, high) * int(self.rng.choice([-1, 1]))

    def param(self, name, value):
        self.params[name] = float(value)
        return name

    def layers(self, x, order=0):
        """The state plus its layers, or a derivative of that."""
        values = {name: np.full(np.shape(x), 0.0 if order else value) for name, value in self.state.items()}
        for side, heights in self.heights.items():
            for name, height in heights.items():
                values[name] += height * (-INWARDS[side]) ** order * np.exp(-abs(x - self.walls[side]))
        return values

    def start(self, x):
        values = self.layers(x)
        height, distance = self.hump
        values["u"] += height * np.exp(-((abs(x - self.at) - distance) ** 2) / 3)
        return values

    def add_layers(self, low, high):
        self.heights = {side: {name: self.signed(low, high) for name in self.state} for side in self.walls}

    def with_source(self, equation, name):
        """The equation, plus the constant that puts `state` at rest."""
        missing = steady_value(sums_of(equation, self.params)[0], constant_jets(self.state))
        return f"{equation} + {self.param(name, missing)}"

    def with_datum(self, condition, side, name):
        """The condition, plus a constant with which the layers nearly meet it."""
        jets = {unknown: [self.layers(self.walls[side], k)[unknown] for k in range(4)] for unknown in self.state}
        missing = steady_value(sums_of(condition, self.params)[0], jets)
        return f"{condition} + {self.param(name, round(float(missing), 3))}".replace("= 0 + ", "= ")

    def cut_off(self, *further, names=None):
        """On a half line, ask for the end state far away."""
        if self.geometry != "interval":
            at_rest = [f"{name} = {self.state[name]!r}" for name in names or self.state]
            self.conditions[OPPOSITE[self.geometry]] = "; ".join([*at_rest, *further])

    def grid(self, refinement):
        points = round(refinement * self.points)
        if self.geometry == "interval":
            return Grid(points, self.at, self.length)
        return Grid(points, self.at, INWARDS[self.geometry] * refinement * self.length, self.width)

    def collocation(self, refinement):
        left, right = (sums_of(self.conditions[side], self.params) for side in ("left", "right"))
        return Collocation(self.sums, left, right, self.grid(refinement))


def _draft(rng, geometry, state, lengths, cut=40.0, **options):
    length = round(float(rng.uniform(*lengths)), 2) if geometry == "interval" else cut
    return Draft(rng, geometry, length, {name: round(float(value), 3) for name, value in state.items()}, **options)


def _demand_stable_end(draft):
    if draft.geometry != "interval":
        for xi in [0] if draft.xi is None else [0, 0.4, 0.8, 1.5, 3, draft.xi]:
            draft.edge = essential_edge(draft.sums, draft.state, xi)
            if draft.edge > -0.2:
                raise Unresolved("the end state is not clearly stable")


def _second_order_condition(draft, side, name, kind):
    other = draft.rng.choice([each for each in draft.state if each != name] or [name])
    k = f"k{name}{side}"
    condition, value = {
        "dirichlet": (f"{name} = 0", None),
        "neumann": (f"{name}_x = 0", None),
        "robin": (f"{name}_x = -{k}*{name}", draft.signed(0.3, 2.5)),
        "strong": (f"{name}_x = -{k}*{name}", INWARDS[side] * draft.uniform(8, 30)),
        "quadratic": (f"{name}_x = -{k}*{name}^2", draft.signed(0.3, 2)),
        "exchange": (f"{name}_x = {k}*{other}", draft.signed(1, 4)),
        "product": (f"{name}_x = {k}*{name}*{other}", draft.signed(0.5, 2.5)),
        "tied values": (f"{name} = {k}*{other}", draft.signed(0.2, 0.7)),
        "tied slopes": (f"{name}_x = {k}*{other}_x", draft.signed(0.2, 0.5)),
    }[kind]
    if value is not None:
        draft.param(k, value)
    return condition if draft.rng.random() < 0.35 else draft.with_datum(condition, side, f"b{name}{side}")


def _second_order_walls(draft, is_strong=False, kinds=None):
    coupling = ["exchange", "product", "tied values", "tied slopes"] if len(draft.state) > 1 else []
    kinds = kinds or ["dirichlet", "neumann", "robin", "quadratic", *coupling]
    for side in draft.walls:
        chosen = [("strong" if is_strong and name == "u" else draft.rng.choice(kinds), name) for name in draft.state]
        draft.conditions[side] = "; ".join(_second_order_condition(draft, side, name, kind) for kind, name in chosen)
    draft.cut_off()


def reaction_diffusion(rng, turn, names, geometry=None, dim=1, is_strong=False, is_rotating=False):
    """`is_rotating` favours complex pairs, by a skew reaction and by walls that feed it."""
    state = {name: rng.uniform(-0.7, 0.7) for name in names}
    draft = _draft(rng, geometry or GEOMETRIES[turn % 3], state, (1, 5), width=0.4 if is_strong else 1.0)
    if draft.geometry == "interval":
        draft.points = 48 if is_strong else 32
    has_cross_diffusion = rng.random() < 0.4
    couplings = 0.8 * rng.normal(size=(len(names), len(names)))
    if is_rotating:
        couplings += [[0, 2], [-2, 0]]
    equations = []
    for row, name in enumerate(names):
        terms = [
            (f"d{name}", draft.uniform(0.4, 2), f"{name}_xx"),
            (f"c{name}", draft.uniform(-0.8, 0.8), f"{name}_x"),
            (f"r{name}", draft.uniform(-1.5, 1.5 if draft.geometry == "interval" else -0.4), name),
            (f"q{name}", draft.uniform(-1.5, 1.5), f"{name}*{names[row - 1]}"),
            (f"g{name}", -draft.uniform(0.2, 1), f"{name}^3"),
        ]
        for column, other in enumerate(names):
            if other != name:
                terms.append((f"a{name}{other}", round(couplings[row, column], 3), other))
                if has_cross_diffusion:
                    terms.append((f"d{name}{other}", draft.signed(0.05, 0.18), f"{other}_xx"))
        if dim == 2:
            terms.append((f"e{name}", draft.uniform(0.4, 2), f"{name}_yy"))
            if turn % 2:  # a drift along the wall, with which eigenvalues are not in conjugate pairs
                terms.append((f"h{name}", draft.signed(0.2, 1), f"{name}_y"))
        right_side = " + ".join(f"{draft.param(param, value)}*{factors}" for param, value, factors in terms)
        equations.append(draft.with_source(f"{name}_t = {right_side}", f"s{name}"))
    draft.equations = "; ".join(equations)
    draft.xi = draft.uniform(0.2, 1) if dim == 2 else None
    _demand_stable_end(draft)
    draft.add_layers(0.2, 1)
    _second_order_walls(draft, is_strong, ["robin", "robin", "exchange"] if is_rotating else None)
    return draft


def scalar_layer(rng, turn):
    return reaction_diffusion(rng, turn, "u", GEOMETRIES[turn % 2])


def pair(rng, turn, geometry):
    return reaction_diffusion(rng, turn, "uv", geometry, is_rotating=turn % 3 == 0)


def strong_robin(rng, turn):
    return reaction_diffusion(rng, turn, "uv"[: 1 + turn % 2], is_strong=True)


def turing(rng, turn):
    """The constant state of the Brusselator, between Neumann walls."""
    a, b = (round(float(each), 3) for each in rng.uniform([1, 1.5], [2.5, 5]))
    draft = _draft(rng, "interval", {}, (3, 9), points=32, may_be_constant=True)
    draft.state = {"u": a, "v": b / a}
    draft.params = {"a": a, "b": b, "d": draft.uniform(4, 12)}
    draft.equations = "u_t = u_xx + a - u - b*u + u^2*v; v_t = d*v_xx + b*u - u^2*v"
    draft.conditions = dict.fromkeys(draft.walls, "u_x = 0; v_x = 0")
    if turn % 3 != 0 and b > 0.9 + a**2:
        raise Unresolved("the state is unstable without diffusion too")
    return draft


def _incoming_flow(rng, turn, **options):
    geometry = GEOMETRIES[turn % 3]
    draft = _draft(rng, geometry, {"u": -INWARDS.get(geometry, 1) * rng.uniform(0.6, 1.5)}, (1.5, 5), **options)
    draft.edge = -np.inf if geometry == "interval" else 0.0
    draft.add_layers(0.2, 1.2)
    return draft


def burgers(rng, turn):
    draft = _incoming_flow(rng, turn)
    draft.params = {"nu": draft.uniform(0.3, 1)}
    draft.equations = "u_t + (u^2/2)_x = nu*u_xx"
    draft.expanded = "u_t + u*u_x = nu*u_xx"
    for side in draft.walls:
        draft.conditions[side] = _second_order_condition(draft, side, "u", rng.choice(["dirichlet", "robin"]))
    draft.cut_off()
    return draft


def kdv_burgers(rng, turn):
    """With delta > 0 it takes one condition on the left, and two on the right."""
    draft = _incoming_flow(rng, turn, points=64, width=3.0)
    draft.params = {"nu": draft.uniform(0.6, 1.2), "delta": draft.uniform(0.15, 0.5)}
    draft.equations = "u_t + (u^2/2)_x + delta*u_xxx = nu*u_xx"
    draft.expanded = "u_t + u*u_x + delta*u_xxx = nu*u_xx"
    for side in draft.walls:
        kind = rng.choice(["dirichlet", "robin"])
        draft.conditions[side] = _second_order_condition(draft, side, "u", kind)
        if side == "right":
            draft.conditions[side] += "; u_x = 0" if kind == "dirichlet" else "; u_xx = 0"
    draft.cut_off(*["u_x = 0"] * (draft.geometry == "left"))
    return draft


def _clamped_or_hinged(draft, turn):
    for index, side in enumerate(draft.walls):
        draft.conditions[side] = ("u = 0; u_x = 0", "u = 0; u_xx = 0")[(turn + index * (turn // 2)) % 2]
    draft.cut_off("u_x = 0")


def swift_hohenberg(rng, turn):
    draft = _draft(rng, GEOMETRIES[turn % 3], {"u": rng.uniform(-0.8, -0.2)}, (5, 12), 50.0, points=80, width=8.0)
    draft.params = {"r": draft.uniform(-1.2, 0.6), "q": draft.uniform(0, 3)}
    draft.equations = draft.with_source("u_t = -u_xxxx - 2*u_xx - u + r*u + q*u^2 - u^3", "s")
    _demand_stable_end(draft)
    draft.add_layers(0, 1)
    draft.hump = draft.uniform(0, 2.5), draft.uniform(2, 5)
    _clamped_or_hinged(draft, turn)
    return draft


def kuramoto_sivashinsky(rng, turn):
    draft = _draft(rng, "interval", {"u": 0}, (3, 14), points=48)
    draft.params = {"c": draft.uniform(-0.6, 0.6), "nu": draft.uniform(0.6, 1.4), "s": draft.signed(0.03, 0.3)}
    draft.equations = "u_t + c*u_x + u*u_x + u_xx + nu*u_xxxx = s"
    _clamped_or_hinged(draft, turn)
    return draft


def damped_wave(rng, turn):
    """Its complex eigenvalues all have the real part -a/2. The unknown w stands for u_t."""
    draft = _draft(rng, "interval", {"u": rng.uniform(-0.5, 0.5)}, (1, 4), points=32)
    draft.params = {"a": draft.uniform(0.5, 3), "r": draft.uniform(-1, 4), "q": draft.uniform(-1, 1)}
    draft.equations = "u_tt + a*u_t = u_xx + r*u + q*u^2 - u^3"
    draft.expanded = "u_t = w; w_t + a*w = u_xx + r*u + q*u^2 - u^3"
    draft.edge = -draft.params["a"] / 2
    draft.add_layers(0.2, 1)
    _second_order_walls(draft)
    draft.state["w"] = 0.0
    return draft


GAS = {
    1: "rho_t + (rho*u)_x = 0; (rho*u)_t + (rho*u^2 + a*rho^gamma)_x = nu*u_xx",
    2: "rho_t + (rho*u)_x + (rho*v)_y = 0; "
    "(rho*u)_t + (rho*u^2 + a*rho^gamma)_x + (rho*u*v)_y = nu*u_xx + mu*u_yy + (nu - mu)*v_xy; "
    "(rho*v)_t + (rho*u*v)_x + (rho*v^2 + a*rho^gamma)_y = mu*v_xx + nu*v_yy + (nu - mu)*u_xy",
}
# Each momentum's equation, less its velocity times that of the mass.
EXPANDED_GAS = {
    1: "rho_t + u*rho_x + rho*u_x = 0; rho*u_t + rho*u*u_x + a*gamma*rho^gamma*rho^-1*rho_x = nu*u_xx",
    2: "rho_t + u*rho_x + rho*u_x + v*rho_y + rho*v_y = 0; "
    "rho*u_t + rho*u*u_x + rho*v*u_y + a*gamma*rho^gamma*rho^-1*rho_x = nu*u_xx + mu*u_yy + nu*v_xy - mu*v_xy; "
    "rho*v_t + rho*u*v_x + rho*v*v_y + a*gamma*rho^gamma*rho^-1*rho_y = mu*v_xx + nu*v_yy + nu*u_xy - mu*u_xy",
}


def _gas(rng, geometry, inflow, mach, dim, tangential, has_free_outflow=False):
    """The gas enters on the side `inflow`. `tangential` is the condition on v at each wall, in 2-D."""
    state = {"rho": rng.uniform(0.7, 1.5), "u": INWARDS[inflow] * rng.uniform(0.7, 1.3), "v": 0}
    draft = _draft(rng, geometry, dict(list(state.items())[: dim + 1]), (1, 3), points=48)
    rho, u, gamma = draft.state["rho"], draft.state["u"], draft.uniform(1.1, 2)
    a = round((u / mach) ** 2 / (gamma * rho ** (gamma - 1)), 3)
    draft.params = {"a": a, "gamma": gamma, "nu": draft.uniform(0.5, 1.2)}
    draft.equations, draft.expanded = GAS[dim], EXPANDED_GAS[dim]
    draft.edge = -np.inf if geometry == "interval" else 0.0
    draft.may_be_constant = has_free_outflow
    if dim == 2:
        draft.param("mu", round(draft.params["nu"] * draft.uniform(0.4, 0.75), 3))
        draft.xi = draft.uniform(0.3, 1.5)
    for side, condition in zip(draft.walls, tangential):
        velocity = round(u * (1 + draft.signed(0.1, 0.35)), 3)
        conditions = ["u_x = 0" if has_free_outflow and side != inflow else f"u = {draft.param('u' + side, velocity)}"]
        if side == inflow:  # on a half line, the flux of mass must be that of the end state
            conditions.insert(0, f"rho = {draft.param('rho' + side, rho * u / velocity)}")
        if dim == 2:
            conditions.append(condition)
            if "kappa" in condition:
                draft.param("kappa", INWARDS[side] * draft.uniform(2, 5))
        draft.conditions[side] = "; ".join(conditions)
    draft.cut_off(names=list(draft.state)[geometry == inflow :])
    return draft


def gas_layer(rng, turn, is_inflow, dim=1):
    """A layer needs a subsonic end state at an inflow, and a supersonic one at an outflow."""
    side = GEOMETRIES[turn % 2]
    mach = rng.uniform(0.4, 0.7) if is_inflow else rng.uniform(1.7, 3)
    tangential = ("v = 0", "v_x = 0", "v_x = -kappa*v")[turn % 3]
    return _gas(rng, side, side if is_inflow else OPPOSITE[side], mach, dim, [tangential])


def gas_between_walls(rng, turn, dim=1):
    tangential = [("v = 0", "v = 0"), ("v_x = 0", "v = 0"), ("v = 0", "v_x = 0")][turn % 3]
    has_free_outflow = dim == 2 and turn % 3 == 2
    return _gas(rng, "interval", GEOMETRIES[turn % 2], rng.uniform(0.5, 2), dim, tangential, has_free_outflow)


class Family(NamedTuple):
    name: str
    draft: Callable[[np.random.Generator, int], Draft]
    spectra: tuple[str, ...] = ("any",)  # the keys of `_kinds_of_spectrum` that are asked for, in turn


FAMILIES = [
    Family("scalar, one wall", scalar_layer, ("isolated", "unstable", "unstable")),
    Family("scalar, interval", partial(reaction_diffusion, names="u", geometry="interval"), ("unstable", "stable")),
    Family("pair, left wall", partial(pair, geometry="left"), ("oscillating", "isolated", "unstable")),
    Family("pair, right wall", partial(pair, geometry="right"), ("oscillating", "unstable", "isolated")),
    Family("pair, interval", partial(pair, geometry="interval"), ("oscillating", "stable", "unstable")),
    Family("triple", partial(reaction_diffusion, names="uvw"), ("unstable", "any")),
    Family("strong Robin", strong_robin, ("unstable",)),
    Family("Turing", turing, ("oscillating", "unstable", "stable")),
    Family("Burgers", burgers, ("stable", "unstable")),
    Family("gas, inflow", partial(gas_layer, is_inflow=True)),
    Family("gas, outflow", partial(gas_layer, is_inflow=False)),
    Family("gas, interval", gas_between_walls),
    Family("2-D gas, inflow", partial(gas_layer, is_inflow=True, dim=2)),
    Family("2-D gas, outflow", partial(gas_layer, is_inflow=False, dim=2)),
    Family("2-D gas, interval", partial(gas_between_walls, dim=2)),
    Family("Swift-Hohenberg", swift_hohenberg, ("any", "unstable", "unstable")),
    Family("Kuramoto-Sivashinsky", kuramoto_sivashinsky, ("unstable", "stable", "oscillating")),
    Family("KdV-Burgers", kdv_burgers, ("unstable", "stable")),
    Family("damped wave", damped_wave, ("unstable", "stable")),
    Family("2-D pair", partial(reaction_diffusion, names="uv", dim=2), ("stable", "unstable", "unstable")),
]


def _kinds_of_spectrum(eigenvalues, edge):
    rightmost = eigenvalues[0].real
    return {
        "any": True,
        "stable": rightmost < 0,
        "isolated": edge + 0.2 < rightmost < 0,
        "unstable": rightmost > 0,
        "oscillating": (abs(eigenvalues[eigenvalues.real > 0].imag) > 0.05).any(),
    }


def _leading(coarse, fine, edge):
    """The unstable eigenvalues, a few stable ones, and a real part above which there are no others."""

    def is_repeated(own, other):
        return abs(own[:, None] - other).min(1) < TOLERANCE * np.maximum(1, abs(own))

    doubtful = np.r_[coarse[~is_repeated(coarse, fine)], fine[~is_repeated(fine, coarse)]].real.max()
    if doubtful > -AXIS_GAP or abs(fine.real).min() < AXIS_GAP:
        raise Unresolved("an eigenvalue is in doubt, or beside the imaginary axis")
    unstable, rest = fine[fine.real > 0], fine[fine.real < 0]
    floor = max(doubtful, edge)
    for count in range(4, 0, -1):
        last, beyond = rest[count - 1].real, max(rest[count].real, floor)
        if last - beyond > 0.05:
            return unstable, rest[:count], float(last + beyond) / 2
    return unstable, rest[:0], max(float(rest[0].real), floor) / 2


def _disturbed(draft, x, profile):
    """By a tenth of each unknown's range, or of its size if it is constant. An end state stays."""
    distance = abs(x - draft.at)
    if draft.geometry == "interval":
        angle, envelope = 4 * distance / draft.length, 1
    else:
        angle, envelope = distance, np.exp(-distance / 3)
    guess = {}
    for name, values in profile.items():
        size = np.ptp(values) if np.ptp(values) > 1e-6 else abs(values).max()
        guess[name] = values + 0.1 * size * envelope * np.cos(angle + draft.uniform(0, 6.28))
    return guess


def _distance(one, other):
    return max(abs(one[name] - other[name]).max() for name in one)


def _solved(family, draft, spectrum):
    coarse, fine = draft.collocation(1), draft.collocation(1.35)
    x = np.sort(np.r_[coarse.grid.ends, draft.grid(1)._replace(points=99).x])
    rough = coarse.solve(draft.start)
    rough_values = coarse.values(rough, x)
    if np.ptp(rough_values["u"]) < 0.05 and not draft.may_be_constant:
        raise Unresolved("the profile is nearly constant")
    rough_eigenvalues = coarse.eigenvalues(rough, draft.xi or 0)
    if not _kinds_of_spectrum(rough_eigenvalues, draft.edge)[spectrum]:
        raise Unresolved("the spectrum is of another kind")

    solution = fine.solve(lambda own: coarse.values(rough, own.clip(*coarse.grid.ends)))
    profile = fine.values(solution, x)
    if _distance(profile, rough_values) > TOLERANCE:
        raise Unresolved("the grids disagree on the profile")
    far = abs(x - draft.at) > 0.7 * draft.length
    if draft.geometry != "interval" and _distance({name: profile[name][far] for name in profile}, draft.state) > 1e-5:
        raise Unresolved("the profile has a layer where the half line is cut off")
    guess = _disturbed(draft, x, profile)
    again = coarse.solve(lambda own: {name: np.interp(own, x, guess[name]) for name in guess}, steps=7)
    if _distance(coarse.values(again, x), rough_values) > TOLERANCE:
        raise Unresolved("the guess leads to another profile")
    eigenvalues = _leading(rough_eigenvalues, fine.eigenvalues(solution, draft.xi or 0), draft.edge)

    names = [name for name in draft.state if f"{name}_" in draft.equations]
    ends = [(draft.conditions[side], draft.walls[side]) if side in draft.walls else draft.state for side in INWARDS]
    samples = x, {name: guess[name] for name in names}
    truth = x[::5], {name: profile[name][::5] for name in names}
    return Problem(family.name, draft.equations, draft.params, *ends, samples, draft.xi, *truth, *eigenvalues)


def draw(seed):
    turn, index = divmod(seed, len(FAMILIES))
    family = FAMILIES[index]
    for attempt in range(1000):
        try:
            draft = family.draft(np.random.default_rng([seed, attempt]), turn)
            return _solved(family, draft, family.spectra[turn % len(family.spectra)])
        except (Unresolved, np.linalg.LinAlgError):
            continue
    raise Unresolved(f"seed {seed} gives no problem")
