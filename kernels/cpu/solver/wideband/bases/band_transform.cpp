#include "solver/wideband/bases/band_transform.hpp"

namespace rcflow::wideband {
namespace {

constexpr int kBlockSignals = 24;  // are folded at once, and stay in the cache
constexpr double kSqrtHalf = 0.70710678118654752;

Rows<float> real_part(const Rows<float> &rows) { return {rows.re, nullptr, rows.stride}; }
Rows<float> imaginary_part(const Rows<float> &rows) { return {rows.im, nullptr, rows.stride}; }
Planes row_of(const Rows<float> &rows, int row) {
  return {rows.re + row * rows.stride, rows.im + row * rows.stride};
}

// out = left * right, where `right` is real if `is_real` says so.
void multiply(const BandKernels &kernels, const Rows<float> &left, const Rows<float> &right,
              bool is_real, const Rows<float> &out, int rows, int inner, int columns) {
  if (!is_real) return kernels.product({as_left(left), right, out, rows, inner, columns, 1, false});
  for (const auto part : {real_part, imaginary_part})
    kernels.product(
        {as_left(part(left)), real_part(right), part(out), rows, inner, columns, 1, false});
}

}  // namespace

BandTransform::BandTransform(Workspace &workspace, int most_subbands, int most_components,
                             bool may_be_complex)
    : kernels_(*workspace.kernels.band),
      team_(*workspace.team),
      vectors_(workspace.kernels),
      analysis_(float_rows(workspace, round_up(most_subbands, kMaxLanes), most_components,
                           may_be_complex)),
      synthesis_(float_rows(workspace, round_up(most_components, kMaxLanes), most_subbands,
                            may_be_complex)),
      spare_(float_rows(workspace, round_up(most_components, kMaxLanes), most_subbands,
                        may_be_complex)),
      rotation_(float_rows(workspace, most_components, most_components, may_be_complex)),
      signal_(float_rows(workspace, 1, most_subbands)),
      blocks_(rows_for_each_seat(workspace, kBlockSignals, most_subbands)) {}

void BandTransform::set_basis(const Segment &segment, const Dense &vectors, int size) {
  segment_ = segment, is_folded_ = !vectors.im;
  spare_.stride = synthesis_.stride = round_up(segment.count, kMaxLanes);
  // Folding leaves out its factor of 1 / sqrt(2), which the basis takes.
  const int pairs_end = is_folded_ ? segment.count / 2 * 2 : 0;
  const auto convert = [&](const double *from, float *to) {
    for (int k = 0; k < pairs_end; ++k) to[k] = static_cast<float>(from[k] * kSqrtHalf);
    for (int k = pairs_end; k < segment.count; ++k) to[k] = static_cast<float>(from[k]);
    std::fill(to + segment.count, to + synthesis_.stride, 0.0f);
  };
  for (int d = 0; d < size; ++d) {
    const Dense from = from_entry(vectors, d);
    const Rows<float> to = from_entry(synthesis_, d);
    convert(from.re, to.re);
    if (!is_folded_) convert(from.im, to.im);
  }
  set_analysis(size);
}

void BandTransform::rotate(const Dense &rotation, int size) {
  for (int r = 0; r < size_; ++r)
    for (int d = 0; d < size; ++d) set_entry(rotation_, r, d, entry(rotation, r, d));
  kernels_.product({transposed(rotation_), synthesis_, is_folded_ ? real_part(spare_) : spare_,
                    size, size_, synthesis_.stride, 1, false});
  std::swap(synthesis_, spare_);
  set_analysis(size);
}

void BandTransform::set_analysis(int size) {
  size_ = size, analysis_.stride = stride_ = round_up(size, vectors_.lanes);
  const auto subbands = static_cast<int>(synthesis_.stride);
  for (float *Rows<float>::*part : {&Rows<float>::re, &Rows<float>::im}) {
    std::fill(synthesis_.*part + size * subbands, synthesis_.*part + stride_ * subbands, 0.0f);
    vectors_.transpose(synthesis_.*part, analysis_.*part, stride_, subbands);
    if (is_folded_) return;
  }
  for (int i = 0; i < stride_ * subbands; ++i) analysis_.im[i] = -analysis_.im[i];
}

void BandTransform::unfold(Planes from, Planes to) const {
  if (is_folded_) return kernels_.unfold(from, to, segment_.count);
  std::copy_n(from.re, segment_.count, to.re), std::copy_n(from.im, segment_.count, to.im);
}

Tensor BandTransform::analyse(const Tensor &band, Planes memory) const {
  const Tensor components = components_of(band, memory);
  team_.share_out(band.signals(), signal_grain(), [&](Share share) {
    const Rows<float> block = block_of(share.seat);
    for (int first = share.first; first < share.end; first += kBlockSignals) {
      const int count = std::min(kBlockSignals, share.end - first);
      const Rows<float> signals = from_entry(signals_of(band), first, segment_.first);
      for (int i = 0; is_folded_ && i < count; ++i)
        kernels_.fold(row_of(signals, i), row_of(block, i), segment_.count);
      multiply(kernels_, is_folded_ ? block : signals, analysis_, is_folded_,
               from_entry(signals_of(components), first), count, segment_.count, stride_);
    }
  });
  return components;
}

template <class Use>
void BandTransform::expand(const Tensor &components, Share signals, Use use) const {
  const Rows<float> block = block_of(signals.seat);
  for (int first = signals.first; first < signals.end; first += kBlockSignals) {
    const int count = std::min(kBlockSignals, signals.end - first);
    multiply(kernels_, from_entry(signals_of(components), first), synthesis_, is_folded_, block,
             count, size_, segment_.count);
    for (int i = 0; i < count; ++i) use(first + i, row_of(block, i));
  }
}

void BandTransform::synthesise(const Tensor &components, const Tensor &band) const {
  const Rows<float> signals = from_entry(signals_of(band), 0, segment_.first);
  team_.share_out(components.signals(), signal_grain(), [&](Share share) {
    expand(components, share,
           [&](int signal, Planes values) { unfold(values, row_of(signals, signal)); });
  });
}

double BandTransform::energy_outside(const Tensor &band, const Tensor &components) const {
  const Rows<float> signals = from_entry(signals_of(band), 0, segment_.first);
  const Planes rest = row_of(signal_, 0);
  double energy = 0;
  expand(components, {0, components.signals(), 0}, [&](int signal, Planes values) {
    const Planes whole = row_of(signals, signal);
    unfold(values, rest);
    for (int k = 0; k < segment_.count; ++k) rest.re[k] -= whole.re[k], rest.im[k] -= whole.im[k];
    energy += kernels_.energy(rest, segment_.count);
  });
  return energy;
}

void BandTransform::spread(const float *values, float *out) const {
  const int last = segment_.count - 1, half = is_folded_ ? segment_.count / 2 : 0;
  float *sums = signal_.re, *to = out + segment_.first;
  std::fill_n(sums, segment_.count, 0.0f);
  for (const float *plane : {synthesis_.re, is_folded_ ? nullptr : synthesis_.im}) {
    for (int d = 0; plane && d < size_; ++d) {
      const float value = values[d], *vector = plane + d * synthesis_.stride;
      for (int k = 0; k <= last; ++k) sums[k] += value * vector[k] * vector[k];
    }
  }
  for (int k = 0; k < half; ++k) to[k] = to[last - k] = sums[k] + sums[half + k];
  for (int k = 2 * half; k <= last; ++k) to[k - half] = sums[k];
}

}  // namespace rcflow::wideband
