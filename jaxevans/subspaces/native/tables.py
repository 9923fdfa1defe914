"""Crossing a half line by tables. The loops are in src/tables.hpp."""

import numpy as np
from jaxtyping import Complex

from ...support.tracing import AnyArray
from ...support.workers import cores
from ..kernels import Columns, PerFrequency, Sizes, Table
from .extension import kernels


def cross_by_tables(
    table: Table, variables: Complex[AnyArray, "batch v"], columns: Columns, unit: PerFrequency
) -> tuple[Columns, Sizes]:
    coefficients = table.coefficients[: int(table.segments)]
    exponents = np.array(table.exponents, np.int64)
    return kernels().cross_by_tables(coefficients, exponents, variables, columns, table.split, unit, cores())
