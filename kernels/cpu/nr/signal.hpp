// A reference signal as the estimators see it. runtime/nr/signal.py is the definition.
#pragma once

#include <algorithm>
#include <cmath>
#include <complex>
#include <functional>
#include <initializer_list>
#include <vector>

#include "model/workspace.hpp"
#include "nr/constants.hpp"
#include "rcflow.h"

namespace rcflow::nr {

// Tones on which ports[i] sends the signal's sequence times exp(2 pi j n shifts[i]).
struct Comb {
  int offset, spacing;  // in subcarriers
  bool paired;          // each tooth is two neighbouring tones
  bool flipped;         // the sign changes from the first symbol of an occasion to the second
  int tones;
  std::vector<int> ports;  // counted over all users
  std::vector<double> shifts;

  int tooth() const { return 1 + paired; }
  // In subcarriers, from the first tone.
  int distance(int tone) const { return paired ? tone / 2 * spacing + tone % 2 : tone * spacing; }
  int port_count() const { return static_cast<int>(ports.size()); }
};

// How far before shifts[port] the nearest other one lies, on a circle of length 1.
inline double gap_before(const double *shifts, int count, int port) {
  double gap = 1;
  for (int other = 0; other < count; ++other) {
    const double distance = shifts[other] - shifts[port];
    if (other != port) gap = std::min(gap, distance - std::floor(distance));
  }
  return gap;
}

inline double narrowest_gap(const double *shifts, int count) {
  double gap = 1;
  for (int port = 0; port < count; ++port) gap = std::min(gap, gap_before(shifts, count, port));
  return gap;
}

struct Signal {
  int symbols, subcarriers, users, ports;  // the ports of each user
  std::vector<Comb> combs;
  std::vector<int> occasions;  // the first symbol of each
  int occasion_length;
  // Writes the sequence of unit modulus that all combs have in a symbol of the grid.
  std::function<void(uint32_t slot, int symbol, std::complex<float> *out)> sequence;
  double amplitude;
  int step;
  bool fills_grid;
  double subcarrier_spacing;
  rcflow_panel tx;  // of the solver's columns: the ports of each occasion in turn

  int subbands() const { return subcarriers / step; }
  int occasion_count() const { return static_cast<int>(occasions.size()); }
  int columns() const { return occasion_count() * ports; }
  uint32_t slots_per_frame() const { return static_cast<uint32_t>(subcarrier_spacing / 1500); }
  // Adds a port to the comb like `comb`, which is added first if there is none.
  void add_port(Comb comb, double shift);
};

// These throw, naming the field, if the standard forbids the options.
Signal srs_signal(const rcflow_srs_options &options);
Signal dmrs_signal(const rcflow_dmrs_options &options);

template <class T>
bool is_one_of(T value, std::initializer_list<T> allowed) {
  return std::find(allowed.begin(), allowed.end(), value) != allowed.end();
}

inline uint32_t or_default(uint32_t value, uint32_t usual) { return value ? value : usual; }

inline double checked_spacing(double hertz) {
  require_argument(is_one_of(hertz, {0.0, 15e3, 30e3, 60e3, 120e3, 480e3, 960e3}),
                   "subcarrier_spacing: expected 15, 30, 60, 120, 480 or 960 kHz, in hertz");
  return hertz == 0 ? 30e3 : hertz;
}

inline void Signal::add_port(Comb comb, double shift) {
  int port = 0;
  for (const Comb &each : combs) port += each.port_count();
  auto found = std::find_if(combs.begin(), combs.end(), [&](const Comb &each) {
    return each.offset == comb.offset && each.flipped == comb.flipped;
  });
  if (found == combs.end()) found = combs.insert(combs.end(), comb);
  require_argument(std::count(found->shifts.begin(), found->shifts.end(), shift) == 0,
                   fills_grid ? "ports: expected each at most once"
                              : "cyclic_shifts: expected users whose ports all differ in their "
                                "comb or shift");
  found->ports.push_back(port), found->shifts.push_back(shift);
}

}  // namespace rcflow::nr
