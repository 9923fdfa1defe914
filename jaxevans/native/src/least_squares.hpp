// Linear least squares for a boundary-value problem. numerics/least_squares.py states it, and is the twin of this file.
//
// The inner nodes of each interval are eliminated first. That needs no other interval, so each lane takes one. The few
// rows that remain act on the interval's two ends and on the numbers, and are eliminated from left to right.
#pragma once

#include "threads.hpp"

namespace least_squares {

inline double square_root(double value) { return std::sqrt(value); }
using ::square_root;

// A real matrix whose first columns Householder reflections have made triangular. A Number is a double, or a Real.
template <typename Number>
class Reflected {
 public:
  int rows = 0;

  Reflected() = default;
  Reflected(int rows, int columns) : rows(rows), columns(columns), entries(size_t(rows) * columns) {}
  Number& operator()(int i, int j) { return entries[size_t(j) * rows + i]; }
  const Number& operator()(int i, int j) const { return entries[size_t(j) * rows + i]; }

  // The normal of each reflection takes the place of its column, from the diagonal down.
  void eliminate(int count) {
    for (int c = 0; c < count; c++) {
      Number* normal = &(*this)(0, c);
      Number squares = {};
      for (int i = c; i < rows; i++) squares += normal[i] * normal[i];
      const Number length = normal[c] < 0 ? -square_root(squares) : square_root(squares);
      normal[c] += length;
      per_diagonal.push_back(-1 / length);
      factors.push_back(squares == 0 ? Number{} : 1 / (length * normal[c]));
      for_runs(columns - c - 1, [&](auto width, int first) { reflect<width>(c, &(*this)(0, c + 1 + first)); });
    }
  }

  Number triangle(int i, int j) const { return i < j ? (*this)(i, j) : i == j ? 1 / per_diagonal[i] : Number{}; }

  bool is_regular() const {
    return std::all_of(per_diagonal.begin(), per_diagonal.end(), [](double own) { return std::isfinite(own); });
  }

  void reflect(Number* vector) const {
    for (size_t c = 0; c < factors.size(); c++) reflect<1>(c, vector);
  }

  // The first `count` unknowns, from a vector that has been reflected. The later ones must be in place.
  void substitute(int count, Number* vector, Number* unknowns) const {
    for (int j = columns - 1; j >= 0; j--) {
      if (j < count) unknowns[j] = vector[j] * per_diagonal[j];
      for (int i = 0; i < std::min(j, count); i++) vector[i] -= (*this)(i, j) * unknowns[j];
    }
  }

 private:
  int columns = 0;
  std::vector<Number> entries;  // column by column
  std::vector<Number> per_diagonal, factors;

  template <int WIDTH>
  void reflect(int c, Number* vectors) const {
    const Number* normal = &(*this)(0, c);
    Number overlaps[WIDTH] = {};
    for (int i = c; i < rows; i++)
      for (int j = 0; j < WIDTH; j++) overlaps[j] += normal[i] * vectors[j * rows + i];
    for (Number& overlap : overlaps) overlap *= factors[c];
    for (int i = c; i < rows; i++) {
      const Number entry = normal[i];
      for (int j = 0; j < WIDTH; j++) vectors[j * rows + i] -= overlaps[j] * entry;
    }
  }
};

// The three parts of `Rows` in the twin.
struct Rows {
  const double *first, *intervals, *last;
};

struct Shape {
  int intervals;
  int rows;  // of each
  int last_rows;
  int m;      // components of a node
  int k;      // numbers
  int inner;  // unknowns at the inner nodes of an interval

  int carry() const { return m + k; }
  int outer() const { return 2 * m + k; }
  int columns() const { return inner + outer(); }
  int left_over() const { return rows - inner; }
};

class Factors {
 public:
  const Shape shape;

  Factors(Shape shape, Rows matrix, Team& team) : shape(shape), insides(Group::groups_in(shape.intervals)) {
    team.for_each(insides.size(), [&](size_t group) { eliminate_inside(group, matrix.intervals); });
    const int m = shape.m;
    const int carry = shape.carry();
    std::vector<double> carried(matrix.first, matrix.first + carry * carry);
    for (int interval = 0; interval < shape.intervals; interval++) {
      Reflected<double>& joint = joints.emplace_back(carry + shape.left_over(), shape.outer());
      for (int i = 0; i < carry; i++)
        for (int j = 0; j < carry; j++) joint(i, j < m ? j : m + j) = carried[i * carry + j];
      for (int j = 0; j < shape.outer(); j++)
        for (int i = 0; i < shape.left_over(); i++)
          joint(carry + i, j) = insides[interval / LANES](shape.inner + i, shape.inner + j)[interval % LANES];
      joint.eliminate(shape.outer());
      for (int i = 0; i < carry; i++)
        for (int j = 0; j < carry; j++) carried[i * carry + j] = joint.triangle(m + i, m + j);
    }
    final = Reflected<double>(carry + shape.last_rows, carry);
    for (int i = 0; i < final.rows; i++)
      for (int j = 0; j < carry; j++)
        final(i, j) = i < carry ? carried[i * carry + j] : matrix.last[(i - carry) * carry + j];
    final.eliminate(carry);
  }

  bool is_regular() const { return final.is_regular(); }

  // `nodes` has the shape (intervals, inner + 2 m).
  void solve(Rows wanted, double* nodes, double* numbers) const {
    const int m = shape.m;
    const int carry = shape.carry();
    const int joint_rows = carry + shape.left_over();
    std::vector<Real> inside(insides.size() * shape.rows);
    for (size_t group = 0; group < insides.size(); group++) {
      for (int lane = 0; lane < LANES; lane++) {
        const double* own = wanted.intervals + Group::number(group, shape.intervals).index(lane) * shape.rows;
        for (int i = 0; i < shape.rows; i++) inside[group * shape.rows + i][lane] = own[i];
      }
      insides[group].reflect(&inside[group * shape.rows]);
    }

    std::vector<double> joined(size_t(shape.intervals) * joint_rows);
    const double* carried = wanted.first;
    for (int interval = 0; interval < shape.intervals; interval++) {
      double* own = &joined[size_t(interval) * joint_rows];
      std::copy_n(carried, carry, own);
      for (int i = 0; i < shape.left_over(); i++)
        own[carry + i] = inside[size_t(interval / LANES) * shape.rows + shape.inner + i][interval % LANES];
      joints[interval].reflect(own);
      carried = own + m;
    }
    std::vector<double> last(carried, carried + carry);
    last.insert(last.end(), wanted.last, wanted.last + shape.last_rows);
    final.reflect(last.data());

    std::vector<double> outer(shape.outer());  // the first node of an interval, its last node, and the numbers
    final.substitute(carry, last.data(), &outer[m]);
    std::copy(outer.begin() + 2 * m, outer.end(), numbers);
    std::vector<Real> unknowns(shape.columns());
    for (int interval = shape.intervals - 1; interval >= 0; interval--) {
      joints[interval].substitute(m, &joined[size_t(interval) * joint_rows], outer.data());
      for (int j = 0; j < shape.outer(); j++) unknowns[shape.inner + j][interval % LANES] = outer[j];
      std::copy_n(outer.begin(), m, outer.begin() + m);
      if (interval % LANES) continue;
      insides[interval / LANES].substitute(shape.inner, &inside[size_t(interval / LANES) * shape.rows],
                                           unknowns.data());
      for (int lane = 0; lane < std::min(LANES, shape.intervals - interval); lane++)
        for (int j = 0; j < shape.inner + 2 * m; j++)
          nodes[size_t(interval + lane) * (shape.inner + 2 * m) + j] = unknowns[place_of(j)][lane];
    }
  }

 private:
  std::vector<Reflected<Real>> insides;
  std::vector<Reflected<double>> joints;
  Reflected<double> final;

  // The inner nodes come first, and the first node joins the last.
  int place_of(int column) const {
    return column < shape.m ? shape.inner + column : column < shape.m + shape.inner ? column - shape.m : column;
  }

  void eliminate_inside(size_t group, const double* intervals) {
    Reflected<Real>& inside = insides[group] = Reflected<Real>(shape.rows, shape.columns());
    const double* own[LANES];
    for (int lane = 0; lane < LANES; lane++)
      own[lane] = intervals + Group::number(group, shape.intervals).index(lane) * shape.rows * shape.columns();
    for (int j = 0; j < shape.columns(); j++)
      for (int i = 0; i < shape.rows; i++) {
        Real entry;
        for (int lane = 0; lane < LANES; lane++) entry[lane] = own[lane][i * shape.columns() + j];
        inside(i, place_of(j)) = entry;
      }
    inside.eliminate(shape.inner);
  }
};

}  // namespace least_squares
