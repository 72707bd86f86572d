// From a resource grid to each user's observations on the solver's subbands. The first half of
// runtime/nr/receiver.py is the definition.
#pragma once

#include "nr/comb_profile.hpp"
#include "nr/port_filters.hpp"
#include "solver/requests.hpp"

namespace rcflow::nr {

// Values are in units of `unit`, which brings their peak near one, and variances in its square.
class Separation {
 public:
  // The windows will also be asked for correlations up to `longest_lag`.
  Separation(Workspace &workspace, const Signal &signal, int antennas, int longest_lag);

  // Returns false if a pilot is NaN or infinite.
  bool run(const rcflow_nr_request &request, StatedNoise stated);

  // Fills `y [antenna][occasion][port][subband]`, but not its padding.
  void observations_of(int user, const wideband::Tensor &y) const;
  // Of those observations, for each antenna.
  void noise_of(int user, double *variances) const;
  // The variance of the error in them that is not noise.
  double distortion(int user, int subband) const {
    return distortions_[user * signal_.subbands() + subband];
  }
  const DelayWindow &window(int user, int port) const {
    const auto [part, own] = places_[user * signal_.ports + port];
    return part->profile.windows[own];
  }

  double unit = 1;
  double typical_noise = 1;   // on a despread tone of the median antenna
  double reported_noise = 0;  // on a resource element, in the caller's scale
  bool is_silent = false;
  bool tests_noise = false;  // it is stated, and not under what single precision holds

  // Of despreading, over the noise.
  double gain() const { return signal_.amplitude * signal_.amplitude * signal_.occasion_length; }

 private:
  struct Part {
    Part(Workspace &workspace, const Signal &signal, const Comb &comb, int signals, int lag);

    Strips tones, separated;  // their signals are each antenna's occasions
    PortFilters filters;
    CombProfile profile;
  };

  void despread(const rcflow_nr_request &request, int symbol, Share share);
  bool normalise(double scale);
  void settle_noise(StatedNoise stated);
  void separate(const Comb &comb, Part &part);

  const Kernels &kernels_;
  Team &team_;
  const Signal &signal_;
  const int antennas_, signals_;
  std::vector<Part> parts_;
  std::vector<std::pair<const Part *, int>> places_;  // each port's comb, and its number there
  std::vector<std::complex<float>> sequences_;        // [occasion][tone]
  std::vector<double> noise_, sorted_, noise_gains_, distortions_;
  std::vector<float> whitening_;  // for each signal
};

}  // namespace rcflow::nr
