// Carry a subspace across a half line whose propagators are tabulated as polynomials in the frequency, and the
// derivatives in lam and xi back again. subspaces/tables.py describes the tables, and subspaces/xla/tables.py is the
// twin of this file.
#pragma once

#include <cstdint>

#include "frames.hpp"

namespace tables {

// One half line, for a whole batch.
struct HalfLine {
  const double* coefficients;  // (segments, stored, order, order)
  const int64_t* exponents;    // (terms, variables). The first variable is lam.
  int segments;
  int stored;
  int terms;  // the first of those that are stored
  int order;
  int variables;
  int degree;  // in lam
  int split;
  const double* first_scale;  // the units in which the table takes its solutions
  const double* last_scale;
  int rank;
  const Scalar* columns;  // the solutions at the far end
  const Scalar* values_of_variables;
  const Scalar* units;  // the table acts on solutions whose first `split` rows are multiplied by these
  Scalar* in_columns;   // for the gradient in the solutions; null if no gradient is wanted
  Scalar* values;
  int derivatives;  // in so many of the first variables
  Scalar* in_variables;
  Scalar* in_log_unit;

  int entries() const { return order * order; }
  const double* segment(int index) const { return coefficients + size_t(index) * stored * entries(); }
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

inline void sum_series(const double* coefficients, const Matrix& monomials, Matrix& result) {
  constexpr int WIDE = LANES == 8 ? 9 : 6;  // as many sums as the registers hold
  int first = 0;
  for (; first + WIDE <= result.size(); first += WIDE) series_entries<WIDE>(coefficients, monomials, first, result);
  for (; first + 3 <= result.size(); first += 3) series_entries<3>(coefficients, monomials, first, result);
  for (; first < result.size(); first++) series_entries<1>(coefficients, monomials, first, result);
}

// The monomials of a table without their powers of lam, or their derivatives in a variable that is not lam.
inline Matrix monomials_of_xi(const HalfLine& line, const Matrix& variables, int differentiated = 0) {
  Matrix result(1, line.terms);
  for (int term = 0; term < line.terms; term++) {
    result[term] = differentiated ? double(line.exponent(term, differentiated)) * one() : one();
    for (int variable = 1; variable < line.variables; variable++)
      for (int power = variable == differentiated; power < line.exponent(term, variable); power++)
        result[term] = result[term] * variables[variable];
  }
  return result;
}

// The table at one xi: a much shorter series, in lam alone. Its coefficients are complex, so each power has two terms.
// But if the equations have a mirror symmetry, multiplying some unknowns by i makes them real, and one term serves.
// Derivatives in xi have series of their own. They lack that symmetry, so it is not used if they are wanted.
class SeriesInLam {
 public:
  std::vector<bool> is_turned;  // for each unknown, whether the series acts on i times it
  int parts = 0;                // terms for each power

  SeriesInLam(const HalfLine& line, int differentiated)
      : is_turned(line.order), line(line), differentiated(differentiated) {}

  const double* segment(int index) const { return &coefficients[index * segment_size()]; }

  // All lanes must have the same xi.
  void prepare(const Matrix& variables) {
    bool is_known = parts;
    for (int index = 1; is_known && index < variables.size(); index++)
      is_known = variables[index].re[0] == known[index].re[0] && variables[index].im[0] == known[index].im[0];
    if (is_known) return;
    known = variables;
    sum_powers_of_xi(monomials_of_xi(line, variables, differentiated));
    if (line.derivatives < 2 && find_turns()) keep_real_parts();
  }

 private:
  const HalfLine& line;
  const int differentiated;  // see `monomials_of_xi`
  Matrix known;              // the variables that it was prepared for
  std::vector<double> coefficients;

  size_t powers() const { return size_t(line.segments) * (line.degree + 1); }
  size_t segment_size() const { return size_t(parts) * (line.degree + 1) * line.entries(); }

  void sum_powers_of_xi(const Matrix& factors) {
    const int entries = line.entries();
    parts = 2;
    coefficients.assign(line.segments * segment_size(), 0.0);
    for (int segment = 0; segment < line.segments; segment++)
      for (int term = 0; term < line.terms; term++) {
        const double* source = line.segment(segment) + term * entries;
        double* target = &coefficients[segment * segment_size() + 2 * line.exponent(term, 0) * entries];
        for (const double factor : {factors[term].re[0], factors[term].im[0]}) {
          if (factor != 0)
            for (int entry = 0; entry < entries; entry++) target[entry] += factor * source[entry];
          target += entries;
        }
      }
  }

  // Real entries must join unknowns that are turned alike, and imaginary ones the others. Returns whether that can be.
  bool find_turns() {
    const int N = line.order;
    std::vector<double> sizes(2 * N * N);
    for (size_t power = 0; power < powers(); power++)
      for (int index = 0; index < 2 * N * N; index++) sizes[index] += std::abs(coefficients[power * 2 * N * N + index]);
    auto joins = [&](int part, int i, int j) {
      return sizes[(part * N + i) * N + j] + sizes[(part * N + j) * N + i] != 0;
    };
    is_turned.assign(N, false);
    std::vector<int> order(N);  // the unknowns that have been reached come first
    for (int i = 0; i < N; i++) order[i] = i;
    for (int next = 0, reached = 0; next < N; next++)
      for (int other = reached = std::max(reached, next + 1); other < N; other++) {
        const int i = order[next], j = order[other];
        if (!joins(0, i, j) && !joins(1, i, j)) continue;
        is_turned[j] = is_turned[i] != joins(1, i, j);
        std::swap(order[other], order[reached++]);
      }
    for (int i = 0; i < N; i++)
      for (int j = 0; j < N; j++)
        if (joins(is_turned[i] == is_turned[j], i, j)) {
          is_turned.assign(N, false);
          return false;
        }
    return true;
  }

  void keep_real_parts() {
    const int N = line.order;
    std::vector<double> signs;
    for (int i = 0; i < N; i++)
      for (int j = 0; j < N; j++) signs.push_back(int(is_turned[j]) - int(is_turned[i]));
    for (size_t power = 0; power < powers(); power++) {
      const double* source = &coefficients[2 * power * N * N];
      double* target = &coefficients[power * N * N];
      for (int entry = 0; entry < N * N; entry++) target[entry] = source[entry] + signs[entry] * source[N * N + entry];
    }
    parts = 1;
  }
};

// The solutions are kept in the table's own variables, and are made orthonormal in those that they came in.
class ByTable : public Crossing {
 public:
  explicit ByTable(const HalfLine& line) : line(line), in_lam(line, 0), propagator(line.order, line.order) {
    for (int variable = 1; variable < line.derivatives; variable++) xi_slopes.emplace_back(line, variable);
  }

  Frames carry(Group new_group, Team&) override {
    group = new_group;
    prepare(group.load(line.values_of_variables, 1, line.variables));
    const Complex unit = group.load(line.units);
    first_rows_weight = 1 / squared_modulus(unit);
    into_table = Matrix(line.order, 1);
    for (int i = 0; i < line.order; i++) {
      const Complex factor = i < line.split ? unit : one();
      into_table[i] = is_in_lam_alone && in_lam.is_turned[i] ? times_i(factor) : factor;
    }

    Matrix columns = group.load(line.columns, line.order, line.rank);
    scale_rows(columns, [&](int i) { return (1 / line.first_scale[i]) * into_table[i]; });
    record.clear();
    Real log_volume = {};
    Matrix moved(line.order, line.rank);
    for (int segment = 0;; segment++) {
      log_volume += orthogonalise(columns, segment == line.segments);
      if (segment == line.segments) break;
      sum_series(coefficients(segment), monomials, propagator);
      multiply(moved, propagator, columns);
      std::swap(columns, moved);
    }
    scale_rows(columns, [&](int i) { return out_of_table(i); });
    return {std::move(columns), as_complex(log_volume)};
  }

  // `rows` is the transposed gradient in the solutions. Its product with them is `value` times the identity.
  void pull_back(Matrix in_columns, Complex value, Team&) override {
    scale_rows(in_columns, [&](int i) { return out_of_table(i); });
    Matrix rows = transposed(in_columns);
    Complex in_log_unit = -product_of_first_rows(rows, record.back().columns);
    Matrix slopes = Matrix::zero(1, line.derivatives);
    for (int segment = line.segments; segment >= 0; segment--) {
      restore_product(rows, record[segment].columns, value);
      divide_by_triangle(record[segment].triangle, rows);
      if (!segment) break;
      for (int variable = 0; variable < line.derivatives; variable++) {
        const bool has_own_series = variable && is_in_lam_alone;
        const double* series =
            has_own_series ? xi_slopes[variable - 1].segment(segment - 1) : coefficients(segment - 1);
        sum_series(series, has_own_series ? monomials : monomial_slopes[variable], propagator);
        slopes[variable] += trace_of_product(rows, propagator * record[segment - 1].columns);
      }
      sum_series(coefficients(segment - 1), monomials, propagator);
      rows = rows * propagator;
    }
    in_log_unit += product_of_first_rows(rows, record[0].columns * record[0].triangle);
    in_columns = transposed(rows);
    scale_rows(in_columns, [&](int i) { return (1 / line.first_scale[i]) * into_table[i]; });
    group.store(in_columns, line.in_columns);
    group.store(value, line.values);
    group.store(slopes, line.in_variables);
    group.store(in_log_unit, line.in_log_unit);
  }

 private:
  struct Edge {
    Matrix columns;   // orthonormal
    Matrix triangle;  // the solutions that arrived were the columns times this
  };

  const HalfLine& line;
  SeriesInLam in_lam;
  std::vector<SeriesInLam> xi_slopes;
  Matrix propagator;
  Group group = {};
  bool is_in_lam_alone = false;
  Matrix monomials;
  std::vector<Matrix> monomial_slopes;  // in each variable that has no series of its own
  Matrix into_table;                    // the factor of each row
  Real first_rows_weight = {};
  std::vector<Edge> record;  // at the start of each segment and at x = 0, if a gradient is wanted

  const double* coefficients(int segment) const {
    return is_in_lam_alone ? in_lam.segment(segment) : line.segment(segment);
  }
  Complex out_of_table(int row) const { return line.last_scale[row] * reciprocal(into_table[row]); }

  template <typename Factor>
  static void scale_rows(Matrix& Y, Factor factor_of) {
    for (int i = 0; i < Y.rows; i++) {
      const Complex factor = factor_of(i);
      for (int j = 0; j < Y.columns; j++) Y(i, j) = factor * Y(i, j);
    }
  }

  bool shares_xi(const Matrix& variables) const {
    if (line.variables == 1) return false;
    const Scalar* own = line.values_of_variables + group.first * line.variables;
    for (int variable = 1; variable < line.variables; variable++) {
      const Complex value = variables[variable];
      if (any((value.re != own[variable].real()) | (value.im != own[variable].imag()))) return false;
    }
    return true;
  }

  void prepare(const Matrix& variables) {
    Matrix powers(1, line.degree + 2);  // of lam, after a 0 that stands for the power -1
    powers[0] = Complex{};
    powers[1] = one();
    for (int power = 1; power <= line.degree; power++) powers[power + 1] = powers[power] * variables[0];
    is_in_lam_alone = shares_xi(variables);
    if (is_in_lam_alone) {
      in_lam.prepare(variables);
      for (SeriesInLam& series : xi_slopes) series.prepare(variables);
    }
    const int terms = is_in_lam_alone ? in_lam.parts * (line.degree + 1) : line.terms;
    const Matrix of_xi = is_in_lam_alone ? Matrix() : monomials_of_xi(line, variables);
    monomials = Matrix(1, terms);
    monomial_slopes.assign(1, Matrix(1, terms));
    for (int term = 0; term < terms; term++) {
      const int power = is_in_lam_alone ? term / in_lam.parts : line.exponent(term, 0);
      const Complex factor = !is_in_lam_alone ? of_xi[term] : term % in_lam.parts ? times_i(one()) : one();
      monomials[term] = factor * powers[power + 1];
      monomial_slopes[0][term] = double(power) * (factor * powers[power]);
    }
    for (int variable = 1; variable < line.derivatives && !is_in_lam_alone; variable++) {
      Matrix slopes = monomials_of_xi(line, variables, variable);
      for (int term = 0; term < terms; term++) slopes[term] = slopes[term] * powers[line.exponent(term, 0) + 1];
      monomial_slopes.push_back(std::move(slopes));
    }
  }

  // Returns the logarithm of the volume that it divides out. Between the ends, only a gradient needs columns of
  // length 1, so otherwise a length is left alone until it nears the limits of double precision.
  Real orthogonalise(Matrix& columns, bool is_last) {
    Matrix triangle = line.in_columns ? Matrix::zero(line.rank, line.rank) : Matrix();
    Real log_volume = {};
    for (int c = 0; c < line.rank; c++) {
      const Real square =
          remove_column(columns, c, line.split, first_rows_weight, line.in_columns ? &triangle : nullptr);
      if (is_last || line.in_columns || any((square > 1e100) | (square < 1e-100)))
        log_volume += logarithm(normalise_column(columns, c, square));
    }
    if (line.in_columns) record.push_back({columns, std::move(triangle)});
    return log_volume;
  }

  Complex product_of_first_rows(const Matrix& rows, const Matrix& columns) const {
    return trace_of_product(rows.view(0, 0, line.rank, line.split), columns.view(0, 0, line.split, line.rank));
  }

  // Rounding errors in that product would grow on the way back, as fast as the solutions draw apart.
  void restore_product(Matrix& rows, const Matrix& columns, Complex value) const {
    Matrix excess = rows * columns;
    for (int i = 0; i < line.rank; i++) excess(i, i) -= value;
    Matrix dual = conjugate_transposed(columns);
    for (int i = 0; i < line.rank; i++)
      for (int j = 0; j < line.split; j++) dual(i, j) = first_rows_weight * dual(i, j);
    multiply<Product::subtract>(rows, excess, dual);
  }

  static void divide_by_triangle(const Matrix& triangle, Matrix& rows) {
    for (int i = rows.rows - 1; i >= 0; i--) {
      const int later = rows.rows - 1 - i;
      multiply<Product::subtract>(rows.view(i, 0, 1, rows.columns), triangle.view(i, i + 1, 1, later),
                                  rows.view(i + 1, 0, later, rows.columns));
      const Real factor = 1 / triangle(i, i).re;
      for (int j = 0; j < rows.columns; j++) rows(i, j) = factor * rows(i, j);
    }
  }
};

}  // namespace tables
