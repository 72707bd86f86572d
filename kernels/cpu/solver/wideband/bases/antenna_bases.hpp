// Bases for one end of the link. runtime/solver/wideband/antenna_bases.py is the definition.
#pragma once

#include <array>
#include <vector>

#include "solver/wideband/algebra/dense.hpp"

namespace rcflow::wideband {

struct Panel {
  // Throws unless `given` is a panel that the estimator serves.
  explicit Panel(const rcflow_panel &given);

  int antennas() const { return sizes[0] * sizes[1] * sizes[2]; }
  bool has_beams() const;

  std::array<int, 3> sizes, steps;  // of polarisations, rows and columns, and in antenna numbers
};

enum class End { kReceiver, kTransmitter };

// A weighted mean of each coefficient's neighbours, taken along one axis after the other.
class Average {
 public:
  // A width of infinity weighs the whole axis alike.
  void add_axis(int size, double width, bool is_circular);
  // On arrays [outer][coefficient][inner].
  void apply(const BandKernels &kernels, const float *in, float *out, float *spare, ptrdiff_t outer,
             ptrdiff_t inner) const;

 private:
  struct Axis {
    int size, taps;
    std::vector<int32_t> sources;
    std::vector<float> weights;
  };
  std::vector<Axis> axes_;
  int size_ = 1;
};

struct AntennaBasis {
  // The tensor with this end's axis as coefficients, in `memory`; and the reverse.
  Tensor analyse(End end, const Tensor &in, Planes memory) const;
  Tensor synthesise(End end, const Tensor &in, Planes memory) const;

  const BandKernels *kernels;
  Team *team;
  int size, antennas;    // `size` is larger only for oversampled beams
  Rows<float> analysis;  // [size][antennas], with rows of unit norm
  Average near, far;
  bool is_beams;
};

// The panel's DFT beams for each polarisation, steered by `shift` quarters of their spacing.
AntennaBasis beams(Workspace &workspace, const Panel &panel, std::array<int, 2> shift = {},
                   int oversampling = 1, bool tapered = false);

class Eigenbasis {
 public:
  Eigenbasis(Workspace &workspace, int antennas);
  // The eigenvectors of the covariance of `samples` at one end. Valid until the next call.
  const AntennaBasis &of(End end, const Tensor &samples, Precision precision = Precision::kSingle);
  const double *values() const { return solver_.values(); }

 private:
  DenseMemory covariance_;
  EigenSolver solver_;
  AntennaBasis basis_;
};

}  // namespace rcflow::wideband
