"""Seeded random determinants and frequencies, on which the back ends are compared."""

import jax.numpy as jnp
import numpy as np

import jaxevans as je

MODELS = {
    "burgers": lambda rng: je.models.burgers(rng.uniform(0.2, 3), rng.uniform(-3, 0), dim=2),
    "designer": lambda rng: je.models.designer(rng.uniform(0.5, 4), rng.uniform(0.3, 1)),
    "isentropic_gas": lambda rng: je.models.isentropic_gas(rng.uniform(0.05, 0.9), rng.uniform(1, 3)),
    "ideal_gas": lambda rng: je.models.ideal_gas(rng.uniform(0.3, 0.9), nu=10 ** rng.uniform(-1, 1.5), dim=3),
    "parallel_mhd": lambda rng: je.models.parallel_mhd(
        rng.uniform(0.3, 0.9), rng.uniform(1.2, 3), nu=10 ** rng.uniform(-3, 0)
    ),
    "thermal_mhd": lambda rng: je.models.thermal_mhd(rng.uniform(2.5, 4), 0.4, rng.uniform(0, 0.4)),
}


def random_matrix(rng, order):
    """Complex reaction-diffusion equations with a coupled well, and one transport equation if the order is odd."""
    pairs = order // 2
    constant = np.zeros((order, order))
    by_lam = np.zeros((order, order))
    for pair in range(pairs):
        constant[2 * pair : 2 * pair + 2, 2 * pair : 2 * pair + 2] = [[0, 1], [rng.uniform(0.2, 2), rng.normal()]]
        by_lam[2 * pair + 1, 2 * pair] = rng.uniform(0.3, 3)
    if order % 2:
        constant[-1, -1] = by_lam[-1, -1] = rng.choice([-1, 1]) * rng.uniform(0.3, 1)
    well = rng.normal(size=(order, order)) + 1j * rng.normal(size=(order, order)) * (order % 3 == 0)
    # The well changes lower-order terms only, as a profile does. Otherwise the equations may be ill-posed in the core.
    well[0 : 2 * pairs : 2, 1 : 2 * pairs : 2] = 0
    return lambda x, lam: constant + lam * by_lam + well / jnp.cosh(x) ** 2


def builder(rng, problem):
    """A function from options to a determinant, and the number of components of its xi."""
    if problem in MODELS:
        profile = je.solve_profile(MODELS[problem](rng), rtol=1e-12)
        return lambda **options: je.Evans(profile, **options), profile.shock.dim - 1
    matrix = random_matrix(rng, problem)
    return lambda **options: je.LinearEvans(matrix, (-16, 16), **options), 0


def random_frequencies(rng, transverse, largest=1e3):
    """A batch of random shape, with |lam| from 1e-6 up. About half of it lies on the imaginary axis."""
    shape = tuple(rng.integers(2, 6, size=2))
    directions = np.where(
        rng.random(shape) < 0.5, rng.choice([1j, -1j], shape), np.exp(1j * rng.uniform(-1.5, 1.5, shape))
    )
    sizes = 10 ** rng.uniform(-6, np.log10(largest), shape)
    sizes.flat[:2] = 1e-6, largest
    xi = rng.normal(size=(shape[0], 1, transverse)) * 10 ** rng.uniform(-6, 0, (shape[0], 1, 1))
    xi[-1] = 0
    return sizes * directions, xi if transverse == 2 else xi.sum(-1)
