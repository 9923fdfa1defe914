"""Problems of every kind, and random other ways to write each: mirrored, in other units, reordered, respelt, with a
passive unknown, or over several periods.

In an equation, {u} is an unknown, and DX(...) and DT(...) are derivatives. Rewriting puts factors on all three.
"""

import re
from typing import NamedTuple

import numpy as np

import jaxevans as je


class Problem(NamedTuple):
    spellings: tuple[str, ...]
    params: dict
    speed: float
    left: dict
    """Or the means of a train that matter."""
    right: dict | None = None
    period: float | None = None
    guess: dict | None = None
    """Expressions in {x}."""
    solving: dict = {}  # noqa: RUF012
    weight: str | None = None


def gas(rng):
    gamma, v = rng.uniform(1.1, 3), rng.uniform(0.2, 0.9)
    speed = -np.sqrt((v**-gamma - 1) / (1 - v))
    spellings = (
        "DT({v}) = DX({u}); DT({u}) + DX({v}^-g) = DX(DX({u})/{v})",
        "p := {v}^-g; DT({v}) - DX({u}) = 0; DT({u}) = DX(DX({u})/{v} - p)",
    )
    return Problem(spellings, {"g": gamma}, speed, {"v": 1, "u": 0}, {"v": v, "u": speed * (1 - v)})


def designer(rng):
    coupled = "DT({v}) + DX(C*{v} + S*{w}) = DX(DX({v})); DT({w}) + DX(S*{v} - C*{w}) = DX(DX({w}))"
    coupled = f"C := cos(2*pi*M*{{u}}); S := sin(2*pi*M*{{u}}); {coupled}"
    spellings = tuple(f"DT({{u}}) + {flux} = DX(DX({{u}})); {coupled}" for flux in ("DX({u}^2/2)", "{u}*DX({u})"))
    height = rng.uniform(0.6, 0.7)
    states = ({"u": sign * height, "v": 0, "w": 0} for sign in (1, -1))
    return Problem(spellings, {"M": rng.uniform(1, 3.3)}, 0.0, *states)


def autocatalysis(rng):
    spellings = (
        "DT({a}) = d*DX(DX({a})) - {a}*{b}^9; DT({b}) = DX(DX({b})) + {a}*{b}^9",
        "DT({a}) = d*DX(DX({a})) - {a}*{b}^9; DT({a} + {b}) = DX(DX(d*{a} + {b}))",
    )
    params = {"d": rng.uniform(0.1, 0.25)}
    return Problem(spellings, params, 0.25, {"a": 0, "b": 1}, {"a": 1, "b": 0}, solving={"free": "speed"})


def ignition(rng):
    laws = "DT({T}) = DX(DX({T})) + r; DT({C}) = DX(DX({C}))/Le - r"
    rates = "{C}*where({T} > Ti, 1, 0)", "{C}*(1 - sign(Ti - {T}))/2"
    params = {"Ti": rng.uniform(0.3, 0.85), "Le": rng.uniform(0.5, 10)}
    spellings = tuple(f"r := {rate}; {laws}" for rate in rates)
    return Problem(spellings, params, 0.5, {"T": 1, "C": 0}, {"T": 0, "C": 1}, solving={"free": "speed"})


def wetting(rng):
    terms = "DX(DX({u}*DT({u})))", "DT(DX(DX({u}^2/2)))"
    spellings = tuple(f"DT({{u}}) + DX({{u}}^2/2) = DX(DX({{u}})) + e*{term}" for term in terms)
    left = rng.uniform(1.5, 2.5)
    return Problem(spellings, {"e": rng.uniform(0.05, 0.3)}, (left + 1) / 2, {"u": left}, {"u": 1})


def heat(rng):
    spellings = ("DT({u}) = DX(DX({u})) - {u} + {u}^2 + b*{u}^3", "DT({u}) + {u}*(1 - {u}*(1 + b*{u})) = DX(DX({u}))")
    return Problem(spellings, {"b": rng.uniform(0, 1)}, 0.0, {"u": 0}, {"u": 0}, guess={"u": "1.2*sech({x}/1.5)^2"})


def klein_gordon(rng):
    spellings = ("DT(DT({u})) = DX(DX({u})) - {u} + {u}^3", "DT(DT({u})) - DX(DX({u})) = {u}*({u} - 1)*({u} + 1)")
    return Problem(spellings, {}, rng.uniform(-0.7, 0.7), {"u": 0}, {"u": 0}, guess={"u": "1.4*sech({x})"})


def korteweg_de_vries(rng):
    p = int(rng.choice([2, 3, 6, 7]))
    fluxes = f"DX({{u}}^{p})", f"{p}*{{u}}^{p - 1}*DX({{u}})"
    spellings = tuple(f"DT({{u}}) + {flux} + DX(DX(DX({{u}}))) = 0" for flux in fluxes)
    guess = f"{((p + 1) / 2) ** (1 / (p - 1)):.1f}*sech({{x}}*{(p - 1) / 2})^(2/{p - 1})"
    return Problem(spellings, {}, rng.uniform(0.8, 1.2), {"u": 0}, {"u": 0}, guess={"u": guess})


def invasion(rng):
    growths = "{u}*(1 - {u})*(1 + a*{u})", "{u} + (a - 1)*{u}^2 - a*{u}^3"
    spellings = tuple(f"DT({{u}}) = DX(DX({{u}})) + {growth}" for growth in growths)
    solving = {"free": "speed"} if rng.random() < 0.4 else {}
    params = {"a": rng.uniform(2.1 if solving else 0, 8)}
    return Problem(spellings, params, rng.uniform(2.05, 2.8), {"u": 1}, {"u": 0}, solving=solving, weight="auto")


def telegraph(rng):
    spellings = (
        "e*DT(DT({u})) + DT({u}) = DX(DX({u})) + {u}*(1 - {u})",
        "DT(e*DT({u}) + {u}) = DX(DX({u})) + {u} - {u}^2",
    )
    return Problem(spellings, {"e": rng.uniform(0.01, 0.1)}, rng.uniform(2, 2.6), {"u": 1}, {"u": 0}, weight="auto")


def hydraulic(rng):
    froude = rng.uniform(1, 1.9)
    depth = rng.uniform(0.3, 0.9) * 4 * froude**4 / (1 + np.sqrt(1 + 4 * froude)) ** 4 / 4
    fluxes = "{q}^2/{h} + {h}^2/(2*F^2)", "({q}^2 + {h}^3/F^2/2)/{h}"
    spellings = tuple(f"DT({{h}}) + DX({{q}}) = 0; DT({{q}}) + DX({own}) = {{h}} - {{q}}^2/{{h}}^2" for own in fluxes)
    speed = (1 - depth**1.5) / (1 - depth)
    right = {"h": depth, "q": depth**1.5}
    return Problem(spellings, {"F": froude}, speed, {"h": 1, "q": 1}, right, solving={"jump": True})


def flame_cells(rng):
    rest = "DX(DX({u})) + DX(DX(DX(DX({u})))) = 0"
    spellings = tuple(f"DT({{u}}) + {flux} + {rest}" for flux in ("{u}*DX({u})", "DX({u}^2)/2"))
    k = rng.uniform(0.72, 0.92)
    return Problem(spellings, {}, 0.0, {"u": 0}, period=2 * np.pi / k, guess={"u": f"2*sin({k}*{{x}})"})


def rolls(rng):
    spellings = (
        "DT({u}) = (r - 1)*{u} - 2*DX(DX({u})) - DX(DX(DX(DX({u})))) - {u}^3",
        "v := {u} + DX(DX({u})); DT({u}) = {u}*(r - {u}^2) - v - DX(DX(v))",
    )
    r = rng.uniform(0.1, 0.5)
    detuning = rng.uniform(-0.85, 0.85)
    k = np.sqrt(1 + detuning * np.sqrt(r))
    guess = {"u": f"{np.sqrt(4 * r * (1 - detuning**2) / 3)}*cos({k}*{{x}})"}
    return Problem(spellings, {"r": r}, 0.0, {}, period=2 * np.pi / k, guess=guess)


KINDS = {
    "shock": (gas, designer),
    "front": (autocatalysis, ignition, wetting),
    "pulse": (heat, klein_gordon, korteweg_de_vries),
    "weighted": (invasion, telegraph),
    "jump": (hydraulic,),
    "train": (flame_cells, rolls),
}
PASSIVE = {
    "shock": "DT({z}) + 9*DX({z}) = DX(DX({z} + {first}))",
    "jump": "DT({z}) + 9*DX({z}) = {first} - {z}",
}
DAMPED = "DT({z}) = DX(DX({z})) + {first} - {z}"


class Writing(NamedTuple):
    length: float = 1.0
    """The new x over the old. It is negative for a mirror image."""
    time: float = 1.0
    sizes: tuple[float, ...] = (1.0,) * 4
    """Each old unknown over the new."""
    is_reversed: bool = False
    spelling: int = 0
    has_passive: bool = False
    periods: int = 1


def random_writing(rng):
    length, time, *sizes = 10 ** rng.uniform(-3, 3, 6)
    is_reversed, spelling, has_passive = rng.integers(2, size=3)
    signs = rng.choice([-1, 1], 5)
    periods = int(rng.integers(1, 4))
    return Writing(signs[0] * length, time, tuple(signs[1:] * sizes), is_reversed, spelling, has_passive, periods)


def _with_passive(problem, kind):
    first = re.search(r"DT\(\{(\w)\}", problem.spellings[0])[1]
    equation = PASSIVE.get(kind, DAMPED).replace("first", first)
    problem = problem._replace(spellings=tuple(f"{own}; {equation}" for own in problem.spellings))
    if problem.guess:
        problem = problem._replace(guess=problem.guess | {"z": f"0.5*{problem.guess[first]}"})
    if kind == "train":
        return problem
    left, right = (state | {"z": state[first] * (kind != "shock")} for state in (problem.left, problem.right))
    return problem._replace(left=left, right=right)


def verdict(problem, kind, writing):
    if writing.has_passive:
        problem = _with_passive(problem, kind)
    text = problem.spellings[writing.spelling]
    names = list(dict.fromkeys(re.findall(r"\{(\w)\}", text)))
    sizes = dict(zip(names, writing.sizes))
    order = -1 if writing.is_reversed else 1
    lines = text.format(**{name: f"(size{name}*{name})" for name in names}).split("; ")[::order]
    system = je.System.parse("; ".join(["DX(f) := L*f_x", "DT(f) := tau*f_t", *lines]), unknowns=names[::order])
    params = problem.params | {"L": writing.length, "tau": writing.time} | {f"size{n}": sizes[n] for n in names}
    speed = problem.speed * writing.length / writing.time

    def scaled(state):
        return {name: value / sizes[name] for name, value in state.items()}

    if kind == "train":
        period = problem.period * abs(writing.length) * writing.periods
        pattern = je.PeriodicWave(system, period, speed, params, mean=scaled(problem.left) or None)
    else:
        states = [scaled(problem.left), scaled(problem.right)][:: int(np.sign(writing.length))]
        pattern = (je.Shock if kind == "shock" else je.Wave)(system, *states, speed, params)
    guess = problem.guess and {name: f"({own.format(x='(x/L)')})/size{name}" for name, own in problem.guess.items()}
    return je.check_stability(je.solve_profile(pattern, guess, **problem.solving), weight=problem.weight)


def disagreement(kind, seed):
    """In words, how the answer to a random problem changes when it is rewritten. None if it does not."""
    rng = np.random.default_rng([list(KINDS).index(kind), seed])
    draw = KINDS[kind][seed % len(KINDS[kind])]
    problem = draw(rng)
    writing = random_writing(rng)
    label = f"{draw.__name__}, seed {seed}, {problem.params}, speed {problem.speed}, {writing}"
    try:
        plain, other = (verdict(problem, kind, own) for own in (Writing(), writing))
    except je.JaxEvansError as error:
        return f"{label}: {error}"
    if plain.verdict != other.verdict or plain.verdict == "inconclusive":
        return f"{label}: {plain.verdict} {plain.reasons}, but {other.verdict} {other.reasons}"
    speeds = [float(plain.profile.shock.speed), float(other.profile.shock.speed) * writing.time / writing.length]
    old, new = (np.sort_complex(own) for own in (plain.eigenvalues, other.eigenvalues * writing.time))
    if kind == "train":  # the exponent of the fastest growth has fewer digits than that growth
        old, new = (own.real.max(initial=0, keepdims=True) for own in (old, new))
    is_same = old.shape == new.shape and abs(old[:, None] - new).min(1, initial=1).max(initial=0) < 1e-6
    return None if is_same and abs(np.ptp(speeds)) < 1e-7 else f"{label}: {old} but {new}, at the speeds {speeds}"
