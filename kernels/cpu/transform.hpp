// A zero-padded DFT over the leading axes of a dense complex array, and its cropped inverse.
#pragma once

#include <vector>

#include "operation.hpp"

namespace rcflow {

// The FFT kernel works along the first axis, so after each one but the last, that axis is moved
// to the end. A spectrum is therefore stored with its last transformed axis first.
class Transform {
 public:
  Transform(ValuePool &pool, const Shape &bins, int axes);

  // Both start from `buffer`, which they overwrite. The inverse is unscaled, and says where it is.
  Planes buffer() const { return buffer_; }
  void forward(Planes spectrum) const;
  Planes inverse() const;

 private:
  struct Axis {
    FftPlan plan;
    int antennas, columns;
  };

  void transpose(Planes from, Planes to, int rows, int columns) const;

  const Kernels *kernels_;
  std::vector<Axis> axes_;
  Planes buffer_, other_;
  float *fft_scratch_;
};

// For each stored bin of a spectrum, the offset of its entry in a feature map.
std::vector<int32_t> feature_offsets(const Value &spectrum, const Value &features, int channel);

// The pixels that a spectrum's bins fold into.
Shape folded_shape(const Value &spectrum);

}  // namespace rcflow
