// Carry a subspace across a half line whose propagators are tabulated as polynomials in the frequency.
// ../../tables.py describes the tables, and ../../xla/tables.py is the twin of this file.
#pragma once

#include <cstdint>

#include "batch.hpp"
#include "factorisations.hpp"

namespace tables {

struct Table {
  const double* coefficients;  // (segments, terms, order, order)
  const int64_t* exponents;    // (terms, variables). The first variable is lam.
  int segments;
  int terms;
  int order;
  int variables;
  int degree;  // in lam

  const double* segment(int index) const { return coefficients + size_t(index) * terms * order * order; }
  int exponent(int term, int variable) const { return int(exponents[term * variables + variable]); }
};

// WIDTH entries of the sum of real matrices times complex monomials.
template <int WIDTH>
inline void series_entries(const double* coefficients, const Matrix& monomials, int first, Matrix& result) {
  const int stride = result.size();
  Complex sums[WIDTH] = {};
  coefficients += first;
  for (int term = 0; term < monomials.size(); term++, coefficients += stride) {
    const Complex monomial = monomials[term];
    for (int j = 0; j < WIDTH; j++) sums[j] += coefficients[j] * monomial;
  }
  for (int j = 0; j < WIDTH; j++) result[first + j] = sums[j];
}

inline Matrix series(const double* coefficients, const Matrix& monomials, int order) {
  constexpr int WIDE = LANES == 8 ? 9 : 6;  // as many sums as the registers hold
  Matrix result(order, order);
  int first = 0;
  for (; first + WIDE <= result.size(); first += WIDE) series_entries<WIDE>(coefficients, monomials, first, result);
  for (; first + 3 <= result.size(); first += 3) series_entries<3>(coefficients, monomials, first, result);
  for (; first < result.size(); first++) series_entries<1>(coefficients, monomials, first, result);
  return result;
}

// The monomials of a table, leaving out the variables before `first_variable`.
inline Matrix monomials(const Table& table, const Matrix& variables, int first_variable) {
  Matrix result(1, table.terms);
  for (int term = 0; term < table.terms; term++) result[term] = one();
  for (int variable = first_variable; variable < table.variables; variable++) {
    std::vector<Complex> powers = {one()};
    for (int term = 0; term < table.terms; term++) {
      const size_t exponent = table.exponent(term, variable);
      while (powers.size() <= exponent) powers.push_back(powers.back() * variables[variable]);
      result[term] = result[term] * powers[exponent];
    }
  }
  return result;
}

// One thread's passage through a table. Where all lanes share xi, as in a scan, it sums the powers of xi once and
// keeps the much shorter series in lam that remains.
class Crossing {
 public:
  explicit Crossing(const Table& table) : table(table) {}

  // The table acts on solutions whose first `split` rows are multiplied by `unit`. Returns the logarithm of the volume.
  Real carry(Matrix& columns, const Matrix& variables, int split, Complex unit) {
    const bool in_lam_alone = short_terms() < table.terms && share_xi(variables);
    if (in_lam_alone) sum_powers_of_xi(variables);
    const Matrix factors = in_lam_alone ? powers_of_lam(variables[0]) : monomials(table, variables, 0);
    const Complex per_unit = reciprocal(unit);
    const int scaled_entries = split * columns.columns;
    Real log_volume = logarithm(orthonormalise(columns));
    for (int segment = 0; segment < table.segments; segment++) {
      const double* coefficients = in_lam_alone ? short_segment(segment) : table.segment(segment);
      for (int index = 0; index < scaled_entries; index++) columns[index] = unit * columns[index];
      columns = series(coefficients, factors, table.order) * columns;
      for (int index = 0; index < scaled_entries; index++) columns[index] = per_unit * columns[index];
      log_volume += logarithm(orthonormalise(columns));
    }
    return log_volume;
  }

 private:
  const Table& table;
  std::vector<double> short_table;  // for each power of lam, the real and the imaginary part of its coefficient
  std::vector<Scalar> short_xi;

  int short_terms() const { return 2 * (table.degree + 1); }
  double* short_segment(int index) { return &short_table[size_t(index) * short_terms() * table.order * table.order]; }

  static bool share_xi(const Matrix& variables) {
    for (int variable = 1; variable < variables.size(); variable++) {
      const Complex value = variables[variable];
      if (any((value.re != value.re[0]) | (value.im != value.im[0]))) return false;
    }
    return true;
  }

  Matrix powers_of_lam(Complex lam) const {
    Matrix result(1, short_terms());
    Complex power = one();
    for (int term = 0; term < short_terms(); term += 2) {
      result[term] = power;
      result[term + 1] = {-power.im, power.re};
      power = power * lam;
    }
    return result;
  }

  void sum_powers_of_xi(const Matrix& variables) {
    std::vector<Scalar> xi;
    for (int index = 1; index < variables.size(); index++)
      xi.emplace_back(variables[index].re[0], variables[index].im[0]);
    if (xi == short_xi && !short_table.empty()) return;
    short_xi = xi;
    const int entries = table.order * table.order;
    const Matrix factors = monomials(table, variables, 1);
    short_table.assign(size_t(table.segments) * short_terms() * entries, 0.0);
    for (int segment = 0; segment < table.segments; segment++)
      for (int term = 0; term < table.terms; term++) {
        const double* source = table.segment(segment) + term * entries;
        double* target = short_segment(segment) + 2 * table.exponent(term, 0) * entries;
        for (const double factor : {factors[term].re[0], factors[term].im[0]}) {
          if (factor != 0)
            for (int entry = 0; entry < entries; entry++) target[entry] += factor * source[entry];
          target += entries;
        }
      }
  }
};

}  // namespace tables
