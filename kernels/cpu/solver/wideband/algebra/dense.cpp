#include "solver/wideband/algebra/dense.hpp"

#include <cmath>

namespace rcflow::wideband {
namespace {

constexpr int kBlockRows = 12;  // of a triangle, which one product serves at once

int aligned_below(int index) { return index / kDoubleLanes * kDoubleLanes; }

}  // namespace

DenseMemory::DenseMemory(Workspace &workspace, int most_rows, int most_columns,
                         bool may_be_complex) {
  const int64_t count = int64_t{most_rows} * round_up(most_columns, kDoubleLanes);
  re_ = workspace.doubles(count), im_ = may_be_complex ? workspace.doubles(count) : nullptr;
}

Dense DenseMemory::shaped(int columns, bool is_complex) const {
  return {re_, is_complex ? im_ : nullptr, round_up(columns, kDoubleLanes)};
}

Dense DenseMemory::zeroed(int rows, int columns, bool is_complex) const {
  const Dense matrix = shaped(columns, is_complex);
  for (double *plane : {matrix.re, matrix.im})
    if (plane) std::fill_n(plane, rows * matrix.stride, 0.0);
  return matrix;
}

void clear_row(const Dense &row) {
  for (double *plane : {row.re, row.im})
    if (plane) std::fill_n(plane, row.stride, 0.0);
}

void column_overlaps(const Dense &a, const Dense &b, int rows, int columns, double *sums) {
  std::fill_n(sums, columns, 0.0);
  for (double *Dense::*part : {&Dense::re, &Dense::im})
    for (int i = 0; a.*part && i < rows; ++i)
      for (int j = 0; j < columns; ++j)
        sums[j] += (a.*part)[i * a.stride + j] * (b.*part)[i * b.stride + j];
}

void multiply(const BandKernels &kernels, const Entries<double> &left, const Dense &right,
              const Dense &out, int rows, int inner, int columns) {
  if (left.im) return kernels.double_product({left, right, out, rows, inner, columns, 1, false});
  for (double *Dense::*part : {&Dense::re, &Dense::im})
    kernels.double_product({left,
                            {right.*part, nullptr, right.stride},
                            {out.*part, nullptr, out.stride},
                            rows,
                            inner,
                            columns,
                            1,
                            false});
}

void hermitian_product(const BandKernels &kernels, const Entries<double> &left, const Dense &right,
                       const Dense &out, int size, int inner) {
  for (int top = 0; top < size; top += kBlockRows) {
    const int end = std::min(top + kBlockRows, size);
    kernels.double_product(
        {from_row(left, top), right, from_entry(out, top), end - top, inner, end, 1, false});
  }
  mirror_lower(out, size);
}

void mirror_lower(const Dense &matrix, int size) {
  const ptrdiff_t stride = matrix.stride;
  for (int i = 0; i < size; ++i) {
    for (int j = 0; j < i; ++j) matrix.re[j * stride + i] = matrix.re[i * stride + j];
    if (!matrix.im) continue;
    for (int j = 0; j < i; ++j) matrix.im[j * stride + i] = -matrix.im[i * stride + j];
    matrix.im[i * stride + i] = 0;
  }
}

void scale_row(const Dense &row, int length, double factor) {
  for (double *plane : {row.re, row.im})
    if (plane)
      for (int i = 0; i < length; ++i) plane[i] *= factor;
}

void add_rows(const BandKernels &kernels, const Dense &out, const Entries<double> &weights,
              double factor, const Dense &rows, int count, int length) {
  kernels.double_product({weights, rows, out, 1, count, length, factor, true});
}

void factorise(const BandKernels &kernels, const Dense &matrix, int size) {
  for (int top = 0; top < size; top += kBlockRows) {
    const int end = std::min(top + kBlockRows, size), first = aligned_below(top);
    kernels.double_product({transposed(from_entry(matrix, 0, top), true),
                            from_entry(matrix, 0, first), from_entry(matrix, top, first), end - top,
                            top, size - first, -1, true});
    for (int i = top; i < end; ++i) {
      const Dense row = from_entry(matrix, i, first);
      add_rows(kernels, row, transposed(from_entry(matrix, top, i), true), -1,
               from_entry(matrix, top, first), i - top, size - first);
      const double pivot = std::sqrt(std::max(entry(matrix, i, i).real(), 1.0));
      scale_row(row, size - first, 1 / pivot);
      for (int j = first; j <= i; ++j) set_entry(matrix, i, j, j == i ? pivot : 0);
    }
  }
}

void solve_lower(const BandKernels &kernels, const Dense &factor, int size, const Dense &rows,
                 int length) {
  for (int top = 0; top < size; top += kBlockRows) {
    const int end = std::min(top + kBlockRows, size);
    kernels.double_product({transposed(from_entry(factor, 0, top), true), rows,
                            from_entry(rows, top), end - top, top, length, -1, true});
    for (int i = top; i < end; ++i) {
      const Dense row = from_entry(rows, i);
      add_rows(kernels, row, transposed(from_entry(factor, top, i), true), -1,
               from_entry(rows, top), i - top, length);
      scale_row(row, length, 1 / entry(factor, i, i).real());
    }
  }
}

void solve_upper(const BandKernels &kernels, const Dense &factor, int size, const Dense &rows,
                 int length) {
  for (int end = size; end > 0; end -= kBlockRows) {
    const int top = std::max(end - kBlockRows, 0);
    kernels.double_product({as_left(from_entry(factor, top, end)), from_entry(rows, end),
                            from_entry(rows, top), end - top, size - end, length, -1, true});
    for (int i = end - 1; i >= top; --i) {
      const Dense row = from_entry(rows, i);
      add_rows(kernels, row, as_left(from_entry(factor, i, i + 1)), -1, from_entry(rows, i + 1),
               end - 1 - i, length);
      scale_row(row, length, 1 / entry(factor, i, i).real());
    }
  }
}

EigenSolver::EigenSolver(Workspace &workspace, int most, bool may_be_complex)
    : kernels_(*workspace.kernels.band),
      scratch_(workspace.doubles(((may_be_complex ? 5 : 3) * most + 6) * (most + 2 * kMaxLanes))),
      values_(most) {}

void EigenSolver::solve(const Dense &matrix, int size, Precision precision) {
  (precision == Precision::kSingle ? kernels_.eigenvectors : kernels_.double_eigenvectors)(
      {matrix, size, values_.data(), scratch_});
}

}  // namespace rcflow::wideband
