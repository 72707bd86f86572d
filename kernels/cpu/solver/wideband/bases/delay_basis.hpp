// The delay components of a slot. runtime/solver/wideband/delay_basis.py is the definition.
#pragma once

#include <cmath>

#include "solver/wideband/algebra/turns.hpp"
#include "solver/wideband/bases/band_transform.hpp"
#include "solver/wideband/model.hpp"

namespace rcflow::wideband {

// Holds the basis of one segment at a time. All powers are in units of the noise variance.
class DelayBasis {
 public:
  DelayBasis(Workspace &workspace, const Segment &band, double period,
             const BasisSettings &settings);

  // Finds the basis of each segment of `data` in turn, and calls visit() while it holds it.
  template <class Visit>
  void for_each_segment(const Tensor &data, Visit &&visit) {
    descend(data, band_, visit);
  }

  const Segment &segment() const { return segment_; }
  const BandTransform &transform() const { return transform_; }
  int size() const { return transform_.size(); }
  const double *variances() const { return variances_; }
  // The power, in one entry, that probably belongs to a delay one period longer.
  double aliased() const { return aliased_; }
  // The power at the delays that were not taken, shared among the components.
  double left_out() const { return delays_->left_out * segment_.span() / delays_->grid / size(); }

  // Of the whole band, in the last call of for_each_segment.
  Plateau plateau() const { return plateau_; }

  // The Wiener gain for the part of the data that `inside`, its components, does not hold.
  double outside_gain(const Tensor &data, const Tensor &inside) const;

  // The components' values on `count` subbands from `first` on, as [component][subband], and the
  // variance that they miss on each. `count` is at most kInterpolated.
  Dense interpolation(int first, int count, double *missed) const;
  static constexpr int kInterpolated = 32;

  DelayProfile profile;

 private:
  // A delay that joined the span, and the norm of the part of it that was new.
  struct Pivot {
    int index;
    double norm;
  };

  template <class Visit>
  void descend(const Tensor &data, const Segment &segment, Visit &visit) {
    const int pieces = fit(data, segment);
    if (pieces == 1) return visit();
    for (int piece = 0; piece < pieces; ++piece)
      descend(data,
              segment.part(segment.count * piece / pieces, segment.count * (piece + 1) / pieces),
              visit);
  }

  // Returns 1 if it found a basis, else the number of pieces that the segment must be cut into.
  int fit(const Tensor &data, const Segment &segment);
  void measure_overlaps();
  bool find_span(double least);
  Dense spanning_vectors() const;
  void measure_covariance(const Tensor &data);
  Dense modelled_covariance();
  void refine();
  void find_components(double least);

  const BandKernels &kernels_;
  const Segment band_;
  const double period_;
  const BasisSettings settings_;
  const int most_, most_points_;
  const bool may_be_complex_, may_refine_;
  const Turns turns_;
  BandTransform transform_;
  EigenSolver eigen_;

  Segment segment_{};
  const OccupiedDelays *delays_ = nullptr;
  Plateau plateau_{};
  bool is_complex_ = false;
  int rank_ = 0;  // of the span of the occupied delays
  const double *variances_ = nullptr;
  double power_ = 0, aliased_ = 0;
  Dense atoms_{}, weighted_{}, covariance_{}, rotation_{};

  std::vector<Complex> overlaps_;  // of two delays' responses, by their distance
  std::vector<Pivot> pivots_;
  std::vector<double> powers_, unspanned_, seen_, expected_;
  DenseMemory vector_memory_, atom_memory_, weighted_memory_, model_memory_;
  DenseMemory covariance_memory_, sample_memory_, filter_memory_, filtered_memory_;
  DenseMemory phase_memory_, spanned_memory_, interpolated_memory_;
  Planes samples_;
};

}  // namespace rcflow::wideband
