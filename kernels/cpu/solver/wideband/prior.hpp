// One pass of the flow prior. runtime/solver/wideband/prior.py is the definition.
#pragma once

#include "solver/wideband/bases/antenna_bases.hpp"
#include "solver/wideband/model.hpp"
#include "solver/wideband/pilots.hpp"

namespace rcflow::wideband {

// What the network is told besides the coefficients and the pilots.
struct Conditions {
  const AntennaBasis &rx, &tx;
  const double *variances;  // of the delay components
  double left_out;          // the power at other delays, shared among the components
  int subbands;             // that those components span
  bool is_first;            // there is no earlier step
  double noise;
};

// All tensors have one shape. `variance`, `error` and `divergence` are [row][stride].
struct PriorCall {
  Planes last;  // may be null, which is zero
  Tensor input;
  bool input_is_x;  // else it is the residual, x - last
  Planes guide;
  const float *variance;  // positive in the padding too
  Planes estimate;        // may be `last` or `input`
  float *error, *divergence;
};

class Prior {
 public:
  // For tensors of at most this shape.
  Prior(Workspace &workspace, const BandPilots &pilots, const Panel &tx, int width, int rows,
        int columns, int stride);

  void denoise(const Network &network, const PriorCall &call, const Conditions &conditions);

 private:
  void average_neighbours(const CellArgs &cells, const Conditions &conditions) const;
  void describe_means(const float *sums, ptrdiff_t count, int summed, float *features) const;
  void describe_components(const Network &network, const CellArgs &cells, int components,
                           const Conditions &conditions);
  void describe_rows(const CellArgs &cells, double noise);
  void describe_pairs(const Network &network, const CellArgs &cells, int components,
                      const AntennaBasis &tx);
  void apply(const Layer &layer, const float *in, float *out, ptrdiff_t count, ptrdiff_t out_stride,
             bool accumulate) const;
  Rows<float> covered(const AntennaBasis &tx) const;

  const BandKernels &kernels_;
  Team &team_;
  const BandPilots &pilots_;
  float coherence_ = 0;
  float *powers_, *spare_[2], *row_sums_, *column_sums_, *pair_sums_, *component_sums_,
      *guide_sums_;
  float *features_, *summary_, *context_, *column_bias_, *pair_bias_, *output_bias_;
  Rows<float> covered_;
  std::vector<float> row_means_, column_means_, visibility_;
};

}  // namespace rcflow::wideband
