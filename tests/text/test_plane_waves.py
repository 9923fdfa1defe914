"""The end states of equations of high order: neither rounding nor an added unknown may decide their stability."""

import numpy as np
import pytest

import jaxevans as je
from jaxevans.stability.verdict import fastest_end_wave

# With g = 0 no plane wave grows, for any positive a, b and c. With g > 0 some do.
TEXTS = [
    "u_t + a*u_x + b*u_xxx - c*u_xxxxx = g*u",
    "u_t + a*u_x + b*u_xxxxx + c*u_xxxxxxx = g*u",
    "u_t + a*u_x - b*u_xxt + c*u_xxxxt = g*u",
    "u_tt = a*u_xx - b*u_xxxx - c*u + g*u_t",
    "u_tt = a*u_xx + b*u_xxtt - c*u_xxxx + g*u_t",
    "u_tt = a*u_xx - b*u_xxxx + c*u_xxxxxx + g*u_t",
    "u_tt = a*u_xx + b*u_xxt - c*u + g*u_t",
    "u_tt = a*lap(u) - b*c*u + g*u_t",
    "u_tt + b*u_t = a*lap(u) - c*u + g*u + where(g > 0, c, 0)*u",
    "u_tt = a*lap(u) - b*lap(lap(u)) - c*u + g*u_t",
    "u_t = a*lap(u) - b*lap(lap(u)) + c*lap(lap(lap(u))) + g*u",
    "u_t + a*u_x - b*lap(u)_t + c*u_y = g*u",
    "u_t + a*u_x + b*lap(u)_x + c*u_xxx = g*u",
    "n_t + u_x = g*n; u_t + a*p_x = 0; b*p_xx = c*p - n",
    "u_tt = a*u_xx + b*(v - u) + g*u_t; v_tt = c*v_xx + b*(u - 2*v)",
    "u_t + a*v_x = g*u; v_t + b*u_x - c*v_xxt = 0",
]


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))])
@pytest.mark.parametrize(
    "text", [own if index % 4 == 3 else pytest.param(own, marks=pytest.mark.slow) for index, own in enumerate(TEXTS)]
)
def test_a_plane_wave_grows_exactly_if_there_is_gain(text, seed):
    rng = np.random.default_rng([seed, *text.encode()])
    system = je.System.parse(text, 1 + ("lap" in text))
    rest = [0] * len(system.names)
    params = dict(zip("abc", 10 ** rng.uniform(-2, 2, 3)))
    for gain in (0, 1e-3):
        wave = je.Wave(system, rest, rest, 0.37, params | {"g": gain})
        assert (fastest_end_wave(wave.equations, None) is not None) == bool(gain), params
