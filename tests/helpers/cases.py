"""Small problems with known answers, each of which can mislead a solver."""

import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize_scalar

import jaxevans as je


def ripple(c=2.0, unit=1.0, slide=0.0):
    """A 2-D Burgers front that stirs two passive fields. `unit` rescales y and `slide` moves the frame along it."""

    def flux(U, p):
        v, a, b = U
        stirring = p["unit"] * p["c"] * (1 - v**2) * jnp.array([0, -b, a])
        return jnp.stack([jnp.array([v**2 / 2, a, b]), stirring + p["slide"] * U])

    def viscosity(U, p):
        return jnp.diag(jnp.array([1.0, p["unit"] ** 2]))[:, :, None, None] * jnp.eye(3)

    system = je.System(lambda U, p: U, flux, viscosity)
    return je.Shock(system, [1.0, 0, 0], [-1.0, 0, 0], params={"c": c, "unit": unit, "slide": slide})


def ripple_eigenvalue(xi, c=2.0, unit=1.0, slide=0.0):
    """The leading eigenvalue of the passive fields, from the Poschl-Teller well that they reduce to."""
    s = (np.sqrt(1 + 16 * c * unit * abs(xi)) - 1) / 2
    return (s**2 - 1) / 4 - (unit * xi) ** 2 - 1j * slide * xi


def turing(amplitude=0.21):
    """A Burgers front beside three fields whose end states grow at up to 4.35e-4, for 1.123 < k < 1.194."""
    B = np.eye(4)
    B[1:, 1:] = [[1, 0, 2], [0, 1, 1], [1, -2, 1]]

    def flux(U, p):
        return jnp.array([[U[0] ** 2 / 2, U[1], 2.607 * U[2], 3 * U[3]]])

    system = je.System(lambda U, p: U, flux, lambda U, p: jnp.asarray(B)[None, None])
    return je.Shock(system, [amplitude, 0, 0, 0], [-amplitude, 0, 0, 0])


def gas_in_si_units(density=1.2, temperature=293.0, mu=1.8e-5, mach=3.0):
    """A 1-D shock in air. It is stable in any units; by default its eigenvalues scale with 1e10 per second."""
    gamma, energy = 1.4, 717.5 * temperature
    speed = mach * (gamma * (gamma - 1) * energy) ** 0.5
    ratio = (gamma + 1) * mach**2 / ((gamma - 1) * mach**2 + 2)
    behind = energy * (1 + 2 * gamma / (gamma + 1) * (mach**2 - 1)) / ratio
    system = je.models.ideal_gas(0.5, dim=1).system
    params = {"gamma": gamma, "mu": mu, "eta": -2 * mu / 3, "nu": mu * gamma / 0.71}
    return je.Shock(system, [density, speed, energy], [density * ratio, speed / ratio, behind], params=params)


def lagrangian_mhd(v_plus=1e-4, field=2.0, gamma=5 / 3):
    """Parallel isentropic MHD in mass coordinates, U = (v, u, w, B): the problem of STABLAB's example MHD1."""

    def flux(U, p):
        v, u, w, B = U
        return jnp.array([[-u, p["a"] * v**-gamma + B**2 / 2, -field * B, -field * w]])

    def viscosity(U, p):
        return jnp.diag(jnp.array([0, 4 / 3, 1, 1]) / U[0])[None, None]

    system = je.System(lambda U, p: U.at[3].multiply(U[0]), flux, viscosity, hyperbolic=1)
    a = v_plus**gamma * (1 - v_plus) / (1 - v_plus**gamma)
    return je.Shock(system, [1, 0, 0, 0], [v_plus, v_plus - 1, 0, 0], speed=-1.0, params={"a": a})


def two_wells(x, lam):
    """On (-20, 40) its eigenvalues are 1.25, at the well at x = 0, and 0, at the well at x = 20."""
    return jnp.array([[0, 1], [lam + 1 - 3.75 / jnp.cosh(x) ** 2 - 2 / jnp.cosh(x - 20) ** 2, 0]])


def weighted_kdv(x, lam, p=5.0):
    """A generalised KdV soliton in the weight exp(0.4 x). On (-25, 25) it has a double zero at 0."""
    a = (p + 1) * (p + 2) / 2 / jnp.cosh(p * x / 2) ** 2
    return jnp.array([[0.4, 1, 0], [0, 0.4, 1], [-lam + p * a * jnp.tanh(p * x / 2), 1 - a, 0.4]])


def ripple_threshold():
    """The c at which `ripple` turns unstable. With q^2 = 1 + 16 c xi, the eigenvalue vanishes at this c(q)."""
    return minimize_scalar(lambda q: (q**2 - 1) / (4 * np.sqrt((q - 3) * (q + 1))), bounds=(3.1, 9)).fun


def slanted_ripple(c, angle, sharpness=1.0):
    """`ripple` in three dimensions. It stirs along one direction, and `sharpness` scales the diffusion across that."""
    along = np.array([np.cos(angle), np.sin(angle)])
    diffusion = np.eye(3)
    diffusion[1:, 1:] = sharpness * np.eye(2) + (1 - sharpness) * np.outer(along, along)

    def flux(U, p):
        v, a, b = U
        stirring = p["c"] * (1 - v**2) * jnp.array([0, -b, a])
        return jnp.vstack([jnp.array([v**2 / 2, a, b]), jnp.outer(p["along"], stirring)])

    system = je.System(lambda U, p: U, flux, lambda U, p: p["diffusion"][:, :, None, None] * jnp.eye(3))
    return je.Shock(system, [1.0, 0, 0], [-1.0, 0, 0], params={"c": c, "along": along, "diffusion": diffusion})


KAWAHARA = je.System(
    conserved=lambda U, _: jnp.array([0, 0, U[0]]),
    flux=lambda U, _: jnp.array([[U[0], 0, U[0] ** 2]]),
    viscosity=lambda U, _: np.array([[0, 0, 0], [0, 1.0, 0], [0, -1, 1]])[None, None],
    source=lambda U, _: jnp.array([U[1], -U[2], 0]),
    hyperbolic=1,
)


def kawahara_pair(half_distance, polished=True):
    """Two humps of u_t + 2 u u_x + u_xxx - u_xxxxx = 0 at speed 1, for U = (u, u_x, u_xxx).

    The guess is a cosine series: two single humps side by side, `polished` by Newton's method or not.
    """
    x = np.linspace(0, 90, 231)
    k = np.pi / 90 * np.arange(len(x))
    cosines = np.cos(np.outer(x, k))
    smoothing = cosines / (k**4 + k**2 + 1) @ np.linalg.inv(cosines)

    def solved(u):
        for _ in range(25):
            u = u - np.linalg.solve(np.eye(len(x)) - 2 * smoothing * u, u - smoothing @ u**2)
        return u

    hump = np.linalg.solve(cosines, solved(1.5 / np.cosh(x / 3) ** 2))
    pair = cosines @ (2 * np.cos(k * half_distance) * hump)
    series = np.linalg.solve(cosines, solved(pair) if polished else pair)
    places = np.linspace(-90, 90, 2001)
    guess = (np.exp(1j * np.outer(places, k)) @ (series[:, None] * (1j * k[:, None]) ** np.array([0, 1, 3]))).real
    return je.solve_profile(je.Wave(KAWAHARA, np.zeros(3), np.zeros(3), speed=1), (places, guess))


def kp_soliton():
    """The line soliton of (u_t + u u_x + u_xxx)_x = u_yy at speed 1, for U = (u, v, u_x) with v_x = u_y."""
    dispersion = np.zeros((2, 2, 3, 3))
    dispersion[0, 0, 2, 2] = -1
    system = je.System(
        conserved=lambda U, _: jnp.array([0, 0, U[0]]),
        flux=lambda U, _: jnp.array([[U[0], U[1], U[0] ** 2 / 2], [0, -U[0], -U[1]]]),
        viscosity=lambda U, _: dispersion,
        source=lambda U, _: jnp.array([U[2], 0, 0]),
        hyperbolic=2,
    )
    x = np.linspace(-30, 30, 400)
    u = 3 / np.cosh(x / 2) ** 2
    guess = np.column_stack([u, 0 * u, -u * np.tanh(x / 2)])
    return je.solve_profile(je.Wave(system, np.zeros(3), np.zeros(3), speed=1), (x, guess))


def many_species(n):
    """A bistable front, of unknown speed, that feeds n - 1 species which decay."""

    def source(U, _):
        u, others = U[0], U[1:]
        feeding = u * (1 - u)
        return jnp.append(feeding * (u - 0.25) - 0.02 * others.mean(), feeding - (1 + np.arange(n - 1) / n) * others)

    system = je.System(lambda U, _: U, lambda U, _: np.zeros((1, n)), lambda U, _: np.eye(n)[None, None], source=source)
    return je.Wave(system, np.eye(n)[0], np.zeros(n))


def many_fields(n):
    """A Burgers shock that drives n - 1 transported fields, in variables that mix them all."""
    index = np.arange(1, n)
    speeds = (-1.0) ** index * (1.5 + index / n)
    mixing = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n))).Q

    def flux(U, _):
        V = U @ mixing
        return jnp.append(V[0] ** 2 / 2, speeds * V[1:] + 0.1 * V[0] ** 2)[None] @ mixing.T

    system = je.System(lambda U, _: U, flux, lambda U, _: np.diag(1 + 0.2 * np.arange(n) / n)[None, None])
    return je.Shock(system, mixing[:, 0], -mixing[:, 0])


def diffusing(matrix, source, dim=1, names=None):
    """U_t = matrix Laplace U + source(U, params)."""
    viscosity = np.eye(dim)[:, :, None, None] * matrix
    flux = np.zeros((dim, len(matrix)))
    return je.System(lambda U, _: U, lambda U, _: flux, lambda U, _: viscosity, source=source, names=names)


def ninth_power_front(d):
    """a_t = d a_xx - a b^9 and b_t = b_xx + a b^9."""
    system = diffusing(np.diag([d, 1.0]), lambda U, _: U[0] * U[1] ** 9 * jnp.array([-1, 1]))
    return je.Wave(system, [0, 1], [1, 0])


def ignited(energy, heat):
    """exp(-energy / heat), and 0 without heat."""
    return jnp.where(heat > 0, jnp.exp(-energy / jnp.where(heat > 0, heat, 1)), 0)


def cooled_flame():
    """It loses heat, so some fuel stays unburnt."""

    def source(U, _):
        burning = U[1] * ignited(1.0, U[0])
        return jnp.array([burning - 0.015 * U[0], -burning])

    return je.Wave(diffusing(np.diag([1, 0.5]), source, names=["heat", "fuel"]), [0, 0], [0, 1], speed=0.4)


def thin_film(height):
    """h_t + (h^2 - h^3)_x = -(h^3 h_xxx)_x, down to h = 0.1."""
    system = je.System(
        conserved=lambda U, _: jnp.array([0, 0, U[0]]),
        flux=lambda U, _: jnp.array([[U[0], U[1], U[0] ** 2 - U[0] ** 3]]),
        viscosity=lambda U, _: jnp.diag(jnp.array([0, 0, -(U[0] ** 3)]))[None, None],
        source=lambda U, _: jnp.array([U[1], U[2], 0]),
        hyperbolic=2,
        names=["h", "h_x", "h_xx"],
    )
    return je.Wave(system, [height, 0, 0], [0.1, 0, 0], speed=0.3)


def viscous_detonation():
    """The reactive Navier-Stokes equations in mass coordinates, U = (tau, u, e, z), at the speed 1."""
    gruneisen, heat, e_ahead, nu = 0.2, 0.623, 0.0623, 0.1
    total_pressure = gruneisen * e_ahead + 1
    enthalpy = 1 + 2 * (gruneisen + 1) * e_ahead + 2 * heat
    tau = min(np.roots([gruneisen + 2, -2 * (gruneisen + 1) * total_pressure, gruneisen * enthalpy]))

    def flux(U, _):
        pressure = gruneisen * U[2] / U[0]
        return jnp.array([[-U[1], pressure, pressure * U[1], 0]])

    def viscosity(U, _):
        return nu / U[0] * jnp.diag(jnp.array([0, 1, 1, 1 / U[0]])).at[2, 1].set(U[1])[None, None]

    def source(U, _):
        return 0.03 * np.exp(5 / 0.42) * U[3] * ignited(5.0, U[2] - 0.0664) * jnp.array([0, 0, heat, -1])

    system = je.System(lambda U, _: U.at[2].add(U[1] ** 2 / 2), flux, viscosity, hyperbolic=1, source=source)
    return je.Wave(system, [tau, 1 - tau, tau * (total_pressure - tau) / gruneisen, 0], [1, 0, e_ahead, 1], speed=1)
