// Small complex matrices with one frequency in each lane, and their arithmetic.
#pragma once

#include <algorithm>
#include <new>
#include <utility>
#include <vector>

#include "lanes.hpp"

constexpr int MAX_ORDER = 256;  // of a matrix

// Formulas make many short-lived matrices of a few sizes, so each thread keeps their storage for reuse.
class StoragePool {
 public:
  static Complex* take(size_t size) {
    if (size < SIZES) {
      Shelf& shelf = own().shelves[size];
      if (Spare* spare = shelf.first) {
        shelf.first = spare->next;
        shelf.count--;
        return reinterpret_cast<Complex*>(spare);
      }
    }
    return new Complex[size + 1];  // an empty matrix still needs room for a `Spare`
  }

  static void give_back(Complex* storage, size_t size) {
    if (size < SIZES) {
      Shelf& shelf = own().shelves[size];
      if (shelf.count * (size + 1) < KEPT) {
        shelf.first = new (storage) Spare{shelf.first};
        shelf.count++;
        return;
      }
    }
    delete[] storage;
  }

  ~StoragePool() {
    for (size_t size = 0; size < SIZES; size++)
      while (shelves[size].first) delete[] take(size);
  }

 private:
  static constexpr size_t SIZES = 2048;  // beside the arithmetic on a larger matrix, its allocation does not count
#if defined(__SANITIZE_ADDRESS__)
  static constexpr size_t KEPT = 0;  // or the sanitizer would miss a use after free
#else
  static constexpr size_t KEPT = 32'768;  // entries on each shelf: enough for the recorded steps of a small system
#endif

  struct Spare {
    Spare* next;
  };
  struct Shelf {
    Spare* first = nullptr;
    size_t count = 0;
  };
  Shelf shelves[SIZES];

  static StoragePool& own() {
    thread_local StoragePool pool;
    return pool;
  }
};

// Some rows and columns of a matrix, in place. It owns nothing.
struct View {
  Complex* entries;
  int rows;
  int columns;
  int stride;

  Complex& operator()(int i, int j) const { return entries[i * stride + j]; }
  View view(int top, int left, int height, int width) const {
    return {entries + top * stride + left, height, width, stride};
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
  explicit Matrix(View part) : Matrix(part.rows, part.columns) { set_block(0, 0, part); }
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

  operator View() const { return {entries, rows, columns, columns}; }
  View view(int top, int left, int height, int width) const { return View(*this).view(top, left, height, width); }
  Matrix block(int top, int left, int height, int width) const { return Matrix(view(top, left, height, width)); }

  void set_block(int top, int left, View part) {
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

// A square matrix cut after its first `rank` rows and columns. It must outlive its blocks.
struct Blocks {
  View A11, A12, A21, A22;

  Blocks(View A, int rank)
      : A11(A.view(0, 0, rank, rank)),
        A12(A.view(0, rank, rank, A.rows - rank)),
        A21(A.view(rank, 0, A.rows - rank, rank)),
        A22(A.view(rank, rank, A.rows - rank, A.rows - rank)) {}
  Blocks(Matrix&&, int) = delete;
};

// What becomes of a product: it takes the place of the result, or is added to it or taken from it.
enum class Product { set, add, subtract };

// HEIGHT by WIDTH entries of A B. Independent sums keep the multiply-add units busy.
template <Product PRODUCT, int HEIGHT, int WIDTH>
inline void product_entries(View result, View A, View B, int row, int column) {
  Complex sums[HEIGHT][WIDTH];
  for (int i = 0; i < HEIGHT; i++)
    for (int j = 0; j < WIDTH; j++) sums[i][j] = PRODUCT == Product::set ? Complex{} : result(row + i, column + j);
  for (int inner = 0; inner < A.columns; inner++)
    for (int i = 0; i < HEIGHT; i++) {
      const Complex factor = A(row + i, inner);
      const Complex* others = &B(inner, column);
      for (int j = 0; j < WIDTH; j++)
        (PRODUCT == Product::subtract ? subtract_product : add_product)(sums[i][j], factor, others[j]);
    }
  for (int i = 0; i < HEIGHT; i++)
    for (int j = 0; j < WIDTH; j++) result(row + i, column + j) = sums[i][j];
}

template <Product PRODUCT, int WIDTH>
inline void product_columns(View result, View A, View B, int column) {
  int row = 0;
  if constexpr (WIDTH <= 2)
    for (; row + 2 <= A.rows; row += 2) product_entries<PRODUCT, 2, WIDTH>(result, A, B, row, column);
  for (; row < A.rows; row++) product_entries<PRODUCT, 1, WIDTH>(result, A, B, row, column);
}

// Call `use(width, first)` for runs of at most five that cover `count` columns. The width is a constant type.
template <typename Use>
inline void for_runs(int count, Use use) {
  int first = 0;
  for (; count - first > 5; first += 4) use(std::integral_constant<int, 4>(), first);
  switch (count - first) {
    case 1: use(std::integral_constant<int, 1>(), first); break;
    case 2: use(std::integral_constant<int, 2>(), first); break;
    case 3: use(std::integral_constant<int, 3>(), first); break;
    case 4: use(std::integral_constant<int, 4>(), first); break;
    case 5: use(std::integral_constant<int, 5>(), first); break;
  }
}

// The result shares no entry with A or B.
template <Product PRODUCT = Product::set>
inline void multiply(const View& result, const View& A, const View& B) {
  for_runs(B.columns, [&](auto width, int first) { product_columns<PRODUCT, width>(result, A, B, first); });
}

// The same as `multiply`, for an A in which many entries are 0 in every lane.
inline void multiply_sparse(View result, View A, View B) {
  int used[MAX_ORDER];
  for (int row = 0; row < A.rows; row++) {
    int count = 0;
    for (int j = 0; j < A.columns; j++) {
      used[count] = j;
      count += any((A(row, j).re != 0) | (A(row, j).im != 0));
    }
    for_runs(B.columns, [&](auto width, int first) {
      Complex sums[width] = {};
      for (int index = 0; index < count; index++) {
        const Complex factor = A(row, used[index]);
        const Complex* others = &B(used[index], first);
        for (int j = 0; j < width; j++) add_product(sums[j], factor, others[j]);
      }
      for (int j = 0; j < width; j++) result(row, first + j) = sums[j];
    });
  }
}

inline Matrix operator*(View A, View B) {
  Matrix result(A.rows, B.columns);
  multiply(result, A, B);
  return result;
}

inline void copy(View source, View target) {
  for (int i = 0; i < source.rows; i++)
    for (int j = 0; j < source.columns; j++) target(i, j) = source(i, j);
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

inline Matrix transposed(View A) {
  Matrix result(A.columns, A.rows);
  for (int i = 0; i < A.rows; i++)
    for (int j = 0; j < A.columns; j++) result(j, i) = A(i, j);
  return result;
}

inline Matrix conjugate_transposed(View A) {
  Matrix result(A.columns, A.rows);
  for (int i = 0; i < A.rows; i++)
    for (int j = 0; j < A.columns; j++) result(j, i) = conjugate(A(i, j));
  return result;
}

inline Matrix side_by_side(const Matrix& left, const Matrix& right) {
  Matrix result(left.rows, left.columns + right.columns);
  result.set_block(0, 0, left);
  result.set_block(0, left.columns, right);
  return result;
}

inline Complex trace(View A) {
  Complex sum = {};
  for (int i = 0; i < A.rows; i++) sum += A(i, i);
  return sum;
}

inline Complex trace_of_product(View A, View B) {
  Complex sum = {};
  for (int i = 0; i < A.rows; i++)
    for (int j = 0; j < A.columns; j++) add_product(sum, A(i, j), B(j, i));
  return sum;
}

// The Frobenius norm. It is NaN if any entry is.
inline Real norm(View A) {
  Real real_squares = {};
  Real imaginary_squares = {};
  for (int i = 0; i < A.rows; i++)
    for (int j = 0; j < A.columns; j++) {
      real_squares += A(i, j).re * A(i, j).re;
      imaginary_squares += A(i, j).im * A(i, j).im;
    }
  return square_root(real_squares + imaginary_squares);
}
