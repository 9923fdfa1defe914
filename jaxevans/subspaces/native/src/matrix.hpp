// Small complex matrices with one frequency in each lane, and their arithmetic.
#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "lanes.hpp"

// Formulas make many short-lived matrices of a few sizes, so each thread keeps their storage for reuse.
class StoragePool {
 public:
  static Complex* take(size_t size) {
    std::vector<Complex*>& spare = spare_of(size);
    if (spare.empty()) return new Complex[size];
    Complex* storage = spare.back();
    spare.pop_back();
    return storage;
  }

  static void give_back(Complex* storage, size_t size) {
    std::vector<Complex*>& spare = spare_of(size);
    if (spare.size() < spare.capacity()) {
      spare.push_back(storage);
    } else {
      delete[] storage;
    }
  }

  ~StoragePool() {
    for (const std::vector<Complex*>& spare : by_size)
      for (Complex* storage : spare) delete[] storage;
  }

 private:
#if defined(__SANITIZE_ADDRESS__)
  static constexpr size_t KEPT = 0;  // or the sanitizer would miss a use after free
#else
  static constexpr size_t KEPT = 64;  // of each size
#endif
  std::vector<std::vector<Complex*>> by_size;

  static std::vector<Complex*>& spare_of(size_t size) {
    thread_local StoragePool pool;
    if (size >= pool.by_size.size()) pool.by_size.resize(size + 1);
    std::vector<Complex*>& spare = pool.by_size[size];
    if (!spare.capacity()) spare.reserve(KEPT);
    return spare;
  }
};

class Matrix {
 public:
  int rows = 0;
  int columns = 0;

  Matrix() = default;
  // The entries are left unset.
  Matrix(int rows, int columns) : rows(rows), columns(columns), entries(StoragePool::take(size())) {}
  Matrix(const Matrix& other) : Matrix(other.rows, other.columns) { std::copy_n(other.entries, size(), entries); }
  Matrix(Matrix&& other) noexcept { swap(other); }
  Matrix& operator=(Matrix other) noexcept {
    swap(other);
    return *this;
  }
  ~Matrix() {
    if (entries) StoragePool::give_back(entries, size());
  }

  static Matrix zero(int rows, int columns) {
    Matrix result(rows, columns);
    std::fill_n(result.entries, result.size(), Complex{});
    return result;
  }

  static Matrix identity(int order) {
    Matrix result = zero(order, order);
    for (int i = 0; i < order; i++) result(i, i) = one();
    return result;
  }

  int size() const { return rows * columns; }
  Complex& operator()(int i, int j) { return entries[i * columns + j]; }
  const Complex& operator()(int i, int j) const { return entries[i * columns + j]; }
  // The entries row by row.
  Complex& operator[](int index) { return entries[index]; }
  const Complex& operator[](int index) const { return entries[index]; }

  Matrix block(int top, int left, int height, int width) const {
    Matrix result(height, width);
    for (int i = 0; i < height; i++)
      for (int j = 0; j < width; j++) result(i, j) = (*this)(top + i, left + j);
    return result;
  }

  void set_block(int top, int left, const Matrix& part) {
    for (int i = 0; i < part.rows; i++)
      for (int j = 0; j < part.columns; j++) (*this)(top + i, left + j) = part(i, j);
  }

  Matrix first_columns(int count) const { return block(0, 0, rows, count); }
  Matrix columns_from(int first) const { return block(0, first, rows, columns - first); }
  Matrix first_rows(int count) const { return block(0, 0, count, columns); }
  Matrix rows_from(int first) const { return block(first, 0, rows - first, columns); }

 private:
  Complex* entries = nullptr;

  void swap(Matrix& other) noexcept {
    std::swap(rows, other.rows);
    std::swap(columns, other.columns);
    std::swap(entries, other.entries);
  }
};

// A square matrix cut after its first `rank` rows and columns.
struct Blocks {
  Matrix A11, A12, A21, A22;

  Blocks(const Matrix& A, int rank)
      : A11(A.block(0, 0, rank, rank)),
        A12(A.block(0, rank, rank, A.rows - rank)),
        A21(A.block(rank, 0, A.rows - rank, rank)),
        A22(A.block(rank, rank, A.rows - rank, A.rows - rank)) {}
};

// WIDTH neighbouring entries of one row of A B. Independent sums keep the multiply-add units busy.
template <int WIDTH>
inline void product_entries(const Matrix& A, const Matrix& B, int row, int column, Matrix& result) {
  Complex sums[WIDTH] = {};
  for (int inner = 0; inner < A.columns; inner++) {
    const Complex factor = A(row, inner);
    const Complex* others = &B(inner, column);
    for (int j = 0; j < WIDTH; j++) add_product(sums[j], factor, others[j]);
  }
  for (int j = 0; j < WIDTH; j++) result(row, column + j) = sums[j];
}

template <int WIDTH>
inline void product_columns(const Matrix& A, const Matrix& B, int column, Matrix& result) {
  for (int row = 0; row < A.rows; row++) product_entries<WIDTH>(A, B, row, column, result);
}

inline Matrix operator*(const Matrix& A, const Matrix& B) {
  Matrix result(A.rows, B.columns);
  int column = 0;
  for (; B.columns - column > 5; column += 4) product_columns<4>(A, B, column, result);
  switch (B.columns - column) {
    case 1: product_columns<1>(A, B, column, result); break;
    case 2: product_columns<2>(A, B, column, result); break;
    case 3: product_columns<3>(A, B, column, result); break;
    case 4: product_columns<4>(A, B, column, result); break;
    case 5: product_columns<5>(A, B, column, result); break;
  }
  return result;
}

inline void operator+=(Matrix& A, const Matrix& B) {
  for (int index = 0; index < A.size(); index++) A[index] += B[index];
}

inline Matrix operator+(Matrix A, const Matrix& B) {
  A += B;
  return A;
}

inline Matrix operator-(Matrix A, const Matrix& B) {
  for (int index = 0; index < A.size(); index++) A[index] -= B[index];
  return A;
}

template <typename Factor>
inline Matrix scaled(Factor factor, Matrix A) {
  for (int index = 0; index < A.size(); index++) A[index] = factor * A[index];
  return A;
}

inline Matrix select(Mask mask, Matrix yes, const Matrix& no) {
  for (int index = 0; index < yes.size(); index++) yes[index] = select(mask, yes[index], no[index]);
  return yes;
}

inline Matrix transposed(const Matrix& A) {
  Matrix result(A.columns, A.rows);
  for (int i = 0; i < A.rows; i++)
    for (int j = 0; j < A.columns; j++) result(j, i) = A(i, j);
  return result;
}

inline Matrix conjugate_transposed(const Matrix& A) {
  Matrix result = transposed(A);
  for (int index = 0; index < A.size(); index++) result[index] = conjugate(result[index]);
  return result;
}

inline Matrix side_by_side(const Matrix& left, const Matrix& right) {
  Matrix result(left.rows, left.columns + right.columns);
  result.set_block(0, 0, left);
  result.set_block(0, left.columns, right);
  return result;
}

inline Complex trace(const Matrix& A) {
  Complex sum = {};
  for (int i = 0; i < A.rows; i++) sum += A(i, i);
  return sum;
}

inline Complex trace_of_product(const Matrix& A, const Matrix& B) {
  Complex sum = {};
  for (int i = 0; i < A.rows; i++)
    for (int j = 0; j < A.columns; j++) add_product(sum, A(i, j), B(j, i));
  return sum;
}

// The Frobenius norm. It is NaN if any entry is.
inline Real norm(const Matrix& A) {
  Real real_squares = {};
  Real imaginary_squares = {};
  for (int index = 0; index < A.size(); index++) {
    real_squares += A[index].re * A[index].re;
    imaginary_squares += A[index].im * A[index].im;
  }
  return square_root(real_squares + imaginary_squares);
}
