#include "transform.hpp"

#include <algorithm>
#include <cmath>

namespace rcflow {
namespace {

FftPlan plan_fft(Workspace &workspace, int size) {
  FftPlan plan{};
  plan.size = size;
  for (int rest = size; rest > 1; rest /= plan.radix[plan.passes++]) {
    int &radix = plan.radix[plan.passes];
    radix = rest % 8 == 0 && rest != 16 ? 8 : rest % 4 == 0 ? 4 : 2;
    while (rest % radix) ++radix;
  }
  const Planes twiddles = workspace.planes(size);
  for (int k = 0; k < size; ++k) {
    twiddles.re[k] = static_cast<float>(std::cos(-2 * kPi * k / size));
    twiddles.im[k] = static_cast<float>(std::sin(-2 * kPi * k / size));
  }
  plan.cosine = twiddles.re, plan.sine = twiddles.im;
  return plan;
}

Planes exchanged(Planes planes) { return {planes.im, planes.re}; }

}  // namespace

Transform::Transform(ValuePool &pool, const Shape &bins, int axes)
    : kernels_(&pool.workspace.kernels),
      buffer_(pool.scratch(0, element_count(bins))),
      other_(pool.scratch(1, element_count(bins))),
      fft_scratch_(
          pool.scratch(2, 4 * kMaxLanes * *std::max_element(bins.begin(), bins.end())).re) {
  Shape shape = pool.geometry.axes;
  for (int axis = 0; axis < axes; ++axis) {
    axes_.push_back(
        {plan_fft(pool.workspace, bins[axis]), shape[axis], element_count(shape) / shape[axis]});
    shape[axis] = bins[axis];
  }
}

void Transform::forward(Planes spectrum) const {
  for (const Axis &axis : axes_) {
    const bool last = &axis == &axes_.back();
    kernels_->fft({&axis.plan, buffer_, last ? spectrum : other_, axis.antennas, axis.plan.size,
                   axis.columns, fft_scratch_});
    if (!last) transpose(other_, buffer_, axis.plan.size, axis.columns);
  }
}

Planes Transform::inverse() const {
  for (auto axis = axes_.rbegin(); axis != axes_.rend(); ++axis) {
    if (axis != axes_.rbegin()) transpose(other_, buffer_, axis->columns, axis->plan.size);
    kernels_->fft({&axis->plan, exchanged(buffer_), exchanged(other_), axis->plan.size,
                   axis->antennas, axis->columns, fft_scratch_});
  }
  return other_;
}

void Transform::transpose(Planes from, Planes to, int rows, int columns) const {
  kernels_->transpose(from.re, to.re, rows, columns);
  kernels_->transpose(from.im, to.im, rows, columns);
}

std::vector<int32_t> feature_offsets(const Value &spectrum, const Value &features, int channel) {
  const int moved = spectrum.axes - 1;
  Shape stored = spectrum.shape;
  std::rotate(stored.begin(), stored.begin() + moved, stored.end());
  std::vector<int32_t> offsets;
  offsets.reserve(element_count(stored));
  Shape position(stored.size()), pixel(stored.size());
  do {
    std::rotate_copy(position.begin(), position.end() - moved, position.end(), pixel.begin());
    int phase = 0;
    for (int axis = 0; axis < spectrum.axes; ++axis) {
      phase = 2 * phase + pixel[axis] % 2;
      pixel[axis] /= 2;
    }
    offsets.push_back(flat_index(pixel, features.shape) * features.stride + channel + phase);
  } while (advance(position, stored));
  return offsets;
}

Shape folded_shape(const Value &spectrum) {
  Shape pixels = spectrum.shape;
  for (int axis = 0; axis < spectrum.axes; ++axis) pixels[axis] /= 2;
  return pixels;
}

}  // namespace rcflow
