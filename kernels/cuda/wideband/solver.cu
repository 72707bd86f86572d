// The kernels for whole slots. Between two network calls there is one kernel: it uses the last
// answer, finds bases, projects, and writes the next inputs.
#include "nr/delay_wiener.cuh"
#include "nr/receiver.cuh"
#include "wideband/finish.cuh"
#include "wideband/start.cuh"

RCFLOW_KERNEL(rcflow_band_start, BandPlan, int, int) {
  if (int(blockIdx.x) < p.call->count) start_slot(band_of(p));
}

RCFLOW_KERNEL(rcflow_band_pass, BandPlan, int kind, int step) {
  if (int(blockIdx.x) >= p.call->count) return;
  take_answer(band_of(p));
  ask_network(band_of(p), kind, step);
}

RCFLOW_KERNEL(rcflow_band_finish, BandPlan, int, int) {
  if (int(blockIdx.x) >= p.call->count) return;
  take_answer(band_of(p));
  finish_slot(band_of(p));
}

// With a block for each grid.
RCFLOW_KERNEL(rcflow_grid_start, GridPlan, int, int) {
  if (blockIdx.x == 0) hand_to_solver(p);
  if (int(blockIdx.x) < p.call->count) separate_users(p);
}

// These two have a block for each user of each grid.
RCFLOW_KERNEL(rcflow_grid_wiener, GridPlan, int, int) {
  if (int(blockIdx.x) < p.call->count * p.users) delay_wiener(p);
}

RCFLOW_KERNEL(rcflow_grid_finish, GridPlan, int, int) {
  if (int(blockIdx.x) < p.call->count * p.users) finish_user(p);
}
