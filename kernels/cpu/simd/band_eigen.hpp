// The eigenvectors of a small Hermitian matrix: Householder's reduction, then the QL method.
#pragma once

#include "simd/band_product.hpp"

namespace rcflow {
namespace {

template <class T, bool IsComplex>
class Eigenproblem {
 public:
  explicit Eigenproblem(const EigenArgs &args)
      : a_(args),
        size_(args.size),
        vectors_(W::vectors_for(size_)),
        // An odd number of vectors spreads a column over all cache sets.
        stride_((vectors_ | 1) * W::kCount),
        diagonal_(args.scratch),
        off_diagonal_(diagonal_ + stride_) {
    T *free = reinterpret_cast<T *>(off_diagonal_ + stride_);
    const auto take = [&](int rows, bool is_complex) {
      const Rows<T> taken{free, is_complex ? free + rows * stride_ : nullptr, stride_};
      free += (1 + is_complex) * rows * stride_;
      return taken;
    };
    matrix_ = take(size_, IsComplex), result_ = take(size_, IsComplex);
    rotation_ = take(size_, false).re, sums_ = take(1, IsComplex), phases_ = take(1, true);
  }

  void solve() {
    const double unit = take_matrix();
    reduce();
    diagonalise();
    sort_vectors(unit);
    reflect_vectors();
    for (int i = 0; i < size_; ++i) {
      for (int j = 0; j < size_; ++j)
        a_.matrix.re[i * a_.matrix.stride + j] = result_.re[i * stride_ + j];
      for (int j = 0; IsComplex && j < size_; ++j)
        a_.matrix.im[i * a_.matrix.stride + j] = result_.im[i * stride_ + j];
    }
  }

 private:
  using W = Wide<T>;
  using V = typename W::Vector;
  static constexpr double kEpsilon = sizeof(T) == 4 ? 6e-8 : 2e-16;
  static constexpr int kMostSweeps = 60;  // for one eigenvalue, which usually takes two

  Rows<T> row_of(const Rows<T> &matrix, int row) const {
    return from_column(matrix, row * stride_);
  }
  static RCFLOW_INLINE Complex<V> read(const Rows<T> &row, int vector) {
    return {W::read(row.re + vector * W::kCount),
            IsComplex ? W::read(row.im + vector * W::kCount) : V{}};
  }
  static RCFLOW_INLINE void write(const Rows<T> &row, int vector, Complex<V> value) {
    W::write(row.re + vector * W::kCount, value.re);
    if (IsComplex) W::write(row.im + vector * W::kCount, value.im);
  }

  // The real part of the inner product, from a vector on.
  double overlap(const Rows<T> &a, const Rows<T> &b, int first) const {
    V sums{};
    for (int v = first; v < vectors_; ++v) sums += read(a, v).dot(read(b, v));
    double sum = 0;
    for (int lane = 0; lane < W::kCount; ++lane) sum += sums[lane];
    return sum;
  }

  // Scales the matrix so that no entry passes one, and returns the unit that it is then in.
  double take_matrix() {
    double unit = 1e-300;
    for (int i = 0; i < size_; ++i) {
      const double entry = __builtin_fabs(a_.matrix.re[i * (a_.matrix.stride + 1)]);
      unit = entry > unit ? entry : unit;
    }
    const double factor = 1 / unit;
    for (int i = 0; i < size_; ++i) {
      const Rows<T> to = row_of(matrix_, i);
      const Rows<double> from = from_column(a_.matrix, i * a_.matrix.stride);
      write(to, vectors_ - 1, {V{}, V{}});
      for (int j = 0; j < size_; ++j) to.re[j] = static_cast<T>(from.re[j] * factor);
      for (int j = 0; IsComplex && j < size_; ++j) to.im[j] = static_cast<T>(from.im[j] * factor);
    }
    return unit;
  }

  // sums_ = the sum over i of weights[i] * rows[i], from row `top` and vector `first` on.
  void combine(const Rows<T> &weights, const Rows<T> &rows, int top, int first) const {
    const Rows<T> left = from_column(weights, top);
    const int column = first * W::kCount;
    product<T>({{left.re, left.im, 0, 1, false},
                from_column(rows, top * stride_ + column),
                from_column(sums_, column),
                1,
                size_ - top,
                size_ - column,
                1,
                false});
  }

  // rows[i] -= conj(weights[t][i]) * others[t] for each term t, over the same range.
  template <int Terms>
  void subtract(const Rows<T> (&weights)[Terms], const Rows<T> (&others)[Terms],
                const Rows<T> &rows, int top, int first) const {
    const int size = size_, stride = stride_;
    for_each_tile<IsComplex ? 4 / Terms : 4>(first, vectors_, [&](auto width, int vector) {
      constexpr int kWidth = decltype(width)::value;
      Complex<V> held[Terms][kWidth];
      Rows<T> factors[Terms];
      RCFLOW_UNROLL
      for (int t = 0; t < Terms; ++t) {
        factors[t] = weights[t];
        RCFLOW_UNROLL
        for (int v = 0; v < kWidth; ++v) held[t][v] = read(others[t], vector + v);
      }
      Rows<T> row = from_column(rows, top * stride + vector * W::kCount);
      for (int i = top; i < size; ++i, row.re += stride, row.im += IsComplex * stride) {
        Complex<V> values[kWidth];
        RCFLOW_UNROLL
        for (int v = 0; v < kWidth; ++v) values[v] = read(row, v);
        RCFLOW_UNROLL
        for (int t = 0; t < Terms; ++t) {
          const T re = factors[t].re[i], im = IsComplex ? factors[t].im[i] : 0;
          RCFLOW_UNROLL
          for (int v = 0; v < kWidth; ++v) {
            values[v].re -= held[t][v].re * re;
            if (!IsComplex) continue;
            values[v].re -= held[t][v].im * im;
            values[v].im -= held[t][v].im * re, values[v].im += held[t][v].re * im;
          }
        }
        RCFLOW_UNROLL
        for (int v = 0; v < kWidth; ++v) write(row, v, values[v]);
      }
    });
  }

  // Leaves a real tridiagonal matrix, once row i is turned by phases_[i]. Row k of the matrix
  // becomes a vector u of squared norm 2 or 0, for the reflection I - u^H u.
  void reduce() {
    Complex<double> turned{1, 0};
    phases_.re[0] = 1, phases_.im[0] = 0;
    for (int k = 0; k + 1 < size_; ++k) {
      const int next = k + 1, first = next / W::kCount;
      const Rows<T> u = row_of(matrix_, k);
      diagonal_[k] = u.re[k];
      for (int j = first * W::kCount; j < next; ++j) {
        u.re[j] = 0;
        if (IsComplex) u.im[j] = 0;
      }
      const Complex<double> lead{u.re[next], IsComplex ? u.im[next] : 0};
      const double norm = __builtin_sqrt(overlap(u, u, first));
      const double lead_size = __builtin_sqrt(lead.dot(lead));
      const Complex<double> phase = lead_size > 1e-150
                                        ? Complex<double>{lead.re / lead_size, lead.im / lead_size}
                                        : Complex<double>{1, 0};
      const bool is_reduced = !(norm > 0.01 * kEpsilon);
      off_diagonal_[k] = is_reduced ? 0 : norm;
      turned = {-turned.dot(phase), turned.re * phase.im - turned.im * phase.re};
      phases_.re[next] = static_cast<T>(turned.re), phases_.im[next] = static_cast<T>(turned.im);
      u.re[next] = static_cast<T>(lead.re + phase.re * norm);
      if (IsComplex) u.im[next] = static_cast<T>(lead.im + phase.im * norm);
      const auto scale =
          static_cast<T>(is_reduced ? 0 : 1 / __builtin_sqrt(norm * (norm + lead_size)));
      for (int v = first; v < vectors_; ++v)
        write(u, v, {read(u, v).re * scale, read(u, v).im * scale});

      // The matrix loses u^H w + w^H u, where w = u A - (u A u^H / 2) u.
      combine(u, matrix_, next, first);
      const auto half = static_cast<T>(0.5 * overlap(sums_, u, first));
      for (int v = first; v < vectors_; ++v)
        write(sums_, v, read(sums_, v) - Complex<V>{read(u, v).re * half, read(u, v).im * half});
      subtract<2>({u, sums_}, {sums_, u}, matrix_, next, first);
    }
    diagonal_[size_ - 1] = matrix_.re[(size_ - 1) * (stride_ + 1)], off_diagonal_[size_ - 1] = 0;
  }

  // One implicit QL step on rows `top` to `end`. Each rotation waits for a division, and the rows
  // are turned meanwhile. The terms are so arranged that none waits for a square root as well.
  void sweep(int top, int end) {
    double *d = diagonal_, *e = off_diagonal_;
    const double slope = (d[top + 1] - d[top]) / (2 * e[top]);
    double g = d[end] - d[top] +
               e[top] / (slope + __builtin_copysign(__builtin_sqrt(slope * slope + 1), slope));
    double sine = 1, cosine = 1, squared_sine = 1, shift = 0;
    const int stride = stride_, length = vectors_ * W::kCount;
    T *above = rotation_ + (end - 1) * stride;
    for (int i = end - 1; i >= top; --i, above -= stride) {
      const double f = sine * e[i], b = cosine * e[i], squared_f = squared_sine * (e[i] * e[i]);
      double squared_radius = squared_f + g * g;
      if (__builtin_expect(squared_radius < 1e-280, 0)) g = 1e-130, squared_radius = g * g;
      const double inverse = 1 / squared_radius, radius = __builtin_sqrt(squared_radius);
      const double below = d[i + 1] - shift, r = (d[i] - below) * f + 2 * g * b;
      sine = f * inverse * radius, cosine = g * inverse * radius;
      squared_sine = squared_f * inverse, shift = f * r * inverse, g = g * r * inverse - b;
      e[i + 1] = radius, d[i + 1] = below + shift;
      const auto c = static_cast<T>(cosine), s = static_cast<T>(sine);
      for (int at = 0; at < length; at += W::kCount) {
        const V upper = W::read(above + at), lower = W::read(above + stride + at);
        W::write(above + stride + at, upper * s + lower * c);
        W::write(above + at, upper * c - lower * s);
      }
    }
    d[top] -= shift, e[top] = g, e[end] = 0;
  }

  // The rows of rotation_ become the tridiagonal matrix's eigenvectors.
  void diagonalise() {
    __builtin_memset(rotation_, 0, sizeof(T) * size_ * stride_);
    for (int i = 0; i < size_; ++i) rotation_[i * (stride_ + 1)] = 1;
    for (int top = 0; top < size_; ++top) {
      for (int count = 0; count < kMostSweeps; ++count) {
        int end = top;
        while (end + 1 < size_ && __builtin_fabs(off_diagonal_[end]) > kEpsilon) ++end;
        if (end == top) break;
        sweep(top, end);
      }
    }
  }

  // Into the columns of result_, weakest first.
  void sort_vectors(double unit) {
    double *d = diagonal_;
    for (int i = 0; i < size_; ++i) {
      d[i] = d[i] == d[i] ? d[i] : 0;  // NaN has no place in the order
      write(row_of(result_, i), vectors_ - 1, {V{}, V{}});
    }
    for (int j = 0; j < size_; ++j) {
      int place = 0;
      for (int i = 0; i < j; ++i) place += d[i] <= d[j];
      for (int i = j + 1; i < size_; ++i) place += d[i] < d[j];
      a_.values[place] = d[j] * unit;
      for (int i = 0; i < size_; ++i) result_.re[i * stride_ + place] = rotation_[j * stride_ + i];
    }
    for (int i = 0; i < size_; ++i) {
      const Rows<T> row = row_of(result_, i);
      for (int v = 0; v < vectors_; ++v) {
        const V value = W::read(row.re + v * W::kCount);
        write(row, v, {value * phases_.re[i], value * phases_.im[i]});
      }
    }
  }

  void reflect_vectors() {
    for (int k = size_ - 2; k >= 0; --k) {
      const Rows<T> u = row_of(matrix_, k);
      combine(u, result_, k + 1, 0);
      subtract<1>({u}, {sums_}, result_, k + 1, 0);
    }
  }

  const EigenArgs a_;
  const int size_, vectors_, stride_;
  double *const diagonal_, *const off_diagonal_;
  Rows<T> matrix_, result_, sums_, phases_;
  T *rotation_;
};

template <class T>
void eigenvectors(const EigenArgs &a) {
  a.matrix.im ? Eigenproblem<T, true>(a).solve() : Eigenproblem<T, false>(a).solve();
}

}  // namespace
}  // namespace rcflow
