// The matrices A(x; lam, xi) of a batch, as weighted sums of real terms. ../../pencil.py defines the fields.
#pragma once

#include <cstring>

#include "batch.hpp"

struct Matrices {
  const double* terms;    // (1 or batch, points, count, order, order)
  const Scalar* weights;  // (batch, count, 2)
  const Scalar* rho;      // (batch)
  size_t batch;
  bool shared;  // whether all frequencies have the same terms
  int points;
  int count;
  int order;
  int split;
  bool adjoint;

  size_t point_size() const { return size_t(count) * order * order; }
};

// A position x: the terms there are a combination of those at the points from `first` on.
struct Position {
  int first = 0;
  std::vector<double> shares = {1.0};
};

// The matrices of one group of lanes.
class GroupMatrices {
 public:
  const Matrices& all;
  const Group group;
  const Matrix weights;
  const Complex rho;

  GroupMatrices(const Matrices& all, Group group)
      : all(all), group(group), weights(group.load(all.weights, all.count, 2)), rho(group.load(all.rho)) {}

  // Call `use(term)`, where `term(t, entry)` gives the terms at this position, as a double or as a Real.
  template <typename Use>
  void with_terms(const Position& position, Use use) const {
    const int entries = all.order * all.order;
    if (all.shared) {
      const std::vector<double> terms = interpolated(0, position);
      use([&](int t, int entry) { return terms[t * entries + entry]; });
      return;
    }
    std::vector<Real> terms(all.point_size());
    for (int lane = 0; lane < LANES; lane++) {
      const std::vector<double> own = interpolated(group.index(lane), position);
      for (size_t index = 0; index < own.size(); index++) terms[index][lane] = own[index];
    }
    use([&](int t, int entry) { return terms[t * entries + entry]; });
  }

  // The weighted sum of the terms: A before its columns are scaled, and before it is transposed.
  Matrix weighted_sum(const Position& position = {}) const {
    const int N = all.order;
    Matrix result(N, N);
    with_terms(position, [&](auto term) {
      for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++) {
          Complex sum = {};
          for (int t = 0; t < all.count; t++) sum += term(t, i * N + j) * weights(t, i >= all.split);
          result(i, j) = sum;
        }
    });
    return result;
  }

  // Multiply the first `split` columns by rho.
  Matrix with_columns_scaled(Matrix A) const {
    for (int i = 0; i < A.rows; i++)
      for (int j = 0; j < all.split; j++) A(i, j) = rho * A(i, j);
    return A;
  }

  Matrix oriented(Matrix A) const { return all.adjoint ? transposed(A) : std::move(A); }

  Matrix at(const Position& position = {}) const { return oriented(with_columns_scaled(weighted_sum(position))); }

 private:
  std::vector<double> interpolated(size_t frequency, const Position& position) const {
    const size_t size = all.point_size();
    const double* values = all.terms + (frequency * all.points + position.first) * size;
    std::vector<double> result(size);
    // Runs of entries stay in registers while the points are summed.
    constexpr size_t RUN = std::min(8 * LANES, 32);
    size_t first = 0;
    for (; first + RUN <= size; first += RUN) {
      Real sums[RUN / LANES] = {};
      for (size_t point = 0; point < position.shares.size(); point++)
        for (size_t part = 0; part < RUN / LANES; part++) {
          Real own;
          std::memcpy(&own, values + point * size + first + part * LANES, sizeof own);
          sums[part] += position.shares[point] * own;
        }
      std::memcpy(&result[first], sums, sizeof sums);
    }
    for (; first < size; first++)
      for (size_t point = 0; point < position.shares.size(); point++)
        result[first] += position.shares[point] * values[point * size + first];
    return result;
  }
};

// Where the gradient of a number in the fields of `Matrices` is stored, for each frequency.
struct GradientArrays {
  Scalar* terms;  // (batch, points, count, order, order), set to zero beforehand; null if not wanted
  Scalar* weights;
  Scalar* rho;
};

// That gradient for one group, summed over the positions at which the number depends on A.
class GroupGradient {
 public:
  GroupGradient(const GroupMatrices& matrices, GradientArrays arrays)
      : matrices(matrices), arrays(arrays), in_weights(Matrix::zero(matrices.all.count, 2)) {}

  // Add a gradient in `matrices.at(position)`.
  void add(const Position& position, const Matrix& in_matrix) {
    const Matrix upright = matrices.oriented(in_matrix);
    const Matrix sum = matrices.weighted_sum(position);
    for (int i = 0; i < sum.rows; i++)
      for (int j = 0; j < matrices.all.split; j++) add_product(in_rho, upright(i, j), sum(i, j));
    add_in_weighted_sum(position, matrices.with_columns_scaled(upright));
  }

  void add_in_rho(Complex gradient) { in_rho += gradient; }

  void add_in_weighted_sum(const Position& position, const Matrix& in_sum) {
    const Matrices& all = matrices.all;
    matrices.with_terms(position, [&](auto term) {
      for (int t = 0; t < all.count; t++)
        for (int i = 0; i < all.order; i++) {
          Complex sum = {};
          for (int j = 0; j < all.order; j++) sum += term(t, i * all.order + j) * in_sum(i, j);
          in_weights(t, i >= all.split) += sum;
        }
    });
    if (arrays.terms) add_in_terms(position, in_sum);
  }

  // Lanes that are not `valid` get NaN.
  void store(Mask valid) const {
    const Real poison = select(valid, all_lanes(1.0), all_lanes(NOT_A_NUMBER));
    matrices.group.store(scaled(poison, in_weights), arrays.weights);
    matrices.group.store(poison * in_rho, arrays.rho);
  }

 private:
  const GroupMatrices& matrices;
  const GradientArrays arrays;
  Matrix in_weights;
  Complex in_rho = {};

  void add_in_terms(const Position& position, const Matrix& in_sum) const {
    const Matrices& all = matrices.all;
    const size_t size = all.point_size();
    std::vector<Complex> here;
    for (int t = 0; t < all.count; t++)
      for (int i = 0; i < all.order; i++)
        for (int j = 0; j < all.order; j++) here.push_back(matrices.weights(t, i >= all.split) * in_sum(i, j));
    std::vector<Scalar> own(size);
    for (int lane = 0; lane < matrices.group.count; lane++) {
      for (size_t index = 0; index < size; index++) own[index] = {here[index].re[lane], here[index].im[lane]};
      Scalar* target = arrays.terms + (matrices.group.index(lane) * all.points + position.first) * size;
      for (const double share : position.shares) {
        for (size_t index = 0; index < size; index++) target[index] += share * own[index];
        target += size;
      }
    }
  }
};
