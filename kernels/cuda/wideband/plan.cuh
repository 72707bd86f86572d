// What the band's kernels share with the host. runtime/backends/gpu/layout.py reads these structs.
// One block solves one slot. Sizes are named as in runtime/solver/wideband/.
#pragma once

#include "block.cuh"
#include "wideband/constants.cuh"

struct BandResult {
  double noise_var;
  int status, calls, tracked, suspect;
};

// It is sent with each call, so no captured graph depends on the caller's arrays.
struct BandCall {
  const Complex *y, *start;  // start may be null, or h
  Complex *h;
  const double *noise_var;
  double *err_var;
  BandResult *results;
  int count, noise_count;  // slots; and variances for each, which is 0, 1 or Nr
};

struct AntennaBasis {
  const Complex *analysis;  // [size][antennas]; null for eigenvectors that are yet to be found
  const float *near, *far;  // [size][size]
  int size, antennas, is_beams;
};

struct BandStep {
  AntennaBasis rx, tx;
  float momentum;
};

// A network's inputs and outputs: [channel][the rows of all slots][A or 1][B or 1].
struct Tensors {
  float *cells, *rows, *columns, *pairs, *components, *outputs;
};

// For the eigenvectors of a matrix, or for solving with it.
struct MatrixScratch {
  Wide *matrix, *vectors, *rotations;
  double *values;
  int *order;
};

// For a power delay profile.
struct ProfileScratch {
  const Complex *turns;    // exp(2 pi i j / period)
  const Wide *wide_turns;  // the same
  int period;              // four times the largest FFT
  Complex *taps;           // [FFT size][kFftColumns]
  double *coarse, *fine, *power;
  int *points;
  Wide *atoms, *filters, *covariance;
  MatrixScratch square;
};

// Its components take the rows from `first` on, in the arrays of components.
struct Segment {
  int first, count, components, has_run_away;
  double left_out, aliased;
};

struct Slot {
  double unit;             // of y, which is held at unit power
  double noise, reported;  // in that unit, and in the caller's
  double loop_noise;       // in units of `noise`; under 1 once a bound has been refined
  int status, is_bound, suspect, steps, segments;
  int pending, pending_step;  // the pass that waits for the network's answer
};

// The flow's state in one receive basis. Where the pilots are shared, `inside` is `x`.
struct View {
  Complex *x, *inside;  // [n][A][Nt]
  float *variance;      // [n][A]
};

// A slot's own memory. An array of `inside` values is on delay components. Where the pilots are
// shared the whole loop is, and such an array is the one named beside it.
struct BandWork {
  Slot *slot;
  Segment *segments;
  ProfileScratch profile;
  int *ranges;
  Wide *overlap, *span;
  double *unspanned, *shares, *variances, *errors, *missed;
  Complex *vectors, *between;  // [n][most] on the subbands with pilots, and [K][most] on the others
  Complex *y, *received, *z, *h;
  Complex *rx_vectors, *tx_vectors;  // for each segment
  Complex *estimate, *mean, *last_mean, *residual, *last_residual;
  View main, fine;
  Complex *previous, *previous_inside, *rays, *rays_inside, *last_rays, *answer, *answer_inside;
  float *error, *error_inside, *divergence, *divergence_inside;
  Complex *last, *change, *guide, *first_scratch, *second_scratch;
  float *powers, *row_means, *column_means, *figures;
};

struct BandPlan {
  int kind, subbands, count, rx, tx, pilots, rank;
  int lefts, rights;  // how many of the pilots' factors there are: 1 or `count`
  int measured;       // for each receive antenna, on all subbands
  int has_rays, step_count, most_components, refinements;
  double scale, period, seen, coherence, missing_share, threshold, faint_share;
  const int *positions, *nearest;  // [n] subbands; and [K] rows, those of the nearest pilots
  const Complex *left, *right, *adjoint, *coverage;
  const float *singular;
  const BandStep *steps;
  AntennaBasis fine_rx, fine_tx, tapered_tx;
  Tensors main, fine;
  const BandCall *call;
  const BandWork *work;
};

struct Band {
  const BandPlan &p;
  const BandWork &w;
  Slot &slot;
};

__device__ inline Band band_of(const BandPlan &p) {
  return {p, p.work[blockIdx.x], *p.work[blockIdx.x].slot};
}
