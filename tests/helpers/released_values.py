"""The problems whose values in releases 0.1.0 (commit e36e45f) and 0.2.0 (commit 0538308) are kept in data/.

With one of those releases installed, running this file with its version as the argument writes them again.
"""

import dataclasses
import inspect
import json
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np

import jaxevans as je

FILE = Path(__file__).parents[1] / "data" / "values_0_1_0.json"
SECOND_FILE = FILE.with_name("values_0_2_0.json")
WAVES = (
    *("autocatalysis", "combustion", "fitzhugh_nagumo", "gray_scott", "kdv_burgers"),
    *("korteweg", "majda_detonation", "nagumo", "schrodinger"),
)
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


def wave_values(name):
    profile = getattr(je.models, name)()
    logs = np.asarray(je.Evans(profile).log(LAM[2:-1] + 0.05, 0.3 * (profile.shock.dim > 1)))
    return {
        "speed": float(profile.shock.speed),
        "states": np.asarray(profile([-3.0, 0.0, 1.0])).tolist(),
        "logs": np.column_stack([logs.real, logs.imag]).tolist(),
    }


def public_names():
    """Each with its arguments and their defaults. A star marks one that is only a keyword."""
    found = {}
    for prefix, module in (("", je), ("models.", je.models), ("plot.", je.plot)):
        for name in module.__all__:
            value = found[prefix + name] = getattr(module, name)
            if inspect.isclass(value) and not issubclass(value, Exception):
                members = [own for own in dir(value) if not own.startswith("_") or own == "__call__"]
                found |= {f"{name}.{own}": getattr(value, own, None) for own in members}
                if dataclasses.is_dataclass(value):
                    found |= {f"{name}.{own.name}": None for own in dataclasses.fields(value)}
                if name in ("System", "Shock", "Wave", "Evans", "LinearEvans", "Lopatinski"):
                    found[f"{name}()"] = value.__init__
    return {name: _arguments(value) if inspect.isroutine(value) else [] for name, value in found.items()}


def _arguments(function):
    if not inspect.isfunction(getattr(function, "__func__", function)):
        return []
    texts = []
    for own in inspect.signature(function).parameters.values():
        default = f"={own.default!r}" if isinstance(own.default, int | float | str | None) else ""
        texts.append("*" * (own.kind >= own.KEYWORD_ONLY) + own.name + default)
    return texts


def write_second_release():
    parts = {"waves": {name: wave_values(name) for name in WAVES}, "names": public_names()}
    texts = [
        f'"{title}": {{\n' + ",\n".join(f'"{name}": {json.dumps(value)}' for name, value in part.items()) + "\n}"
        for title, part in parts.items()
    ]
    SECOND_FILE.write_text("{" + ",\n".join(texts) + "}\n")


def write_first_release():
    found = {name: shock_logs(name) for name in SHOCKS} | {name: matrix_logs(name) for name in MATRICES}
    lines = [
        f"{json.dumps(f'{name}/{kind}')}: {json.dumps([logs.real.tolist(), logs.imag.tolist()])}"
        for name, kinds in found.items()
        for kind, logs in kinds.items()
    ]
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    {"0.1.0": write_first_release, "0.2.0": write_second_release}[sys.argv[1]]()
