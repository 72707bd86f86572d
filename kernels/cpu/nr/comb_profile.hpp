// Shares out a comb's power delay profile among its ports. runtime/nr/delay_windows.py is the
// definition.
#pragma once

#include "nr/delay_window.hpp"
#include "nr/strips.hpp"
#include "solver/wideband/bases/delay_profile.hpp"

namespace rcflow::nr {

class CombProfile {
 public:
  // The windows will be asked for correlations up to `longest_lag`.
  CombProfile(Workspace &workspace, const Comb &comb, int signals, int longest_lag);

  double noise_floor(const Strips &tones);
  // Times its factor in `whitening`, each signal has noise of unit variance.
  void find_windows(const Strips &tones, const float *whitening);

  std::vector<DelayWindow> windows;  // for each of the comb's ports

 private:
  int sampled(int index) const { return index * signals_ / sampled_; }
  // Of a paired comb, they are the sums that leave the given port nearly alone.
  // `whitening` may be null.
  const wideband::Tensor &cut_pieces(const Strips &tones, const float *whitening, int port);
  void share_out(const wideband::Tensor &pieces, const double *shifts, int ports, double scale,
                 DelayWindow *owners);
  int opening_of(double shift, double gap, double narrowest) const;
  void sharpen(const Strips &tones, const float *whitening);
  void sum_by_lag(const Dense &matrix, int port, std::vector<Complex> &sums) const;

  const BandKernels &kernels_;
  const Comb comb_;
  const int signals_, piece_count_, sampled_, sharpened_;  // the last is 0 on a wide band
  const wideband::Tensor pieces_;
  const std::vector<int32_t> positions_;
  wideband::DelayProfile profile_;
  const int grid_;
  std::vector<double> powers_;  // at every point of the grid
  std::vector<Complex> codes_, seen_, expected_;
  DenseMemory factor_, solved_, conjugates_, gram_;
};

}  // namespace rcflow::nr
