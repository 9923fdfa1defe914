"""The problems whose values in release 0.1.0 (commit e36e45f) are kept in data/values_0_1_0.json.

With that release installed, running this file writes them again.
"""

import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np

import jaxevans as je

FILE = Path(__file__).parents[1] / "data" / "values_0_1_0.json"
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


if __name__ == "__main__":
    found = {name: shock_logs(name) for name in SHOCKS} | {name: matrix_logs(name) for name in MATRICES}
    lines = [
        f"{json.dumps(f'{name}/{kind}')}: {json.dumps([logs.real.tolist(), logs.imag.tolist()])}"
        for name, kinds in found.items()
        for kind, logs in kinds.items()
    ]
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
