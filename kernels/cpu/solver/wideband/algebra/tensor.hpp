// The arrays of the wideband solver, and the arithmetic on them that is not a kernel's.
#pragma once

#include <algorithm>
#include <complex>

#include "model/workspace.hpp"
#include "simd/band_kernels.hpp"

namespace rcflow::wideband {

// Complex [row][column][stride]. The last axis holds subbands or delay components, so that the
// lanes run along it. Its entries from `length` on are zero.
struct Tensor {
  float *re, *im;
  int rows, columns, length, stride;

  int signals() const { return rows * columns; }
  ptrdiff_t size() const { return ptrdiff_t{signals()} * stride; }
  Planes planes() const { return {re, im}; }
  Planes signal(int index) const {
    return {re + ptrdiff_t{index} * stride, im + ptrdiff_t{index} * stride};
  }
  Tensor row(int index) const {
    const Planes first = signal(index * columns);
    return {first.re, first.im, 1, columns, length, stride};
  }
  // Another shape, with the same last axis, in other memory.
  Tensor in(Planes memory, int new_rows, int new_columns) const {
    return {memory.re, memory.im, new_rows, new_columns, length, stride};
  }
  Tensor in(Planes memory) const { return in(memory, rows, columns); }
};

// Subbands have a spare vector, because a segment of them may start anywhere.
inline int subband_stride(int subbands) { return round_up(subbands, kMaxLanes) + kMaxLanes; }

inline Tensor subband_tensor(Workspace &workspace, int rows, int columns, int subbands) {
  const int stride = subband_stride(subbands);
  const Planes memory = workspace.planes(int64_t{rows} * columns * stride);
  return {memory.re, memory.im, rows, columns, subbands, stride};
}

inline Rows<float> float_rows(Workspace &workspace, int rows, int columns, bool is_complex = true) {
  const int stride = round_up(columns, kMaxLanes);
  const int64_t count = int64_t{rows} * stride;
  return {workspace.floats(count), is_complex ? workspace.floats(count) : nullptr, stride};
}

// Scratch memory for each thread of a team.
inline std::vector<Rows<float>> rows_for_each_seat(Workspace &workspace, int rows, int columns) {
  std::vector<Rows<float>> all(workspace.team->seats);
  for (Rows<float> &each : all) each = float_rows(workspace, rows, columns);
  return all;
}

// How many turns of a loop are worth handing to another thread, if each has this many products.
inline int grain_for(ptrdiff_t products, int multiple = 1) {
  constexpr ptrdiff_t kLeastProducts = 16384;
  return round_up(static_cast<int>(kLeastProducts / std::max<ptrdiff_t>(products, 1) + 1),
                  multiple);
}

inline void clear(const Tensor &tensor) {
  for (float *plane : {tensor.re, tensor.im}) std::fill_n(plane, tensor.size(), 0.0f);
}

inline void clear_padding(const Tensor &tensor) {
  for (int index = 0; index < tensor.signals(); ++index)
    for (float *plane : {tensor.signal(index).re, tensor.signal(index).im})
      std::fill(plane + tensor.length, plane + tensor.stride, 0.0f);
}

inline void copy(const Tensor &from, const Tensor &to) {
  std::copy_n(from.re, from.size(), to.re), std::copy_n(from.im, from.size(), to.im);
}

inline double energy(const BandKernels &kernels, const Tensor &tensor) {
  return kernels.energy(tensor.planes(), tensor.size());
}

// Calls change(weight's index, entry's index) along each signal. The weights are
// [row][stride], or one row for all if `by_row` is false.
template <class Change>
void for_each_weighted(const Tensor &shape, bool by_row, Change change) {
  for (int signal = 0; signal < shape.signals(); ++signal) {
    const ptrdiff_t weight = by_row ? signal / shape.columns * shape.stride : 0;
    const ptrdiff_t entry = ptrdiff_t{signal} * shape.stride;
    for (int n = 0; n < shape.stride; ++n) change(weight + n, entry + n);
  }
}

// out = from + weights * (towards - from)
inline void move_towards(const Tensor &from, const Tensor &towards, const float *weights,
                         bool by_row, const Tensor &out) {
  for (float *Tensor::*part : {&Tensor::re, &Tensor::im}) {
    const float *a = from.*part, *b = towards.*part;
    float *to = out.*part;
    for_each_weighted(from, by_row,
                      [=](ptrdiff_t w, ptrdiff_t i) { to[i] = a[i] + weights[w] * (b[i] - a[i]); });
  }
}

// out = weights * from
inline void weigh(const Tensor &from, const float *weights, bool by_row, const Tensor &out) {
  for (float *Tensor::*part : {&Tensor::re, &Tensor::im}) {
    const float *a = from.*part;
    float *to = out.*part;
    for_each_weighted(from, by_row, [=](ptrdiff_t w, ptrdiff_t i) { to[i] = weights[w] * a[i]; });
  }
}

// out = a + factor * b
inline void add(const Tensor &a, float factor, const Tensor &b, const Tensor &out) {
  for (float *Tensor::*part : {&Tensor::re, &Tensor::im}) {
    const float *first = a.*part, *second = b.*part;
    float *to = out.*part;
    for (ptrdiff_t i = 0, end = a.size(); i < end; ++i) to[i] = first[i] + factor * second[i];
  }
}

// out = factor * from
inline void scale(const BandKernels &kernels, const Tensor &from, float factor, const Tensor &out) {
  kernels.scale(from.planes(), factor, out.planes(), from.size());
}

// Real inner products along the columns: sums [row][stride], or [stride] over the rows too.
inline void overlaps(const Tensor &a, const Tensor &b, bool by_row, float *sums) {
  std::fill_n(sums, (by_row ? a.rows : 1) * a.stride, 0.0f);
  for_each_weighted(a, by_row, [a, b, sums](ptrdiff_t w, ptrdiff_t i) {
    sums[w] += a.re[i] * b.re[i] + a.im[i] * b.im[i];
  });
}

inline double sum_of(const float *values, int count) {
  double sum = 0;
  for (int i = 0; i < count; ++i) sum += values[i];
  return sum;
}

template <class T>
Entries<T> as_left(const Rows<T> &matrix, bool conjugated = false) {
  return {matrix.re, matrix.im, matrix.stride, 1, conjugated};
}

template <class T>
Entries<T> transposed(const Rows<T> &matrix, bool conjugated = false) {
  return {matrix.re, matrix.im, 1, matrix.stride, conjugated};
}

template <class T>
Rows<T> from_entry(const Rows<T> &matrix, ptrdiff_t row, ptrdiff_t column = 0) {
  const ptrdiff_t at = row * matrix.stride + column;
  return {matrix.re + at, matrix.im ? matrix.im + at : nullptr, matrix.stride};
}

template <class T>
Entries<T> from_row(Entries<T> matrix, ptrdiff_t row) {
  matrix.re += row * matrix.row_stride;
  if (matrix.im) matrix.im += row * matrix.row_stride;
  return matrix;
}

inline Rows<float> signals_of(const Tensor &tensor) {
  return {tensor.re, tensor.im, tensor.stride};
}

}  // namespace rcflow::wideband
