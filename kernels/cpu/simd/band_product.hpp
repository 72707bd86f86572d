// Matrix products, real or complex, in single and double precision.
//
// Every tile sums an entry's terms in the same order, so the result does not depend on how the
// rows are shared among threads.
#pragma once

#include "simd/band_kernels.hpp"
#include "simd/wide.hpp"

namespace rcflow {
namespace {

constexpr int kProductRows = kRegisters == 32 ? 8 : 6, kPanelRows = 512;

// The tile has Height rows of Width vectors. `right` and `out` begin at its first column.
template <class T, bool IsComplex, int Height, int Width>
__attribute__((noinline)) void product_tile(const ProductArgs<T> &a, int first_row,
                                            const Rows<T> &right, ptrdiff_t column) {
  using W = Wide<T>;
  constexpr int kParts = 1 + IsComplex;
  typename W::Vector sums[Height][Width][kParts] = {};
  const ptrdiff_t row_stride = a.left.row_stride, step = a.left.column_stride;
  const ptrdiff_t right_stride = right.stride;
  const T *left = a.left.re + first_row * row_stride, *from = right.re;
  const T *left_im = IsComplex ? a.left.im + first_row * row_stride : left;
  const T *from_im = IsComplex ? right.im : from;
  for (int k = a.inner; k > 0; --k) {
    // In this order, a tall tile holds one entry of `left` at a time.
    RCFLOW_UNROLL
    for (int i = 0; i < Height; ++i) {
      RCFLOW_UNROLL
      for (int v = 0; v < Width; ++v) {
        sums[i][v][0] += W::read(from + v * W::kCount) * left[i * row_stride];
        if (IsComplex)
          sums[i][v][kParts - 1] += W::read(from_im + v * W::kCount) * left[i * row_stride];
      }
    }
    RCFLOW_UNROLL
    for (int i = 0; i < IsComplex * Height; ++i) {
      RCFLOW_UNROLL
      for (int v = 0; v < Width; ++v) {
        sums[i][v][0] -= W::read(from_im + v * W::kCount) * left_im[i * row_stride];
        sums[i][v][kParts - 1] += W::read(from + v * W::kCount) * left_im[i * row_stride];
      }
    }
    left += step, left_im += step, from += right_stride, from_im += right_stride;
  }
  const Rows<T> out = a.out;
  const T factor = a.factor;
  const bool accumulate = a.accumulate;
  RCFLOW_UNROLL
  for (int i = 0; i < Height; ++i) {
    RCFLOW_UNROLL
    for (int at = 0; at < Width * kParts; ++at) {
      T *to = (at % kParts ? out.im : out.re) + (first_row + i) * out.stride + column +
              at / kParts * W::kCount;
      const auto before = accumulate ? W::read(to) : typename W::Vector{};
      W::write(to, sums[i][at / kParts][at % kParts] * factor + before);
    }
  }
}

template <class T>
RCFLOW_INLINE Rows<T> from_column(const Rows<T> &matrix, ptrdiff_t column) {
  return {matrix.re + column, matrix.im ? matrix.im + column : nullptr, matrix.stride};
}

// The rows from `first` to `end`, which are a multiple of Height.
template <class T, bool IsComplex, int Height>
void product_rows(const ProductArgs<T> &a, int first, int end) {
  using W = Wide<T>;
  constexpr int kSums = Height > 4 ? 2 * Height : Height == 4 && !IsComplex ? 12 : 8;
  constexpr int kMostWidth = kSums / Height / (1 + IsComplex);
  const int vectors = W::vectors_for(static_cast<int>(a.columns));
  for_each_tile<kMostWidth>(0, vectors, [&](auto width, int vector) {
    constexpr int kWidth = decltype(width)::value;
    Rows<T> right = from_column(a.right, vector * W::kCount);
    // Rows that lie a multiple of 256 bytes apart crowd a few cache sets, so they are copied.
    alignas(64) T panel[Height == kProductRows ? 2 * W::kCount * kPanelRows : 1];
    if (Height == kProductRows && end - first > 2 * Height && right.stride * sizeof(T) % 256 == 0) {
      for (int k = 0; k < a.inner; ++k) {
        const ptrdiff_t at = k * right.stride;
        W::write(panel + 2 * k * W::kCount, W::read(right.re + at));
        W::write(panel + (2 * k + 1) * W::kCount,
                 W::read(IsComplex ? right.im + at : right.re + at + (kWidth - 1) * W::kCount));
      }
      right = {panel, panel + W::kCount, 2 * W::kCount};
    }
    for (int row = first; row < end; row += Height)
      product_tile<T, IsComplex, Height, kWidth>(a, row, right, vector * W::kCount);
  });
}

template <class T, bool IsComplex>
void product_of_kind(const ProductArgs<T> &a) {
  int row = a.rows / kProductRows * kProductRows;
  if (kProductRows == 6 && row && a.rows - row == 2) row -= 6;  // two tiles of four are quicker
  if (row) product_rows<T, IsComplex, kProductRows>(a, 0, row);
  if (const int fours = (a.rows - row) / 4 * 4)
    product_rows<T, IsComplex, 4>(a, row, row + fours), row += fours;
  if (row + 2 <= a.rows) product_rows<T, IsComplex, 2>(a, row, row + 2), row += 2;
  if (row < a.rows) product_rows<T, IsComplex, 1>(a, row, row + 1);
}

template <class T>
void product(const ProductArgs<T> &whole) {
  ProductArgs<T> a = whole;
  const bool is_complex = a.out.im;
  // Exchanging the real and imaginary parts of `right` and `out` conjugates `left`.
  if (is_complex && a.left.conjugated) {
    a.right = {whole.right.im, whole.right.re, a.right.stride};
    a.out = {whole.out.im, whole.out.re, a.out.stride};
  }
  for (int left = whole.inner;; a.accumulate = true) {
    a.inner = smaller(left, kPanelRows);
    is_complex ? product_of_kind<T, true>(a) : product_of_kind<T, false>(a);
    if (!(left -= a.inner)) return;
    a.left.re += kPanelRows * a.left.column_stride;
    if (is_complex) a.left.im += kPanelRows * a.left.column_stride;
    a.right = from_column(a.right, kPanelRows * a.right.stride);
  }
}

}  // namespace
}  // namespace rcflow
