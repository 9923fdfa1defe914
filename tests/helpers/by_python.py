"""A second reading of typed equations, by Python's own parser, and their spectrum by Fourier collocation.

It shares no code with jaxevans, adds no unknown, and integrates nothing by parts.
"""

import re
from functools import reduce

import numpy as np
from scipy.linalg import eigvals

FUNCTIONS = {
    "exp": (np.exp, np.exp),
    "log": (np.log, np.reciprocal),
    "sin": (np.sin, np.cos),
    "cos": (np.cos, lambda a: -np.sin(a)),
    "tanh": (np.tanh, lambda a: np.cosh(a) ** -2),
}


def residuals(text, fields, params, dim):
    """The left side less the right of each equation. A field has `d(letters)`, `apply` and `+`, `*` and `**`."""
    source = re.sub(r"(?<=[\w)])_([txyz]+)\b", r'.d("\1")', text).replace("^", "**")
    source = re.sub(r"\|(\w+)\|", r"abs(\1)", source)
    names = {**params, **fields, "i": 1j, "conj": lambda a: Pair(a.real, -a.imag), "pi": np.pi}
    names["lap"] = lambda a: sum(a.d(2 * letter) for letter in "xyz"[:dim])
    for name, pair in FUNCTIONS.items():
        names[name] = lambda a, pair=pair: a.apply(*pair) if isinstance(a, Arithmetic) else pair[0](a)
    lines = [line.strip() for line in re.split("[;\n]", source) if line.strip()]
    for head, body in (line.split(":=") for line in lines if ":=" in line):
        name, _, arguments = head.strip().rstrip(")").partition("(")
        names[name] = eval(f"lambda {arguments}: {body}" if arguments else body, names)
    values = [eval("({}) - ({})".format(*line.split("=")), names) for line in lines if ":=" not in line]
    return [part for value in values for part in ((value.real, value.imag) if isinstance(value, Pair) else (value,))]


class Arithmetic:
    def __radd__(self, other):
        return self + other

    def __rmul__(self, other):
        return self * other

    def __neg__(self):
        return self * -1

    def __sub__(self, other):
        return self + -other

    def __rsub__(self, other):
        return -self + other

    def __truediv__(self, other):
        return self * other**-1

    def __rtruediv__(self, other):
        return self**-1 * other

    def __pow__(self, power):
        return self.apply(lambda a: a**power, lambda a: power * a ** (power - 1))


class Pair(Arithmetic):
    """A complex field."""

    def __init__(self, real, imag):
        self.real, self.imag = real, imag

    def d(self, letters):
        return Pair(self.real.d(letters), self.imag.d(letters))

    def __add__(self, other):
        return Pair(self.real + other.real, self.imag + other.imag)

    def __mul__(self, other):
        return Pair(self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real)

    def __pow__(self, power):
        return reduce(Pair.__mul__, [self] * power)

    def __abs__(self):
        return (self.real**2 + self.imag**2 + 1e-300) ** 0.5


class Field(Arithmetic):
    """Values on a grid, and their change under a perturbation: one matrix for each power of lam."""

    imag = 0.0

    def __init__(self, grid, value, change):
        self.grid, self.value, self.change = grid, value, change

    @property
    def real(self):
        return self

    def d(self, letters):
        return reduce(self.grid.derivative, letters, self)

    def apply(self, function, slope):
        return Field(self.grid, function(self.value), slope(self.value)[:, None] * self.change)

    def __add__(self, other):
        if isinstance(other, Pair | complex):
            return Pair(self, 0 * self) + other
        if isinstance(other, Field):
            return Field(self.grid, self.value + other.value, self.change + other.change)
        return Field(self.grid, self.value + other, self.change)

    def __mul__(self, other):
        if isinstance(other, Pair | complex):
            return Pair(self * other.real, self * other.imag)
        if isinstance(other, Field):
            change = self.value[:, None] * other.change + other.value[:, None] * self.change
            return Field(self.grid, self.value * other.value, change)
        return Field(self.grid, self.value * other, self.change * other)


class Line:
    """A periodic grid in the frame of a wave, which is stretched like sinh beyond the width. `points` is odd."""

    def __init__(self, points, length, width, speed, xi):
        self.speed, self.xi = speed, xi
        stretch = np.arcsinh(length / width)
        t = (2 * np.arange(points) + 1) / points - 1
        k = np.pi * np.fft.fftfreq(points, 1 / points)
        self.x = width * np.sinh(stretch * t)
        in_t = np.fft.ifft(1j * k[:, None] * np.fft.fft(np.eye(points), axis=0), axis=0).real
        self.D = in_t / (width * stretch * np.cosh(stretch * t))[:, None]
        self.step = (1 + np.tanh(16 * t)) / 2
        self.slope_of_step = 8 / np.cosh(16 * t) ** 2 / (width * stretch * np.cosh(stretch * t))

    def derivative(self, field, letter):
        if letter == "y":
            return Field(self, 0 * field.value, 1j * self.xi * field.change)
        jump = field.value[-1] - field.value[0]  # a front is not periodic
        in_x = Field(self, self.D @ (field.value - jump * self.step) + jump * self.slope_of_step, self.D @ field.change)
        if letter == "x":
            return in_x
        return Field(self, -self.speed * in_x.value, np.roll(field.change, 1, 0) - self.speed * in_x.change)


def unknown_fields(grid, names, values):
    """A complex unknown has the names psi.re and psi.im."""
    points, n = values.shape
    fields = {}
    for index, name in enumerate(names):
        change = np.zeros((3, points, n * points))
        change[0] = np.eye(points, n * points, index * points)
        field = Field(grid, values[:, index], change)
        stem, _, part = name.partition(".")
        fields[stem] = Pair(fields[stem], field) if part == "im" else field
    return fields


def eigenvalues(rows):
    """The finite ones, from the linearised equations."""
    constant, linear, quadratic = np.concatenate([row.change for row in rows], 1)
    if quadratic.any():
        zero, one = 0 * linear, np.eye(len(linear))
        constant, linear = np.block([[zero, -one], [constant, linear]]), np.block([[one, zero], [zero, quadratic]])
    shift = 0.731
    inverses = eigvals(np.linalg.solve(constant + shift * linear, linear))
    return shift - 1 / inverses[abs(inverses) > 1e-7]


def spectrum(text, profile, xi, points, length, width):
    """The eigenvalues, and the largest defect of the profile in the core, relative to the size of the unknowns."""
    wave = profile.shock
    grid = Line(points, length, width, float(wave.speed), xi)
    values = np.asarray(profile(grid.x))
    params = {name: float(value) for name, value in wave.params.items()}
    rows = residuals(text, unknown_fields(grid, wave.system.names, values), params, wave.dim)
    return eigenvalues(rows), max(abs(row.value).max() for row in rows) / np.ptp(values, axis=0).max()
