#include "solver/wideband/loop.hpp"

namespace rcflow::wideband {

Loop::Loop(Workspace &workspace, const Problem &problem, DelayBasis &basis)
    : kernels_(*workspace.kernels.band),
      problem_(problem),
      basis_(basis),
      denoiser_(workspace, problem),
      rows_(denoiser_.rx.most_coefficients()),
      stride_(problem.pilots.vary() ? subband_stride(problem.pilots.sounded())
                                    : problem.component_stride()),
      divergence_(rows_) {
  const bool has_rays = problem.schedule.has_rays();
  const int64_t pairs = problem.pairs(), fine = int64_t{rows_} * problem.tx.antennas();
  const int64_t rays = has_rays ? int64_t{rows_} * denoiser_.tx.most_coefficients() : 0;
  const auto views = [&](int stride, std::array<Planes, 2> &x, std::array<float *, 2> &variance) {
    x = {workspace.planes(pairs * stride), workspace.planes(has_rays * fine * stride)};
    for (float *&each : variance) {
      each = workspace.floats(rows_ * stride);
      std::fill_n(each, rows_ * stride, 1.0f);
    }
  };
  views(stride_, x_, variance_);
  estimate_memory_ = workspace.planes(pairs * stride_),
  previous_ = workspace.planes(pairs * stride_);
  answer_ = workspace.planes(fine * stride_);
  rays_ = workspace.planes(rays * stride_), last_rays_ = workspace.planes(rays * stride_);
  errors_ = workspace.floats(stride_), weights_ = workspace.floats(rows_ * stride_);
  if (problem.is_direct()) return;
  projection_.emplace(workspace, problem, rows_, stride_);
  mean_ = workspace.planes(pairs * stride_);
  if (!problem.pilots.vary()) return;
  const int inner = problem.component_stride();
  views(inner, inner_x_, inner_variance_);
  whitened_ = subband_tensor(workspace, problem.rx.antennas(), problem.tx.antennas(),
                             problem.pilots.sounded());
  inner_previous_ = workspace.planes(pairs * inner),
  inner_answer_ = workspace.planes(pairs * inner);
  inner_rays_ = workspace.planes(rays * inner);
  inner_errors_ = workspace.floats(inner), aliased_ = workspace.floats(stride_);
}

Tensor Loop::run(const Tensor &z, int steps, bool noise_is_bound) {
  if (projection_) projection_->begin(z, noise_is_bound);
  const double most = projection_ ? kRunawayPower * projection_->least_squares_power() : 0;
  bool has_run_away = false;
  for (int number = 0; number < steps && !has_run_away; ++number) {
    const Step &step = problem_.schedule.steps[number];
    carry_rays_on(step, z, number);
    take_step(step, z, number == 0, number + 1 == steps);
    has_run_away =
        projection_ && !(energy(kernels_, estimate_) / estimate_.signals() / z.length <= most);
  }
  if (!problem_.pilots.vary()) average_errors(z.rows, z.stride, errors_);
  if (!projection_) return estimate_;
  const double error = projection_->linear_error();
  if (!has_run_away && sum_of(errors_, z.length) / z.length <= kMostExcessError * error)
    return estimate_;
  // Interpolation needs delay components, and those of the first step are sound.
  const double noise = projection_->noise();
  projection_->begin(z, noise_is_bound);
  take_step(problem_.schedule.steps[0], z, true, true);
  projection_->linear_estimate(noise, estimate_);
  std::fill_n(errors_, z.length, static_cast<float>(error));
  return estimate_;
}

void Loop::carry_rays_on(const Step &step, const Tensor &z, int number) {
  if (!step.rays || number == 0) return;
  const Tensor rays = z.in(rays_, rows_, denoiser_.tx.most_coefficients()),
               last = rays.in(last_rays_);
  if (number == 1) return copy(rays, last);
  std::fill_n(weights_, z.stride, -step.momentum);
  move_towards(rays, last, weights_, false, last);
  std::swap(rays_, last_rays_);
}

View Loop::view_in(const AntennaBasis &rx, const Tensor &z, int index) {
  return {&rx,
          projection_ ? projection_->project(rx, x_[index], variance_[index])
                      : rx.analyse(End::kReceiver, z, x_[index]),
          variance_[index]};
}

void Loop::take_step(const Step &step, const Tensor &z, bool is_first, bool is_last) {
  if (projection_ && !is_first) projection_->advance(estimate_.in(mean_));
  DenoiserCall call{{}, {}, is_first ? Planes{} : previous_, rays_, answer_, noise()};
  // Eigenvectors cannot tell what shared pilots never see, so they wait until the rays have.
  if (!step.rays || is_last || problem_.pilots.kind != PilotKind::kShared) {
    const AntennaBasis &rx = denoiser_.rx.for_step(
        step, [&] { return is_first ? denoiser_.weighted(z, nullptr, previous_) : estimate_; });
    call.view = view_in(rx, z, 0);
    if (!is_first) rx.analyse(End::kReceiver, estimate_, previous_);
  }
  if (step.rays) call.fine = view_in(*denoiser_.rx.fine, z, 1);

  const bool vary = problem_.pilots.vary();
  const Tensor answer = vary ? call_on_subbands(step, call) : denoiser_.run(step, basis_, call);
  const View &view = call.view.rx ? call.view : call.fine;
  estimate_ = view.rx->synthesise(End::kReceiver, answer, estimate_memory_);
  if (!projection_ || is_last) return;

  // The Onsager term.
  for (int i = 0; i < answer.rows * answer.stride; ++i) {
    const float divergence = vary ? divergence_[i / answer.stride] : denoiser_.divergence[i];
    const float held = std::min(kMostDivergence, std::max(0.0f, divergence));
    weights_[i] = -held / (1 - held);
  }
  move_towards(answer, view.x, weights_, true, view.x);
  view.rx->synthesise(End::kReceiver, view.x, mean_);
}

void Loop::average_errors(int rows, int stride, float *means) const {
  std::fill_n(means, stride, 0.0f);
  for (int row = 0; row < rows; ++row)
    for (int d = 0; d < stride; ++d)
      means[d] += denoiser_.error[row * stride + d] / static_cast<float>(rows);
}

// Finds the delay components of the flow's state, calls the prior on them, and goes back.
Tensor Loop::call_on_subbands(const Step &step, const DenoiserCall &call) {
  const Tensor &x = call.view.x;
  basis_unit_ = 0;
  for (int row = 0; row < x.rows; ++row) {
    const float variance = call.view.variance[row * x.stride];
    scale(kernels_, x.row(row), 1 / std::sqrt(variance), whitened_.row(row));
    basis_unit_ += variance / static_cast<double>(x.rows);
  }
  std::fill(divergence_.begin(), divergence_.end(), 0.0f);
  basis_.for_each_segment(whitened_, [&] { call_on_segment(step, call); });
  return x.in(call.answer);
}

View Loop::inside(const View &view, int index) {
  if (!view.rx) return view;
  const Tensor x = basis_.transform().analyse(view.x, inner_x_[index]);
  for (int row = 0; row < x.rows; ++row)
    std::fill_n(inner_variance_[index] + row * x.stride, x.stride,
                view.variance[row * view.x.stride]);
  return {view.rx, x, inner_variance_[index]};
}

void Loop::call_on_segment(const Step &step, const DenoiserCall &call) {
  const BandTransform &transform = basis_.transform();
  const Segment &segment = basis_.segment();
  const Tensor &x = call.view.x;
  const Tensor rays = x.in(call.rays, rows_, denoiser_.tx.most_coefficients());
  DenoiserCall inner{inside(call.view, 0), inside(call.fine, 1), {},
                     inner_rays_,          inner_answer_,        call.noise};
  if (call.previous.re) {
    inner.previous = transform.analyse(x.in(call.previous), inner_previous_).planes();
    if (step.rays) transform.analyse(rays, inner_rays_);
  }
  const Tensor answer = denoiser_.run(step, basis_, inner);
  if (step.rays) transform.synthesise(transform.components_of(rays, inner_rays_), rays);

  // Where the pilots alias, what lies outside the components is the channel's copies.
  float gain = 0;
  if (problem_.pilots.period == 1) {
    const Tensor whitened = answer.in(inner_previous_);
    for (int row = 0; row < x.rows; ++row)
      scale(kernels_, inner.view.x.row(row), 1 / std::sqrt(call.view.variance[row * x.stride]),
            whitened.row(row));
    gain = static_cast<float>(basis_.outside_gain(whitened_, whitened));
  }
  if (gain > 0) add(answer, -gain, inner.view.x, answer);
  transform.synthesise(answer, x.in(call.answer));
  if (gain > 0) add_on(segment, gain, x, x.in(call.answer));

  const float passed = gain * static_cast<float>(segment.count - basis_.size());
  average_errors(x.rows, answer.stride, inner_errors_);
  transform.spread(inner_errors_, errors_);
  for (int k = segment.first; k < segment.first + segment.count; ++k) {
    errors_[k] += static_cast<float>(passed * basis_unit_ / segment.count);
    aliased_[k] = static_cast<float>(basis_.aliased());
  }
  for (int row = 0; row < x.rows; ++row)
    divergence_[row] += static_cast<float>(
        (sum_of(denoiser_.divergence + row * answer.stride, answer.length) + passed) / x.length);
}

}  // namespace rcflow::wideband
