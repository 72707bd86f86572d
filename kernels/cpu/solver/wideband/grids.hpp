// Between a caller's grids, in any format and layout, and the solver's tensors.
#pragma once

#include "rcflow.h"
#include "solver/wideband/algebra/tensor.hpp"

namespace rcflow::wideband {

// With its defaults filled in, for slots of the given size.
rcflow_grid_layout resolved(rcflow_grid_layout layout, int subbands, int rows, int columns);

// Clears the padding of a slot that has just been filled, and brings its peak near one. Returns the
// unit that its values are then in, or 0 if one of them is NaN or infinite.
double normalise(const BandKernels &kernels, const Tensor &slot);

// Fills `to` from the subbands at `positions`, or from all if that is null, and normalises it.
double load_slot(const Workspace &workspace, const void *grid, const rcflow_grid_layout &layout,
                 size_t slot, const int32_t *positions, const Tensor &to);

// A very small unit would be zero in single precision, so then h takes a part of it. Returns the
// rest.
double storable_unit(const BandKernels &kernels, const Tensor &h, double unit, float scale);

// Returns how many real and imaginary parts saturated.
uint32_t store_slot(const Workspace &workspace, const Tensor &from, double unit, void *grid,
                    const rcflow_grid_layout &layout, size_t slot);

}  // namespace rcflow::wideband
