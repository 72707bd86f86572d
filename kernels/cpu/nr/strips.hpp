// Signals side by side in vectors, which is how filters along the band want them.
#pragma once

#include "simd/nr_kernels.hpp"
#include "solver/wideband/algebra/tensor.hpp"

namespace rcflow::nr {

// For each port, as many strips as its signals need. Spare lanes are zero.
class Strips {
 public:
  Strips(Workspace &workspace, int signal_count, int place_count, int ports = 1)
      : signals(signal_count),
        places(place_count),
        width(workspace.kernels.lanes / 2),
        count((signals + width - 1) / width),
        stride_(round_up(2 * width * places, 2 * kMaxLanes)),
        kernels_(*workspace.kernels.band),
        team_(*workspace.team),
        values_(workspace.floats(ports * port_stride())) {}

  ptrdiff_t port_stride() const { return count * stride_; }
  float *strip(int index, int port = 0) const {
    return values_ + port * port_stride() + index * stride_;
  }
  // The real part of an entry, which the imaginary one follows.
  float *at(int place, int signal, int port = 0) const {
    return strip(signal / width, port) + 2 * (place * width + signal % width);
  }
  // The first port's values, for kernels that treat all parts alike.
  Planes halves() const { return {values_, values_ + half_size()}; }
  ptrdiff_t half_size() const { return port_stride() / 2; }

  // Between one of these ports and one of the `ports` in a tensor [signal][port][place].
  void load(int own_port, const wideband::Tensor &from, int port, int ports) const {
    move(kernels_.to_grid, own_port, from, port, ports);
  }
  void store(int own_port, const wideband::Tensor &to, int port, int ports) const {
    move(kernels_.from_grid, own_port, to, port, ports);
  }

  const int signals, places, width, count;

 private:
  void move(void (*kernel)(const GridArgs &), int own_port, const wideband::Tensor &tensor,
            int port, int ports) const {
    team_.share_out(count, wideband::grain_for(2 * stride_), [&](Share share) {
      for (int index = share.first; index < share.end; ++index) {
        const Planes first = tensor.signal(index * width * ports + port);
        kernel({strip(index, own_port),
                2 * width,
                {first.re, first.im, ports * tensor.stride},
                std::min(width, signals - index * width),
                places,
                1});
      }
    });
  }

  const ptrdiff_t stride_;
  const BandKernels &kernels_;
  Team &team_;
  float *const values_;
};

}  // namespace rcflow::nr
