"""The problems whose results are kept in data/, from releases 0.1.0 (e36e45f), 0.2.0 (0538308) and 0.3.0 (ded49df).

With one of those releases installed, running this file with its version as the argument writes them again.
"""

import argparse
import dataclasses
import inspect
import json
import re
import shutil
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np

import jaxevans as je

FILE = Path(__file__).parents[1] / "data" / "values_0_1_0.json"
SECOND_FILE = FILE.with_name("values_0_2_0.json")
THIRD_FILE = FILE.with_name("values_0_3_0.json")
REPORTS_FILE = FILE.with_name("reports_0_3_0.json")
PROBLEMS_FOLDER = FILE.with_name("problems_0_3_0")
SWEEPS_FOLDER = FILE.with_name("sweeps_0_3_0")
WAVES = (
    *("autocatalysis", "combustion", "fitzhugh_nagumo", "gray_scott", "kdv_burgers"),
    *("korteweg", "majda_detonation", "nagumo", "schrodinger"),
)
PROTOCOLS = ("__call__", "__getitem__", "__index__", "__iter__", "__len__")
FORMULATIONS = ("modified_balanced", "balanced", "flux", "integrated")
LAM = np.array([1e-6, 1e-4j, 0.02 - 0.03j, 0.7j, 1.5, 3 - 20j, 100j])
SHOCKS = {
    "burgers": lambda: je.models.burgers(dim=2),
    "designer": lambda: je.models.designer(3.2836, 0.66),
    "ideal_gas": lambda: je.models.ideal_gas(1 / 3),
    "ideal_gas_3d": lambda: je.models.ideal_gas(0.4, dim=3),
    "isentropic_gas": lambda: je.models.isentropic_gas(0.5),
    "lagrangian_gas": lambda: je.models.lagrangian_gas(speed=-1.6),
    "oblique_mhd": lambda: je.models.oblique_mhd(3, 0.4, 0.3),
    "parallel_mhd": lambda: je.models.parallel_mhd(0.6, 2.0),
    "intermediate_mhd": lambda: je.models.parallel_mhd(0.6, 0.9),
    "thermal_mhd": lambda: je.models.thermal_mhd(3, 0.4, 0.3),
    "viscoelastic": lambda: je.models.viscoelastic([0.3, 0.2, 1.2], 1.8),
}
MATRICES = {
    "real": lambda x, lam: jnp.array([[0, 1], [lam + 1 - 6 / jnp.cosh(x) ** 2, 0]]),
    "complex": lambda x, lam: jnp.array([[0, 1], [lam + 1 - (6 + 2j) / jnp.cosh(x - 1) ** 2, 0.2j]]),
    "no polynomial": lambda x, lam: jnp.array([[0, 1], [lam + 1 - 6 / (lam + 2) / jnp.cosh(x) ** 2, 0]]),
}


def model(name, *arguments, **keywords):
    """A built-in model that is looked up only when it is built, since an earlier release may lack it."""
    return lambda: getattr(je.models, name)(*arguments, **keywords)


def klein_gordon_pulse():
    system = je.System.parse("u_tt = u_xx - m^2*(u - u^3)")
    wave = je.Wave(system, left={"u": 0}, right={"u": 0}, speed=0.6, params={"m": 2})
    return je.solve_profile(wave, guess={"u": "sech(m*x)"})


def ginzburg_landau_pulse():
    system = je.System.parse("A_t = (1 + i*b)*A_xx - (1 + i*omega)*A + (1 + i*c)*|A|^2*A", complex=["A"])
    wave = je.Wave(system, {"A": 0}, {"A": 0}, params={"b": 0.5, "c": 1, "omega": 1})
    return je.solve_profile(wave, {"A": "1.4*sech(x)"}, free="omega")


TRAINS = {
    "klausmeier": model("klausmeier"),
    "kuramoto_sivashinsky": model("kuramoto_sivashinsky", dispersion=0.1),
    "roll_waves": model("roll_waves"),
    "swift_hohenberg": model("swift_hohenberg", k=0.9, dim=2),
}
THIRD_WAVES = {
    **{name: (build, {}) for name, build in TRAINS.items()},
    **{f"{name}/floquet": (build, {"floquet": 0.1}) for name, build in TRAINS.items()},
    "hydraulic_shock": (model("hydraulic_shock"), {}),
    "hydraulic_shock/smooth": (model("hydraulic_shock", depth=0.8), {}),
    "hydraulic_shock/auto": (model("hydraulic_shock", F=2.5), {"weight": "auto"}),
    "znd": (model("znd"), {}),
    "znd/2d": (model("znd", dim=2), {}),
    "fisher_kpp/weight": (model("fisher_kpp", 2.5), {"weight": (0, 1)}),
    "fisher_kpp/auto": (model("fisher_kpp", 2.5), {"weight": "auto"}),
    "fisher_kpp/pulled": (model("fisher_kpp"), {"weight": "auto"}),
    "fisher_kpp/pushed": (model("fisher_kpp", a=4.0), {"weight": "auto"}),
    "nagumo/weight": (model("nagumo", dim=2), {"weight": (-0.1, 0.2)}),
    "typed/klein_gordon": (klein_gordon_pulse, {}),
    "typed/ginzburg_landau": (ginzburg_landau_pulse, {}),
}
"""How each profile is built, and the options of its Evans function."""
INVADED = {
    "fisher": ("u_t = 3*u_xx + u*(1 - u)", [], [0]),
    "swift_hohenberg": ("u_t = -u - 2*u_xx - u_xxxx + 0.3*u - u^3", [], [0]),
    "ginzburg_landau": ("A_t = (1 + 0.5*i)*A_xx + A - (1 + i)*|A|^2*A", ["A"], [0, 0]),
    "competition": ("u_t = u_xx + u*(1 - u - v/2); v_t = 2*v_xx + v*(1 - 2*u - v)", [], [0, 1]),
}
"""Equations, their complex unknowns, and an unstable state."""
VERDICTS = {
    **{name: (build, {"xi": 0}) for name, build in SHOCKS.items()},
    **{name: (model(name), {}) for name in (*WAVES, "hydraulic_shock", "roll_waves", "znd")},
    "autocatalysis": (model("autocatalysis"), {"xi": [0.05, 0.5]}),
    "fisher_kpp": (model("fisher_kpp", 2.0, 4.0), {"weight": "auto"}),
    "ideal_gas_3d": (SHOCKS["ideal_gas_3d"], {"xi": [[0.2, -0.1]]}),
    "klausmeier": (model("klausmeier", period=12.0), {}),
    "kuramoto_sivashinsky": (model("kuramoto_sivashinsky", 0.86), {}),
    "parallel_mhd": (SHOCKS["parallel_mhd"], {"xi": [0.2, 0.5]}),
    "swift_hohenberg": (TRAINS["swift_hohenberg"], {}),
}
"""How each problem is built, and the options of its verdict."""
SWEEPS = {
    "train": ("train.toml", "k=[0.8,0.86]"),
    "jump": ("jump.toml", "F=[1.5,2.5]", "--weight", "[0,1]"),
    "front": ("front.toml", "a=[0,4]", "--weight", "auto", "--xi", "0", "0.2"),
    "pulse": ("pulse.toml", "b=[0.5]", "--rtol", "1e-7"),
    "shock": ("shock.toml", "ahead=[1]", "--radius", "2", "--max-xi", "0.5", "--inner", "0.01"),
    "bound": ("fitzhugh_nagumo", "a=[0.1]", "epsilon=0.004", "branch=slow"),
}
"""The words of each command."""


def shock_logs(name):
    """log D in each formulation, and the logarithm of the Lopatinski determinant."""
    shock = SHOCKS[name]()
    profile = je.solve_profile(shock)
    waves = [[0.0], [0.0, 0.3], [[0.0, 0.0], [0.2, -0.1]]][shock.dim - 1]
    logs = {}
    for formulation in FORMULATIONS:
        D = je.Evans(profile, formulation)
        logs[formulation] = np.array([D.log(LAM, xi) for xi in (waves[:1] if formulation == "integrated" else waves)])
    if shock.kind == "lax":
        logs["lopatinski"] = np.array([je.Lopatinski(shock).log(LAM, xi) for xi in waves])
    return logs


def matrix_logs(name):
    return {"linear": np.asarray(je.LinearEvans(MATRICES[name], (-20, 20)).log(LAM))}


WAVE_LAM = LAM[2:-1] + 0.05


def wave_values(build, options):
    profile = build()
    D = je.Evans(profile, **options)
    logs = np.asarray(D.log(WAVE_LAM, 0.3 * (profile.shock.dim > 1)))
    values = {
        "speed": float(profile.shock.speed),
        "states": np.asarray(profile([-3.0, 0.0, 1.0])).tolist(),
        "logs": np.column_stack([logs.real, logs.imag]).tolist(),
    }
    if profile.shock.kind == "periodic":
        values["period"] = float(profile.shock.period)
        values["mean"] = np.asarray(profile.shock.mean).tolist()
    if getattr(profile, "jump", None) is not None:
        values["jump"] = np.asarray(profile.jump).tolist()
    if "weight" in options:
        values["weight"] = list(D.weight)
    return values


def spreading_values(name):
    equations, complex_unknowns, state = INVADED[name]
    system = je.System.parse(equations, complex=complex_unknowns)
    return je.spreading_speed(system, state)._asdict()


def verdict(name):
    build, options = VERDICTS[name]
    return je.check_stability(build(), **options)


def run_sweep(name, folder):
    """Returns the exit status of the command."""
    from jaxevans.cli import main

    source, *words = SWEEPS[name]
    if source.endswith(".toml"):
        source = str(PROBLEMS_FOLDER / source)
    return main(["sweep", source, *words, "--out", str(folder)])


def public_names():
    """Each with its arguments and their defaults. A star marks one that is only a keyword."""
    found = {}
    for prefix, module in (("", je), ("models.", je.models), ("plot.", je.plot)):
        for name in module.__all__:
            value = found[prefix + name] = getattr(module, name)
            if inspect.isclass(value):
                found |= _error_names(name, value) if issubclass(value, Exception) else _members(name, value)
    return {name: _arguments(value) if inspect.isroutine(value) else [] for name, value in found.items()}


def _error_names(name, kind):
    """Programs catch an error by any of its bases."""
    bases = [base.__name__ for base in kind.__mro__[1:] if base not in (Exception, BaseException, object)]
    return dict.fromkeys([f"{name}.lam"] * hasattr(kind, "lam") + [f"{name} is a {base}" for base in bases])


def _members(name, kind):
    text = inspect.getdoc(kind)
    members = [own for own in dir(kind) if not own.startswith("_") or own in PROTOCOLS]
    # What only an instance has is known from the docstring.
    attributes = text.partition("Attributes:")[2].partition("\n\n")[0]
    members += re.findall(r"^    (\w+):", attributes, re.MULTILINE)
    found = {f"{name}.{own}": getattr(kind, own, None) for own in members}
    if dataclasses.is_dataclass(kind):
        found |= {f"{name}.{own.name}": None for own in dataclasses.fields(kind)}
    if issubclass(kind, tuple):  # programs unpack it
        found[f"{name} unpacks to {', '.join(kind._fields)}"] = None
    if "Args:" in text:  # the other classes are results, which no program constructs
        found[f"{name}()"] = kind.__init__
    return found


def _arguments(function):
    if not inspect.isfunction(getattr(function, "__func__", function)):
        return []
    parameters = inspect.signature(function).parameters.values()
    return ["*" * (own.kind >= own.KEYWORD_ONLY) + own.name + _default(own) for own in parameters]


def _default(parameter):
    if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
        return "=..."
    if parameter.default is parameter.empty:
        return ""
    return f"={parameter.default.__name__}" if callable(parameter.default) else f"={parameter.default!r}"


def command_line():
    """Each subcommand, flag and positional word: how many values it takes, and whether it must be given."""
    from jaxevans.cli.flags import _parser

    return _words_of("jaxevans", _parser())


def _words_of(command, parser):
    found = {}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                found |= _words_of(f"{command} {name}", subparser)
            continue
        takes = 1 if action.nargs is None else action.nargs
        is_required = action.required and takes != "*"  # versions of Python disagree about a list that may be empty
        for word in action.option_strings or [action.dest.upper()]:
            found[f"{command} {word}"] = {"takes": takes, "required": is_required}
    return found


def _one_to_a_line(entries):
    return "{\n" + ",\n".join(f'"{name}": {json.dumps(value)}' for name, value in entries.items()) + "\n}"


def _write_parts(file, parts):
    texts = [f'"{title}": {_one_to_a_line(part)}' for title, part in parts.items()]
    file.write_text("{" + ",\n".join(texts) + "}\n")


def write_third_release():
    parts = {
        "waves": {name: wave_values(*wave) for name, wave in THIRD_WAVES.items()},
        "spreading": {name: spreading_values(name) for name in INVADED},
        "names": public_names(),
        "commands": command_line(),
    }
    _write_parts(THIRD_FILE, parts)
    reports = {name: json.loads(verdict(name).to_json()) for name in VERDICTS}
    REPORTS_FILE.write_text(_one_to_a_line(reports) + "\n")
    for name in SWEEPS:
        folder = SWEEPS_FOLDER / name
        shutil.rmtree(folder, ignore_errors=True)
        assert run_sweep(name, folder) == 0
        (folder / "results.nc").unlink()
        (folder / ".lock").unlink(missing_ok=True)


def write_second_release():
    waves = {name: wave_values(model(name), {}) for name in WAVES}
    _write_parts(SECOND_FILE, {"waves": waves, "names": public_names()})


def write_first_release():
    found = {name: shock_logs(name) for name in SHOCKS} | {name: matrix_logs(name) for name in MATRICES}
    lines = [
        f"{json.dumps(f'{name}/{kind}')}: {json.dumps([logs.real.tolist(), logs.imag.tolist()])}"
        for name, kinds in found.items()
        for kind, logs in kinds.items()
    ]
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    assert je.__version__ == sys.argv[1], f"release {je.__version__} is installed"
    {"0.1.0": write_first_release, "0.2.0": write_second_release, "0.3.0": write_third_release}[sys.argv[1]]()
