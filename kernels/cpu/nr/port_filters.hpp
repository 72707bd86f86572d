// Short filters over frequency, made for one slot, that give each port's channel at other places.
// runtime/nr/port_filters.py is the definition.
#pragma once

#include <optional>

#include "nr/delay_window.hpp"
#include "simd/nr_kernels.hpp"

namespace rcflow::nr {

// Evenly spaced, and counted in halves of a subcarrier from the comb's first tone.
struct Places {
  int first, spacing, count;
};

class PortFilters {
 public:
  // Neighbouring places, whose tones and results fit the first cache.
  struct Block {
    int first_run, runs, first_place, places;
  };

  // A subband is `step` subcarriers wide.
  PortFilters(Workspace &workspace, const Comb &comb, Places places, int step);

  const std::vector<Block> &blocks() const { return blocks_; }
  int longest_lag() const { return longest_lag_; }

  // For windows whose powers are taken `boost` times.
  void design(const DelayWindow *windows, double boost);
  // These two are in units of the noise on one tone.
  double noise(int port) const { return noise_[port]; }
  double distortion(int filter, int port) const {
    return distortions_[filter * comb_.port_count() + port];
  }
  // The filter of each place.
  const std::vector<int> &filter_of() const { return offset_of_; }
  int filter_count() const { return static_cast<int>(offsets_.size()); }

  // From a strip of tones to a strip for each port, which begins with the place `first_place`.
  void apply(const Block &block, const float *tones, float *out, ptrdiff_t port_stride,
             int first_place) const;

 private:
  // At one lag: the right side of a filter's equations, and the term that gives its distortion.
  struct Wanted {
    Complex target, slack;
  };

  const Wanted *find_wanted(const DelayWindow &window, double boost);
  void find_runs(Places places);
  void find_blocks();

  const Kernels &kernels_;
  const Comb comb_;
  const int step_, taps_;
  int longest_lag_ = 0;
  std::vector<FilterRun> runs_;
  std::vector<Block> blocks_;
  std::vector<int> offsets_, offset_of_;               // of a place from its filter's first tone
  std::vector<int> uses_;                              // how many places have each offset
  std::vector<std::complex<float>> weights_, phases_;  // the second is empty if all are 1
  std::vector<Complex> codes_;
  std::vector<Wanted> by_lag_;
  std::vector<double> pulses_, noise_, energies_, distortions_;
  std::optional<DenseMemory> factor_, filters_, slack_;
};

}  // namespace rcflow::nr
