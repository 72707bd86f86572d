// Between a segment's subbands and its delay components.
//
// On subbands that lie symmetrically, the sums and differences of mirrored ones turn every delay's
// response real. The basis is then held in that folded form, which halves all the work on it.
#pragma once

#include "solver/wideband/algebra/dense.hpp"
#include "solver/wideband/bases/delay_profile.hpp"

namespace rcflow::wideband {

class BandTransform {
 public:
  BandTransform(Workspace &workspace, int most_subbands, int most_components, bool may_be_complex);

  // From orthonormal rows [size][subband]. If they are real, they are in the folded form.
  void set_basis(const Segment &segment, const Dense &vectors, int size);
  // Keeps `size` combinations of the vectors: the columns of `rotation`.
  void rotate(const Dense &rotation, int size);

  int size() const { return size_; }
  // The shape that `band` has as components, in `memory`.
  Tensor components_of(const Tensor &band, Planes memory) const {
    return {memory.re, memory.im, band.rows, band.columns, size_, stride_};
  }
  Tensor analyse(const Tensor &band, Planes memory) const;
  // These three touch only the segment's own subbands.
  void synthesise(const Tensor &components, const Tensor &band) const;
  // The energy of what the components leave of the band.
  double energy_outside(const Tensor &band, const Tensor &components) const;
  // out[subband] = the sum over components of |vector's entry|^2 * values[component]
  void spread(const float *values, float *out) const;

 private:
  // Calls use(signal, values) with each of those signals, still folded.
  template <class Use>
  void expand(const Tensor &components, Share signals, Use use) const;
  Rows<float> block_of(int seat) const {
    return {blocks_[seat].re, blocks_[seat].im, synthesis_.stride};
  }
  int signal_grain() const { return grain_for(segment_.count * stride_, 8); }
  void set_analysis(int size);
  void unfold(Planes from, Planes to) const;

  const BandKernels &kernels_;
  Team &team_;
  const Kernels &vectors_;
  Segment segment_{};
  bool is_folded_ = false;
  int size_ = 0, stride_ = 0;
  Rows<float> analysis_, synthesis_;  // [subband][component] conjugated, and [component][subband]
  Rows<float> spare_, rotation_, signal_;
  std::vector<Rows<float>> blocks_;
};

}  // namespace rcflow::wideband
