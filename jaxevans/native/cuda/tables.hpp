// The propagator of a segment at a thread's frequency. subspaces/tables.py describes the tables.
//
// A *run* is a stretch of the batch with one xi. Its *sheet* is the table with the powers of xi summed, which leaves a
// far shorter series in lam. Each slab has room for the sheets of its first runs. The others sum the whole table.
// A sheet has a *family* for the propagators, and one for each of their derivatives in xi that is wanted.
#pragma once

#include "matrix.hpp"

constexpr int MAX_DEGREE = 16;  // in a component of xi

// The monomials of the table, without their powers of lam.
class MonomialsOfXi {
 public:
  DEVICE MonomialsOfXi(const Call& call, Size index) : call(call) {
    ROLLED_FOR (int variable = 1; variable < VARIABLES; variable++) {
      double value = 0;
      UNROLLED_FOR (int component = 1; component < VARIABLES; component++)
        value += call.xi[index * COMPONENTS + component - 1] * call.to_variables[component * VARIABLES + variable];
      powers[variable][0] = 1;
      ROLLED_FOR (int power = 1; power <= MAX_DEGREE; power++)
        powers[variable][power] = value * powers[variable][power - 1];
    }
  }

  // Calls use(coefficients, monomial) for the terms of one row that have this power of lam.
  // The monomials are differentiated in the table's variable `family`, unless that is 0.
  template <typename Use>
  DEVICE void each_term(int segment, int row, int power_of_lam, int family, Use use) const {
    const int monomials = call.first_monomials[*call.powers];
    const Coefficient* of_row = call.coefficients + Size(segment * N + row) * monomials * N;
    ROLLED_FOR (int term = call.first_monomials[power_of_lam]; term < call.first_monomials[power_of_lam + 1]; term++) {
      double monomial = 1;
      UNROLLED_FOR (int variable = 1; variable < VARIABLES; variable++) {
        const int power = call.exponents[term * VARIABLES + variable];
        if (variable != family) monomial *= powers[variable][power];
        if (variable == family) monomial *= power ? power * powers[variable][power - 1] : 0;
      }
      use(of_row + term * N, monomial);
    }
  }

 private:
  const Call& call;
  double powers[VARIABLES][MAX_DEGREE + 1];
};

DEVICE int family_count(const Call& call) { return call.derivatives > 1 ? call.derivatives : 1; }

// The series in lam of one row of one propagator, as (powers, N) coefficients.
DEVICE Coefficient* row_of_sheet(const Call& call, Size sheet, int family, int segment, int row) {
  const int segments = call.first_segments[2];
  return call.sheets + (((sheet * family_count(call) + family) * segments + segment) * N + row) * *call.powers * N;
}

// Of one half line. They act on solutions in the table's own units.
class Propagators {
 public:
  const int first_segment;
  const int end_segment;
  const Complex unit;  // see `Table.split` in subspaces/kernels.py

  DEVICE Propagators(const Thread& at, const MonomialsOfXi& monomials)
      : first_segment(at.call.first_segments[at.side]),
        end_segment(at.call.first_segments[at.side + 1]),
        unit(unit_of(at)),
        at(at),
        monomials(monomials),
        lam(at.call.to_variables[0] * at.call.lam[at.index]),
        sheet(at.call.runs[at.index] - at.call.runs[at.call.first]) {}

  // The factors of a row of the solutions, on the way into the table and out of it.
  DEVICE Complex into_table(int row) const {
    const Complex factor = at.call.into_table[at.side * N + row];
    return row < SPLIT ? unit * factor : factor;
  }
  DEVICE Complex out_of_table(int row) const {
    const Complex factor = at.call.out_of_table[at.side * N + row];
    return row < SPLIT ? reciprocal(unit) * factor : factor;
  }

  // Solutions are made orthonormal in the units that they came in, which puts this weight on their first SPLIT rows.
  DEVICE double weight() const { return 1 / squared_modulus(unit); }

  // The solutions at the start of a segment, and below them the triangle that made them orthonormal.
  DEVICE View<N + K, K> record(int segment) const { return at.stored<N + K, K>(at.call.record, segment + at.side); }

  // The threads of a block mostly have the same sheet. Without this, each term of a series would wait for memory.
  DEVICE void prepare(int segment, int family) const {
    const int bytes = N * *at.call.powers * N * sizeof(Coefficient);
    if (has_sheet()) warm_cache(row_of_sheet(at.call, sheet, family, segment, 0), bytes);
  }

  // One row of a propagator, or of its derivative in a variable of the table.
  DEVICE void set_row(Complex (&row)[N], int segment, int i, int differentiated) const {
    const int family = differentiated > LAM ? differentiated : 0;
    const auto add = [&](const Coefficient* coefficients, Complex factor) {
      UNROLLED_FOR (int j = 0; j < N; j++) add_product(row[j], coefficients[j], factor);
    };
    UNROLLED_FOR (int j = 0; j < N; j++) row[j] = {};
    if (has_sheet()) {
      const Coefficient* series = row_of_sheet(at.call, sheet, family, segment, i);
      each_power(differentiated == LAM, [&](int power, Complex factor) { add(series + power * N, factor); });
    } else {
      each_power(differentiated == LAM, [&](int power, Complex factor) {
        monomials.each_term(segment, i, power, family,
                            [&](const Coefficient* coefficients, double of_xi) { add(coefficients, of_xi * factor); });
      });
    }
  }

 private:
  const Thread& at;
  const MonomialsOfXi& monomials;
  const Complex lam;  // relative to the table's box
  const int sheet;

  DEVICE bool has_sheet() const { return sheet < at.call.sheet_count; }

  // Calls use(power, factor) with each power of lam in the series, or with its derivative.
  template <typename Use>
  DEVICE void each_power(bool is_differentiated, Use use) const {
    const int powers = *at.call.powers;
    Complex lam_power = one();
    ROLLED_FOR (int power = is_differentiated ? 1 : 0; power < powers; power++) {
      use(power, is_differentiated ? double(power) * lam_power : lam_power);
      lam_power = lam_power * lam;
    }
  }

  DEVICE static Complex unit_of(const Thread& at) {
    const Complex relative = (1 / *at.call.rho_unit) * at.call.rho[at.index];
    return at.call.is_adjoint[at.side] ? reciprocal(relative) : relative;
  }
};
