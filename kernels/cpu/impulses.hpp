// Blanks impulsive noise; runtime/impulses.py explains the test and its constants.
#pragma once

#include "kernels.hpp"

namespace rcflow {

// Returns the noise variance that blanking adds. `columns` is scratch for one row.
float blank_impulses(const Matrix &y, float *columns);

}  // namespace rcflow
