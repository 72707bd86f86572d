#include "pilots.hpp"

#include <algorithm>
#include <cmath>
#include <complex>

#include "error.hpp"

namespace rcflow {
namespace {

using Complex = std::complex<double>;
using Vector = std::vector<Complex>;

// Weaker directions are lost in the rounding of single-precision pilots.
constexpr double kRankTolerance = 1e-5;
constexpr int kMaxSweeps = 40;

Complex inner(const Vector &a, const Vector &b) {
  Complex sum = 0;
  for (size_t i = 0; i < a.size(); ++i) sum += std::conj(a[i]) * b[i];
  return sum;
}

void rotate(Vector &a, Vector &b, double cosine, Complex sine) {
  for (size_t i = 0; i < a.size(); ++i) {
    const Complex first = a[i], second = b[i];
    a[i] = cosine * first - std::conj(sine) * second;
    b[i] = sine * first + cosine * second;
  }
}

// One-sided Jacobi: rotates the columns until they are orthogonal, and returns the rotation.
std::vector<Vector> orthogonalise(std::vector<Vector> &columns) {
  const size_t count = columns.size();
  std::vector<Vector> rotation(count, Vector(count));
  std::vector<double> energy(count);
  for (size_t i = 0; i < count; ++i) rotation[i][i] = 1;
  bool rotated = true;
  for (int sweep = 0; rotated && sweep < kMaxSweeps; ++sweep) {
    rotated = false;
    for (size_t i = 0; i < count; ++i) energy[i] = inner(columns[i], columns[i]).real();
    const double negligible = 1e-24 * *std::max_element(energy.begin(), energy.end());
    for (size_t i = 0; i < count; ++i) {
      for (size_t j = i + 1; j < count; ++j) {
        if (std::min(energy[i], energy[j]) < negligible) continue;
        const Complex overlap = inner(columns[i], columns[j]);
        const double size = std::abs(overlap);
        if (size <= 1e-10 * std::sqrt(energy[i] * energy[j])) continue;
        const double ratio = (energy[j] - energy[i]) / (2 * size);
        const double tangent = std::copysign(1 / (std::abs(ratio) + std::hypot(1, ratio)), ratio);
        const double cosine = 1 / std::hypot(1, tangent);
        const Complex sine = cosine * tangent * overlap / size;
        rotate(columns[i], columns[j], cosine, sine);
        rotate(rotation[i], rotation[j], cosine, sine);
        energy[i] -= tangent * size, energy[j] += tangent * size;
        rotated = true;
      }
    }
  }
  return rotation;
}

// Sets a column of `matrix` to scale * vector, and that row of `adjoint` to its conjugate.
void set_vector(const Matrix &matrix, const Matrix &adjoint, int index, const Vector &vector,
                double scale) {
  for (int i = 0; i < matrix.rows; ++i) {
    matrix.re[i * matrix.stride + index] = static_cast<float>(scale * vector[i].real());
    matrix.im[i * matrix.stride + index] = static_cast<float>(scale * vector[i].imag());
    adjoint.re[index * adjoint.stride + i] = static_cast<float>(vector[i].real());
    adjoint.im[index * adjoint.stride + i] = static_cast<float>(-vector[i].imag());
  }
}

}  // namespace

PilotFactors::PilotFactors(const float *pilots, int tx_antennas, int count, Workspace &workspace) {
  // Works on P or on P^H, whichever has fewer columns.
  const bool wide = count > tx_antennas;
  std::vector<Vector> columns(std::min(count, tx_antennas), Vector(std::max(count, tx_antennas)));
  for (int i = 0; i < tx_antennas; ++i) {
    for (int j = 0; j < count; ++j, pilots += 2) {
      require_argument(std::isfinite(pilots[0]) && std::isfinite(pilots[1]),
                       "pilots: expected finite values, got NaN or infinity");
      (wide ? columns[i][j] : columns[j][i]) = {pilots[0], wide ? -pilots[1] : pilots[1]};
    }
  }
  const std::vector<Vector> rotation = orthogonalise(columns);

  std::vector<double> norms;
  for (const Vector &column : columns) norms.push_back(std::sqrt(inner(column, column).real()));
  const double largest = *std::max_element(norms.begin(), norms.end());
  require_argument(largest > 0, "pilots: expected at least one entry that is not zero, got none");
  std::vector<size_t> kept;
  double energy = 0;
  for (size_t i = 0; i < norms.size(); ++i)
    if (norms[i] > kRankTolerance * largest) kept.push_back(i), energy += norms[i] * norms[i];
  const int kept_count = static_cast<int>(kept.size());
  scale = std::sqrt(energy / kept_count);

  forward = workspace.matrix(tx_antennas, kept_count);
  backward = workspace.matrix(kept_count, tx_antennas);
  right = workspace.matrix(count, kept_count);
  right_adjoint = workspace.matrix(kept_count, count);
  for (const size_t i : kept) {
    for (Complex &entry : columns[i]) entry /= norms[i];
    set_vector(forward, backward, rank(), wide ? rotation[i] : columns[i], norms[i] / scale);
    set_vector(right, right_adjoint, rank(), wide ? columns[i] : rotation[i], 1);
    singular.push_back(norms[i] / scale);
  }
}

}  // namespace rcflow
