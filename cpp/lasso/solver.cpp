#include "lasso/solver.hpp"

#include <algorithm>
#include <cmath>
#include <sstream>

#include "simd/kernels.hpp"
#include "support/parallel.hpp"

namespace panelcraft {
namespace {

constexpr double kStride =
    0.7;  // a longer jump in the penalty would let in many columns that must leave again
constexpr double kLastStride = 1e-6;  // of the largest penalty
constexpr double kDependent = 1e-12;  // the squared distance of a unit column from the support's span
constexpr double kRounding = 2e-14;
constexpr Index kSmallSupport = 32;  // up to here, a step is too short to be worth reading the clock for

}  // namespace

LassoSolver::LassoSolver(const LassoProblem& problem, Index response, Vector costs, LassoLimits limits)
    : problem_(problem),
      response_(response),
      costs_(std::move(costs)),
      limits_(limits),
      total_squares_(problem.response_squares(response)),
      rss_(total_squares_),
      beta_(Vector::Zero(problem.size())),
      gradient_(problem.correlations(response)),
      ties_(beta_),
      is_working_(problem.size()),
      right_(problem.size()),
      step_(problem.size()),
      before_(problem.size()) {
  largest_ = penalty_ = problem.size() ? (gradient_.array().abs() / costs_.array()).maxCoeff() : 0;
  rounding_ = kRounding * std::sqrt(total_squares_);
  if (!problem.has_gram()) residual_ = Eigen::Map<const Vector>(problem.response(response), problem.height());
}

void LassoSolver::solve(double penalty) {
  if (penalty >= largest_) {
    beta_.setZero();
    check_interrupt();
    while (!support_.empty()) drop(factor_.size() - 1);
    refresh();
    penalty_ = penalty, gap_ = 0;
    return;
  }
  penalty_ = std::min(penalty_, largest_);
  while (kStride * penalty_ > std::max(penalty, kLastStride * largest_)) solve_near(kStride * penalty_);
  solve_near(penalty);
}

void LassoSolver::solve_near(double penalty) {
  const double screen = std::min(penalty, 2 * penalty - penalty_);
  penalty_ = penalty;
  working_.clear();
  for (Index j = 0; j < problem_.size(); ++j) {
    is_working_[j] = beta_[j] != 0 || std::abs(gradient_[j]) > screen * costs_[j];
    if (is_working_[j]) working_.push_back(j);
  }
  for (Index pass = 0; pass < limits_.passes; ++pass) {
    check_interrupt();
    newton();
    if (descend()) continue;
    refresh();
    if (widen_working_set()) continue;
    if ((gap_ = duality_gap()) <= limits_.tolerance) return;
  }
  refresh();
  if ((gap_ = duality_gap()) <= limits_.tolerance) return;
  std::ostringstream message;
  message << "the lasso stopped after " << limits_.passes << " passes at penalty " << penalty
          << ", with a duality gap of " << gap_ << " against a tolerance of " << limits_.tolerance
          << "; raise the penalty or drop nearly collinear columns";
  throw NotConverged(message.str());
}

bool LassoSolver::descend() {
  entering_.clear();
  for (const Index j : working_) {
    if (beta_[j] != 0) continue;
    const double slope = gradient(j), excess = std::abs(slope) - penalty_ * costs_[j];
    if (!(excess > slack(j))) continue;
    if (entering_.size() % 64 == 63) check_interrupt();
    move(j, std::copysign(excess, slope));
    entering_.push_back(j);
  }
  for (const Index j : entering_) admit(j);
  return !entering_.empty();
}

// A column x_j = X a that the support spans can be traded against it without changing the fit. The trade goes
// in the direction that lowers the L1 norm, until one coefficient reaches zero.
void LassoSolver::admit(Index j) {
  while (beta_[j] != 0) {
    const Index size = factor_.size();
    if (size > kSmallSupport) check_interrupt();
    const double* own = problem_.kept(j);
    for (Index a = 0; a < size; ++a) {
      step_[a] = problem_.has_gram()
                     ? own[support_[a]]
                     : simd::kernels().dot(own, problem_.kept(support_[a]), problem_.height());
    }
    factor_.forward(step_.data());
    const double outside = 1 - step_.head(size).squaredNorm();
    if (outside > kDependent && size < problem_.data().rows()) {
      factor_.append(step_.data(), std::sqrt(outside));
      support_.push_back(j);
      return;
    }
    factor_.backward(step_.data());
    double norm_change = signed_cost(j), unexplained = gradient(j);
    for (Index a = 0; a < size; ++a) {
      norm_change -= step_[a] * signed_cost(support_[a]);
      unexplained -= step_[a] * gradient(support_[a]);
    }
    ties_[j] = std::max(ties_[j], 2 * std::abs(unexplained));
    const bool grows = penalty_ > 0 && norm_change * beta_[j] < -1e-9 * costs_[j] * std::abs(beta_[j]);
    const double direction = (beta_[j] > 0) == grows ? 1 : -1;
    double length = grows ? kInfinity : std::abs(beta_[j]);
    Index leaving = -1;
    for (Index a = 0; a < size && penalty_ > 0; ++a) {
      const double reach = beta_[support_[a]] / (direction * step_[a]);
      if (reach > 0 && reach < length) length = reach, leaving = a;
    }
    for (Index a = 0; a < size; ++a)
      move(support_[a], a == leaving ? 0 : beta_[support_[a]] - length * direction * step_[a]);
    move(j, leaving < 0 ? 0 : beta_[j] + length * direction);
    for (Index a = size - 1; a >= 0; --a) {
      if (beta_[support_[a]] == 0) drop(a);
    }
  }
}

void LassoSolver::newton() {
  Index size = factor_.size();
  for (Index a = 0; a < size; ++a) {
    right_[a] = gradient(support_[a]) - penalty_ * signed_cost(support_[a]);
    before_[a] = beta_[support_[a]];
  }
  for (double length = 0; length < 1;) {
    if (size > kSmallSupport) check_interrupt();
    step_.head(size) = right_.head(size);
    factor_.forward(step_.data()), factor_.backward(step_.data());
    length = 1;
    Index leaving = -1;
    for (Index a = 0; a < size; ++a) {
      const double reach = -beta_[support_[a]] / step_[a];
      if (reach > 0 && reach <= length) length = reach, leaving = a;
    }
    right_.head(size) *= 1 - length;
    for (Index a = size - 1; a >= 0; --a) {
      const Index j = support_[a];
      const double moved = beta_[j] + length * step_[a];
      if (a != leaving && (moved > 0) == (beta_[j] > 0) && moved != 0) {
        beta_[j] = moved;
        continue;
      }
      beta_[j] = before_[a];  // where the residual still has it
      move(j, 0);
      drop(a), --size;
      for (Index later = a; later < size; ++later)
        right_[later] = right_[later + 1], before_[later] = before_[later + 1];
    }
  }
  for (Index a = 0; a < size; ++a) step_[a] = before_[a] - beta_[support_[a]];
  add_support_columns(step_.data(), problem_.has_gram() ? gradient_.data() : residual_.data());
  rounding_ = kRounding * (std::sqrt(total_squares_) + beta_.lpNorm<1>());
}

void LassoSolver::drop(Index position) {
  factor_.remove(position);
  support_.erase(support_.begin() + position);
}

// From the coefficients alone, so that rounding does not build up along a path.
void LassoSolver::refresh() {
  for (Index a = 0; a < factor_.size(); ++a) step_[a] = -beta_[support_[a]];
  if (problem_.has_gram()) {
    gradient_ = problem_.correlations(response_);
    add_support_columns(step_.data(), gradient_.data());
    rss_ = std::max(0.0, total_squares_ - beta_.dot(gradient_ + problem_.correlations(response_)));
  } else {
    std::copy_n(problem_.response(response_), problem_.height(), residual_.data());
    add_support_columns(step_.data(), residual_.data());
    correlate(residual_.data(), gradient_);
    rss_ = residual_.squaredNorm();
  }
}

bool LassoSolver::widen_working_set() {
  const std::size_t before = working_.size();
  for (Index j = 0; j < problem_.size(); ++j) {
    if (is_working_[j] || !(std::abs(gradient_[j]) > penalty_ * costs_[j] + slack(j))) continue;
    is_working_[j] = true;
    working_.push_back(j);
  }
  return working_.size() > before;
}

// The dual point is the residual, shrunk until it is feasible to within rounding.
double LassoSolver::duality_gap() const {
  double shrink = 1;
  for (Index j = 0; j < problem_.size(); ++j) {
    const double size = std::abs(gradient_[j]) - 2 * slack(j);
    if (shrink * size > penalty_ * costs_[j]) shrink = penalty_ * costs_[j] / size;
  }
  double gap = rss_ * (1 - shrink) * (1 - shrink) / 2;
  for (const Index j : support_) {
    gap += std::max(
        0.0, beta_[j] * (penalty_ * signed_cost(j) - shrink * gradient_[j]) - std::abs(beta_[j]) * rounding_);
  }
  return gap / (total_squares_ / 2);
}

double LassoSolver::gradient(Index j) const {
  return problem_.has_gram() ? gradient_[j]
                             : simd::kernels().dot(problem_.kept(j), residual_.data(), problem_.height());
}

void LassoSolver::move(Index j, double to) {
  const double* column = problem_.kept(j);
  const double factor = beta_[j] - to;
  simd::kernels().accumulate(&column, &factor, 1, problem_.kept_height(),
                             problem_.has_gram() ? gradient_.data() : residual_.data());
  beta_[j] = to;
}

void LassoSolver::add_support_columns(const double* factors, double* out) {
  columns_.clear();
  for (const Index j : support_) columns_.push_back(problem_.kept(j));
  simd::kernels().accumulate(columns_.data(), factors, factor_.size(), problem_.kept_height(), out);
}

void LassoSolver::correlate(const double* values, Vector& out) const {
  const Index height = problem_.height();
  parallel_ranges(problem_.size(), 256, 2.0 * double(height), [&](Index first, Index last) {
    for (Index j = first; j < last; ++j) out[j] = simd::kernels().dot(problem_.kept(j), values, height);
  });
}

Vector LassoSolver::refitted() {
  for (Index a = 0; a < factor_.size(); ++a) step_[a] = gradient_[support_[a]];
  factor_.forward(step_.data()), factor_.backward(step_.data());
  Vector result = beta_;
  for (Index a = 0; a < factor_.size(); ++a) result[support_[a]] += step_[a];
  return result;
}

double LassoSolver::refitted_rss() {
  for (Index a = 0; a < factor_.size(); ++a) step_[a] = gradient_[support_[a]];
  factor_.forward(step_.data());
  return std::max(0.0, rss_ - step_.head(factor_.size()).squaredNorm());
}

double LassoSolver::norm() const { return costs_.dot(beta_.cwiseAbs()) / problem_.total_weight(); }

double LassoSolver::norm_slope() {
  for (Index a = 0; a < factor_.size(); ++a) step_[a] = signed_cost(support_[a]);
  factor_.forward(step_.data());
  return step_.head(factor_.size()).squaredNorm() / problem_.total_weight();
}

// Between knots, lowering the penalty by t adds t d to the coefficients and takes t X'X d from the gradient.
double LassoSolver::next_knot() {
  const Index size = factor_.size();
  for (Index a = 0; a < size; ++a) step_[a] = signed_cost(support_[a]);
  factor_.forward(step_.data()), factor_.backward(step_.data());
  if (problem_.has_gram()) {
    right_.setZero();
    add_support_columns(step_.data(), right_.data());
  } else {
    Vector fitted = Vector::Zero(problem_.height());
    add_support_columns(step_.data(), fitted.data());
    correlate(fitted.data(), right_);
  }
  double fall = penalty_;
  for (Index a = 0; a < size; ++a) {
    if (const double reach = -beta_[support_[a]] / step_[a]; reach > 0) fall = std::min(fall, reach);
  }
  for (Index j = 0; j < problem_.size(); ++j) {
    for (const double sign : {-1.0, 1.0}) {
      const double closing = costs_[j] - sign * right_[j];
      if (beta_[j] == 0 && closing > 1e-9 * costs_[j])
        fall = std::min(fall, (penalty_ * costs_[j] - sign * gradient_[j]) / closing);
    }
  }
  return penalty_ - std::max(fall, 0.0);
}

}  // namespace panelcraft
