// Small dense matrices in double precision, real or complex, and their decompositions.
#pragma once

#include <vector>

#include "solver/wideband/algebra/tensor.hpp"

namespace rcflow::wideband {

using Complex = std::complex<double>;
using Dense = Rows<double>;

constexpr int kDoubleLanes = kMaxLanes / 2;
constexpr double kTiny = 1e-300;  // keeps a division by zero from making NaN

// Memory for a matrix whose size changes from slot to slot.
class DenseMemory {
 public:
  DenseMemory(Workspace &workspace, int most_rows, int most_columns, bool may_be_complex = true);
  // Compact, and with whatever the memory held.
  Dense shaped(int columns, bool is_complex) const;
  Dense zeroed(int rows, int columns, bool is_complex) const;

 private:
  double *re_, *im_;
};

// A matrix whose size never changes.
inline Dense fixed_matrix(Workspace &workspace, int rows, int columns, bool is_complex) {
  return DenseMemory(workspace, rows, columns, is_complex).shaped(columns, is_complex);
}

template <class T>
Complex entry(const Rows<T> &matrix, ptrdiff_t row, ptrdiff_t column) {
  const ptrdiff_t at = row * matrix.stride + column;
  return {matrix.re[at], matrix.im ? matrix.im[at] : 0};
}

template <class T>
void set_entry(const Rows<T> &matrix, ptrdiff_t row, ptrdiff_t column, Complex value) {
  matrix.re[row * matrix.stride + column] = static_cast<T>(value.real());
  if (matrix.im) matrix.im[row * matrix.stride + column] = static_cast<T>(value.imag());
}

// The standard product, which also looks for NaN, is several times slower.
inline Complex times(Complex a, Complex b) {
  return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}

// std::norm takes a square root first.
inline double squared(Complex a) { return a.real() * a.real() + a.imag() * a.imag(); }

void clear_row(const Dense &row);
void scale_row(const Dense &row, int length, double factor);
// sums[j] = the real part of the inner product of the two matrices' columns j.
void column_overlaps(const Dense &a, const Dense &b, int rows, int columns, double *sums);
// out = left * right, where `right` is complex and `left` may be real.
void multiply(const BandKernels &kernels, const Entries<double> &left, const Dense &right,
              const Dense &out, int rows, int inner, int columns);

// out = left * right, which is known to be Hermitian.
void hermitian_product(const BandKernels &kernels, const Entries<double> &left, const Dense &right,
                       const Dense &out, int size, int inner);
// Fills in a Hermitian matrix from what lies below its diagonal.
void mirror_lower(const Dense &matrix, int size);

// Adds factor * (the first row of `weights`) * rows to the first row of `out`.
void add_rows(const BandKernels &kernels, const Dense &out, const Entries<double> &weights,
              double factor, const Dense &rows, int count, int length);

// For a Hermitian matrix that is at least the identity, replaces `matrix` by its Cholesky factor U.
void factorise(const BandKernels &kernels, const Dense &matrix, int size);
// Replace `rows` by U^-H rows, and by U^-1 rows.
void solve_lower(const BandKernels &kernels, const Dense &factor, int size, const Dense &rows,
                 int length);
void solve_upper(const BandKernels &kernels, const Dense &factor, int size, const Dense &rows,
                 int length);

enum class Precision { kSingle, kDouble };

// Hand-written, as the library links no LAPACK.
class EigenSolver {
 public:
  EigenSolver(Workspace &workspace, int most, bool may_be_complex);

  // Replaces the Hermitian `matrix` by its eigenvectors as columns, weakest first.
  void solve(const Dense &matrix, int size, Precision precision);
  const double *values() const { return values_.data(); }

 private:
  const BandKernels &kernels_;
  double *const scratch_;
  std::vector<double> values_;
};

}  // namespace rcflow::wideband
