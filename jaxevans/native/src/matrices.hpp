// The matrices A(x; lam, xi) of a batch, as weighted sums of real terms. subspaces/pencil.py defines the fields.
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
  const double* at(size_t frequency, int point) const { return terms + (frequency * points + point) * point_size(); }
};

constexpr int MAX_NODES = 64;  // of a piece

// Some positions x. The terms at each are a combination of those at `nodes` points, from the `first` on.
template <int COUNT>
struct Positions {
  int first;
  int nodes;
  double shares[MAX_NODES][COUNT];
};

// The matrices of one group of lanes, at the positions where they were last sampled. That is point 0 to begin with.
class GroupMatrices {
 public:
  const Matrices& all;
  const Group group;
  const Matrix weights;
  const Complex rho;

  GroupMatrices(const Matrices& all, Group group)
      : all(all), group(group), weights(group.load(all.weights, all.count, 2)), rho(group.load(all.rho)) {
    sample(0);
  }

  void sample(int point) {
    shared_terms = all.at(0, point);
    if (all.shared) return;
    own_terms.resize(all.point_size());
    for (int lane = 0; lane < LANES; lane++) put_in_lane(all.at(group.index(lane), point), lane);
  }

  template <int COUNT>
  void sample(const Positions<COUNT>& positions) {
    interpolated.resize(COUNT * all.point_size());
    shared_terms = interpolated.data();
    if (all.shared) return interpolate(all.at(0, positions.first), positions);
    own_terms.resize(interpolated.size());
    for (int lane = 0; lane < LANES; lane++) {
      if (lane < group.count) interpolate(all.at(group.index(lane), positions.first), positions);
      put_in_lane(interpolated.data(), lane);
    }
  }

  // Call `use(terms)` with a pointer to the terms at this position. They are doubles, or Reals.
  template <typename Use>
  void with_terms(int position, Use use) const {
    all.shared ? use(shared_terms + position * all.point_size()) : use(&own_terms[position * all.point_size()]);
  }

  // The weighted sum of the terms: A before its columns are scaled, and before it is transposed.
  Matrix weighted_sum(int position = 0) const {
    const int N = all.order;
    Matrix result(N, N);
    with_terms(position, [&](auto terms) {
      for (int i = 0; i < N; i++)
        for_runs(N, [&](auto width, int first) {
          Complex sums[width] = {};
          for (int t = 0; t < all.count; t++) {
            const Complex weight = weights(t, i >= all.split);
            for (int j = 0; j < width; j++) sums[j] += terms[(t * N + i) * N + first + j] * weight;
          }
          for (int j = 0; j < width; j++) result(i, first + j) = sums[j];
        });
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

  Matrix at(int position = 0) const { return oriented(with_columns_scaled(weighted_sum(position))); }

 private:
  const double* shared_terms;
  std::vector<Real> own_terms;
  std::vector<double> interpolated;

  void put_in_lane(const double* terms, int lane) {
    for (size_t index = 0; index < own_terms.size(); index++) own_terms[index][lane] = terms[index];
  }

  // One pass through the terms of a piece serves all positions, whose sums stay in registers.
  template <int COUNT>
  void interpolate(const double* values, const Positions<COUNT>& positions) {
    const size_t size = all.point_size();
    auto run = [&](size_t first, auto zero) {
      decltype(zero) sums[COUNT] = {};
      for (int node = 0; node < positions.nodes; node++) {
        decltype(zero) own;
        std::memcpy(&own, values + node * size + first, sizeof own);
        for (int position = 0; position < COUNT; position++) sums[position] += positions.shares[node][position] * own;
      }
      for (int position = 0; position < COUNT; position++) {
        const auto sum = sums[position];
        std::memcpy(&interpolated[position * size + first], &sum, sizeof sum);
      }
    };
    size_t first = 0;
    for (; first + LANES <= size; first += LANES) run(first, Real{});
    for (; first < size; first++) run(first, 0.0);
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

  // Add a gradient in `matrices.at(position)`. The matrices must have been sampled at these positions.
  template <int COUNT>
  void add(const Positions<COUNT>& positions, int position, const Matrix& in_matrix) {
    add_upright(positions, position, matrices.oriented(in_matrix), matrices.all.split);
  }

  // The same for matrices that have one point.
  void add(const Matrix& in_matrix) { add(ONLY_POINT, 0, in_matrix); }
  void add_in_weighted_sum(const Matrix& in_sum) { add_upright(ONLY_POINT, 0, in_sum, 0); }
  void add_in_rho(Complex gradient) { in_rho += gradient; }

  // Lanes that are not `valid` get NaN.
  void store(Mask valid) const {
    const Real poison = select(valid, all_lanes(1.0), all_lanes(NOT_A_NUMBER));
    matrices.group.store(scaled(poison, in_weights), arrays.weights);
    matrices.group.store(poison * in_rho, arrays.rho);
  }

 private:
  static constexpr Positions<1> ONLY_POINT = {0, 1, {{1.0}}};
  const GroupMatrices& matrices;
  const GradientArrays arrays;
  Matrix in_weights;
  Complex in_rho = {};

  // A gradient in the weighted sum whose first `scaled` columns are multiplied by rho.
  template <int COUNT>
  void add_upright(const Positions<COUNT>& positions, int position, const Matrix& upright, int scaled) {
    const Matrices& all = matrices.all;
    const int N = all.order;
    matrices.with_terms(position, [&](auto terms) {
      for (int t = 0; t < all.count; t++)
        for (int i = 0; i < N; i++) {
          Complex with_rho = {};
          Complex others = {};
          for (int j = 0; j < scaled; j++) with_rho += terms[(t * N + i) * N + j] * upright(i, j);
          for (int j = scaled; j < N; j++) others += terms[(t * N + i) * N + j] * upright(i, j);
          add_product(others, matrices.rho, with_rho);
          in_weights(t, i >= all.split) += others;
          add_product(in_rho, matrices.weights(t, i >= all.split), with_rho);
        }
    });
    if (arrays.terms) add_in_terms(positions, position, scaled ? matrices.with_columns_scaled(upright) : upright);
  }

  template <int COUNT>
  void add_in_terms(const Positions<COUNT>& positions, int position, const Matrix& in_sum) const {
    const Matrices& all = matrices.all;
    const size_t size = all.point_size();
    Matrix here(all.count * all.order, all.order);
    for (int t = 0; t < all.count; t++)
      for (int i = 0; i < all.order; i++)
        for (int j = 0; j < all.order; j++)
          here(t * all.order + i, j) = matrices.weights(t, i >= all.split) * in_sum(i, j);
    std::vector<Scalar> own(size);
    for (int lane = 0; lane < matrices.group.count; lane++) {
      for (size_t index = 0; index < size; index++) own[index] = {here[index].re[lane], here[index].im[lane]};
      Scalar* target = arrays.terms + (matrices.group.index(lane) * all.points + positions.first) * size;
      for (int node = 0; node < positions.nodes; node++, target += size) {
        const double share = positions.shares[node][position];
        for (size_t index = 0; index < size; index++) target[index] += share * own[index];
      }
    }
  }
};
