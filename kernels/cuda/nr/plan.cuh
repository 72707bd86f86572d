// What the kernels for 5G signals share with the host. runtime/backends/gpu/layout.py reads these.
#pragma once

#include "wideband/plan.cuh"

struct UserResult {
  double noise_var, snr_db, timing_offset, frequency_offset;
  int status, calls, suspect;
};

struct GridCall {
  const Complex *y;
  Complex *h;
  const double *noise_var;
  double *err_var;
  UserResult *results;
  int count, noise_count, slot;
};

// What runtime/nr/port_filters.py derives from the places alone. Distances are in half subcarriers.
struct FilterPlan {
  int taps, places, kinds, reach;  // places that lie alike among their taps are of one kind
  int step;
  double spacing;                // of the tones, on average
  const int *on_taps, *offsets;  // [taps] and [kinds], from the first tap
  const int *firsts, *kind_of;   // [places]
};

struct CombPlan {
  int tones, spacing, paired, port_count;
  const int *positions, *ports;
  const double *shifts, *gaps;
  const Complex *despreading;  // [slot][pilot symbol][tone]
  FilterPlan filter;
};

// One port's paths, in runtime/nr/delay_windows.py.
struct Window {
  double *delays, *powers;
  double resolution, tail_start, filter_noise;
  int count, contradicts_noise;
};

struct Grid {
  double unit;  // of the tones, which are held at unit power
  double stated, typical, least;
  int status;
};

struct GridWork {
  Grid *grid;
  Window *windows;  // [port]
  Complex *tones;   // [comb][tone][antenna][occasion]
  Complex *pieces;
  double *noise, *delays, *powers, *openings;
  double *distortion;  // [port][subband]
  ProfileScratch profile;
};

struct UserWork {
  Wide *correlation, *matrix, *filters, *motion;
  double *distortion, *missed;
  Complex *weights, *fine;
};

struct WienerWork {
  const Complex *turns;  // exp(2 pi i j / delays)
  int delays;
  Complex *first, *second;  // [delay][signal]
  Complex *rx_vectors, *tx_vectors;
  Wide *continuation;
  double *shares, *strengths, *sums, *profile;
  MatrixScratch square;
};

struct GridPlan {
  int rx, symbols, subcarriers, subbands, users, ports, comb_count, occasions, run;
  int most_tones, most_delays, fills_grid;
  double gain, subcarrier_spacing, symbol_seconds;
  const int *pilot_symbols;
  const double *times;
  const CombPlan *combs;
  FilterPlan fill;
  const GridCall *call;
  const GridWork *work;
  const UserWork *user_work;
  const WienerWork *wiener;  // for each user; null where the solver runs
  BandCall *solver;          // its slots are the users of each grid in turn
  Complex *separated;
  double *separated_noise;
};
