#include "cointegration/restricted.hpp"

#include <array>
#include <cmath>

#include "linear/qr.hpp"
#include "support/parallel.hpp"

namespace panelcraft {
namespace {

Matrix identity(Index size) { return Matrix::Identity(size, size); }

bool is_better(const PanelVecmFit& fit, const PanelVecmFit& best) {
  return fit.loglik > best.loglik || std::isnan(best.loglik);
}

// What makes these columns orthonormal, from the right.
Matrix whitening(const Matrix& columns) {
  const auto factor = PositiveDefinite::of(cross(columns, columns));
  return factor ? invert_triangle(factor->upper()) : Matrix::Constant(columns.cols(), columns.cols(), kNaN);
}

Matrix stacked(const std::vector<Matrix>& blocks) {
  const Index rows = blocks[0].rows();
  Matrix result(rows * Index(blocks.size()), blocks[0].cols());
  for (std::size_t i = 0; i < blocks.size(); ++i) result.middleRows(Index(i) * rows, rows) = blocks[i];
  return result;
}

// B'A, for the block-diagonal B.
Matrix left_blocks(const std::vector<Matrix>& blocks, const Matrix& a) {
  const Index rows = blocks[0].rows(), columns = blocks[0].cols();
  Matrix result(columns * Index(blocks.size()), a.cols());
  for (Index i = 0; i < Index(blocks.size()); ++i) {
    result.middleRows(i * columns, columns) = blocks[i].transpose().lazyProduct(a.middleRows(i * rows, rows));
  }
  return result;
}

// B'A C, for block-diagonal B and C.
Matrix between_blocks(const std::vector<Matrix>& left, const Matrix& a, const std::vector<Matrix>& right) {
  return left_blocks(right, left_blocks(left, a).transpose()).transpose();
}

}  // namespace

// Unit i's theta is U_i P_i V_i', where each cell of P_i is a parameter or zero. Units may share parameters.
struct PanelVecm::Step {
  struct Cell {
    Index unit, u, v, parameter;
  };

  std::vector<Matrix> u, v;
  std::vector<Cell> cells;
  Index parameters = 0;
};

PanelVecm::PanelVecm(const SeriesPanel& panel, VecmShape shape, Index max_rounds)
    : shape_(shape),
      units_(panel.units()),
      k_(panel.variables()),
      rows_(panel.length(0) - shape.order),
      max_rounds_(max_rounds),
      first_(shape.short_run(k_)),
      width_(shape.long_run(k_)),
      lags_(first_ - shape.unrestricted()),
      size_(lags_ + width_),
      triangles_(units_) {
  panel.require_balance();
  require(rows_ > 0, "the model does not suit the series");
  Matrix basis = Matrix::Zero(rows_, units_ * size_), changes = Matrix::Zero(rows_, units_ * k_);
  Sweep sweep;
  for (Index i = 0; i < units_; ++i) {
    const Matrix& r = triangles_[i] = shape.triangle(panel.unit(i), sweep);
    if (!r.size()) {
      has_collinear_unit_ = true;
      continue;
    }
    Matrix q(rows_, size_ + k_);
    for (Index j = 0, at = shape.unrestricted(); j < q.cols(); ++j, ++at) q.col(j) = sweep[at] / r(at, at);
    basis.middleCols(i * size_, size_) = q.leftCols(size_);
    changes.middleCols(i * k_, k_) = product(q, r.bottomRightCorner(size_ + k_, k_));
  }
  bases_ = cross(basis, basis);
  mixed_ = cross(basis, changes);
  changes_ = cross(changes, changes);
}

PanelVecm::Step PanelVecm::loadings_step(const std::vector<Matrix>& relations) const {
  Step step;
  const Index count = lags_ + relations[0].cols();
  for (Index i = 0; i < units_; ++i) {
    step.u.emplace_back(Matrix::Identity(size_, count)).bottomRightCorner(width_, count - lags_) =
        relations[i];
    step.v.push_back(identity(k_));
    for (Index cell = 0; cell < count * k_; ++cell)
      step.cells.push_back({i, cell / k_, cell % k_, step.parameters++});
  }
  return step;
}

// V_i is [I, alpha_i]. Free vectors are found on the orthonormal basis, and tied or normalised ones in the
// data's units.
PanelVecm::Step PanelVecm::vectors_step(const std::vector<Matrix>& alpha, Ties ties,
                                        bool is_normalised) const {
  const Index rank = alpha[0].cols(), restricted = shape_.restricted();
  Step step;
  std::vector<Index> shared(width_ * rank, -1);
  for (Index i = 0; i < units_; ++i) {
    Matrix& u = step.u.emplace_back(identity(size_));
    if (ties != Ties::none || is_normalised) u.bottomRightCorner(width_, width_) = long_run_triangle(i);
    if (ties == Ties::levels && restricted && !is_normalised)
      u.row(lags_).tail(k_).setZero();  // its own term takes that up
    Matrix& v = step.v.emplace_back(Matrix::Identity(k_, k_ + rank));
    v.rightCols(rank) = alpha[i];
    for (Index cell = 0; cell < lags_ * k_; ++cell)
      step.cells.push_back({i, cell / k_, cell % k_, step.parameters++});
    for (Index cell = 0; cell < width_ * rank; ++cell) {
      const Index row = cell / rank;
      if (is_normalised && row >= restricted && row < restricted + rank) continue;
      const bool is_tied = ties == Ties::all || (ties == Ties::levels && row >= restricted);
      if (!is_tied || i == 0) shared[cell] = step.parameters++;
      step.cells.push_back({i, lags_ + row, k_ + cell % rank, shared[cell]});
    }
  }
  return step;
}

std::pair<Matrix, Vector> PanelVecm::normal_equations(const Step& step, const Matrix& weights) const {
  const Matrix across = between_blocks(step.u, bases_, step.u),
               weighted = between_blocks(step.v, weights, step.v);
  const Matrix targets = between_blocks(step.u, product(mixed_, weights), step.v);
  const Index us = step.u[0].cols(), vs = step.v[0].cols();
  Matrix normal = Matrix::Zero(step.parameters, step.parameters);
  Vector right = Vector::Zero(step.parameters);
  for (const Step::Cell& b : step.cells) {
    if (b.parameter % 256 == 255) check_interrupt();
    const Index u = b.unit * us + b.u, v = b.unit * vs + b.v;
    right[b.parameter] += targets(u, v);
    for (const Step::Cell& a : step.cells)
      normal(a.parameter, b.parameter) += across(a.unit * us + a.u, u) * weighted(a.unit * vs + a.v, v);
  }
  return {std::move(normal), std::move(right)};
}

// Solves the step and updates the errors' covariance. `on_vectors` gets each U_i P_i.
bool PanelVecm::take(const Step& step, PanelVecmFit& fit, std::vector<Matrix>& on_vectors) const {
  auto [normal, right] = normal_equations(step, fit.weights);
  const auto factor = PositiveDefinite::of(std::move(normal));
  if (!factor) return false;
  const Vector solution = factor->solve(std::move(right));
  on_vectors.assign(units_, Matrix::Zero(size_, step.v[0].cols()));
  for (const Step::Cell& cell : step.cells)
    on_vectors[cell.unit].col(cell.v) += solution[cell.parameter] * step.u[cell.unit].col(cell.u);
  fit.theta.resize(units_);
  for (Index i = 0; i < units_; ++i) fit.theta[i] = on_vectors[i].lazyProduct(step.v[i].transpose());
  const Matrix explained = left_blocks(fit.theta, mixed_);
  const auto errors = PositiveDefinite::of(changes_ - explained - explained.transpose() +
                                           between_blocks(fit.theta, bases_, fit.theta));
  if (!errors) return false;
  fit.weights = errors->inverse();
  fit.path.push_back(gaussian_loglik(double(rows_), units_ * k_, errors->log_determinant()));
  return true;
}

bool PanelVecm::update_loadings(PanelVecmFit& fit, Ties ties) const {
  Matrix turn;  // the same for all units if they are tied
  for (Index i = 0; i < units_; ++i) {
    if (i == 0 || ties == Ties::none) turn = whitening(fit.relations[i]);
    fit.relations[i] = product(fit.relations[i], turn);
  }
  std::vector<Matrix> unused;
  return take(loadings_step(fit.relations), fit, unused);
}

bool PanelVecm::update_vectors(PanelVecmFit& fit, Ties ties) const {
  std::vector<Matrix> found, alpha(units_);
  for (Index i = 0; i < units_; ++i) {
    const Matrix own = whitening(fit.relations[i]);
    alpha[i] = product(cross(fit.theta[i].bottomRows(width_), fit.relations[i]),
                       product(own, Matrix(own.transpose())));
  }
  if (!take(vectors_step(alpha, ties, false), fit, found)) return false;
  for (Index i = 0; i < units_; ++i) fit.relations[i] = found[i].bottomRightCorner(width_, alpha[i].cols());
  return true;
}

// Where a unit's loadings are near zero the steps crawl along a ridge, so every third round tries to go
// further in beta's direction, and keeps that only if it gains.
PanelVecmFit PanelVecm::climb(std::vector<Matrix> relations, Ties ties, const Matrix& weights) const {
  constexpr double kSettled = 0.5e-8;
  const bool has_vectors = relations[0].cols() > 0 && relations[0].cols() < width_;
  PanelVecmFit fit{kNaN, {}, std::move(relations), {}, weights};
  if (!update_loadings(fit, ties)) return fit;
  for (Index round = 1; round < max_rounds_; ++round) {
    check_interrupt();
    const double last = fit.path.back();
    const std::vector<Matrix> before = fit.relations;
    if (has_vectors && !update_vectors(fit, ties)) return fit;
    const std::vector<Matrix> after = fit.relations;
    if (!update_loadings(fit, ties)) return fit;
    if (std::abs(fit.path.back() - last) < kSettled) {
      fit.loglik = fit.path.back();
      return fit;
    }
    for (double stretch = 3; has_vectors && round % 3 == 0 && stretch < 1e6; stretch *= 3) {
      PanelVecmFit trial{kNaN, {}, before, {}, fit.weights};
      for (Index i = 0; i < units_; ++i) trial.relations[i] += stretch * (after[i] - before[i]);
      if (!update_loadings(trial, ties) || !(trial.path[0] > fit.path.back())) break;
      fit.path.push_back(trial.path[0]);
      trial.path = std::move(fit.path);
      fit = std::move(trial);
    }
  }
  return fit;
}

PanelVecmFit PanelVecm::fit(Index rank, Index extra_starts) const {
  if (has_collinear_unit_) return {};
  const Matrix equal =
      changes_.diagonal().cwiseInverse().asDiagonal();  // under which the first step is least squares
  if (rank == k_) return climb(std::vector<Matrix>(units_, identity(width_)), Ties::none, equal);
  std::vector<Matrix> own;
  Sweep sweep;
  for (Index i = 0; i < units_; ++i)
    own.push_back(
        product(long_run_triangle(i), ReducedRank(triangles_[i], width_, k_, sweep).vectors.leftCols(rank)));
  PanelVecmFit best = climb(own, Ties::none, equal);
  for (Index start = 0; start < extra_starts && rank > 0; ++start) {
    RandomStream random(0, std::uint64_t(start));
    std::vector<Matrix> moved = own;
    for (Index i = 0; i < units_; ++i) {
      random.normals(moved[i].data(), moved[i].size());
      moved[i] += own[i];
    }
    if (PanelVecmFit other = climb(std::move(moved), Ties::none, equal); is_better(other, best))
      best = std::move(other);
  }
  return best;
}

PanelVecmFit PanelVecm::fit_common(const PanelVecmFit& free, Ties ties) const {
  PanelVecmFit best;
  for (Index source = 0; source < units_ && !std::isnan(free.loglik); ++source) {
    const Matrix beta = product(invert_triangle(long_run_triangle(source)), free.relations[source]);
    std::vector<Matrix> relations;
    for (Index i = 0; i < units_; ++i) {
      relations.push_back(product(long_run_triangle(i), beta));
      if (ties == Ties::levels && shape_.restricted())
        relations[i].row(0).setZero();  // its least-squares value
    }
    if (PanelVecmFit other = climb(std::move(relations), ties, free.weights); is_better(other, best))
      best = std::move(other);
  }
  return best;
}

void PanelVecm::improve(PanelVecmFit& fit, Index rank, const PanelVecmFit& nested) const {
  if (!(nested.loglik > fit.loglik)) return;
  fit = climb(rank == k_ ? std::vector<Matrix>(units_, identity(width_)) : nested.relations, Ties::none,
              nested.weights);
}

std::vector<Matrix> PanelVecm::coefficients(const PanelVecmFit& fit) const {
  std::vector<Matrix> result;
  for (Index i = 0; i < units_; ++i) {
    const Index count = first_ + width_;
    Matrix on_basis = triangles_[i].topRightCorner(count, k_);
    on_basis.bottomRows(size_) = fit.theta[i];
    result.push_back(product(invert_triangle(triangles_[i].topLeftCorner(count, count)), on_basis));
  }
  return result;
}

// Beta's errors are given alpha, and alpha's are given beta, which is right in large samples.
PanelVecmEstimates PanelVecm::estimates(const PanelVecmFit& fit, Ties ties) const {
  const Index rank = fit.relations[0].cols(), restricted = shape_.restricted();
  PanelVecmEstimates out;
  std::vector<Matrix> relations;
  Sweep sweep;
  for (Index i = 0; i < units_; ++i) {
    const Matrix inverse = invert_triangle(long_run_triangle(i)), beta = product(inverse, fit.relations[i]);
    sweep.reset(rank, rank + width_);
    for (Index j = 0; j < rank + width_; ++j) sweep[j] = beta.row(j < rank ? restricted + j : j - rank);
    sweep.run(rank);
    Matrix normalised(rank, width_);
    for (Index j = 0; j < width_; ++j) sweep.solve(rank, rank + j, normalised.col(j).data());
    normalised.middleCols(restricted, rank) = identity(rank);
    if (sweep.rank() < rank) normalised.setConstant(kNaN);
    out.beta.push_back(normalised.transpose());
    out.alpha.push_back(
        product(inverse, fit.theta[i].bottomRows(width_)).middleRows(restricted, rank).transpose());
    relations.push_back(product(long_run_triangle(i), out.beta[i]));
  }
  const auto errors_of = [&](const Step& step, Index rows, Index first_v) {
    const auto factor = PositiveDefinite::of(normal_equations(step, double(rows_) * fit.weights).first);
    const Vector variances =
        factor ? Vector(factor->inverse().diagonal()) : Vector::Constant(step.parameters, kNaN);
    std::vector<Matrix> errors(units_, Matrix::Zero(rows, step.v[0].cols() - first_v));
    for (const Step::Cell& cell : step.cells) {
      if (cell.u >= lags_)
        errors[cell.unit](cell.u - lags_, cell.v - first_v) = std::sqrt(variances[cell.parameter]);
    }
    return errors;
  };
  out.beta_errors = errors_of(vectors_step(out.alpha, ties, true), width_, k_);
  for (const Matrix& errors : errors_of(loadings_step(relations), rank, 0))
    out.alpha_errors.push_back(errors.transpose());
  return out;
}

Outcome groen_kleibergen(const SeriesPanel& panel, VecmShape shape, Index rank, Ties ties, Index extra_starts,
                         Index max_rounds, bool keeps_details) {
  require(rank >= 0 && rank < panel.variables() && (rank > 0 || ties == Ties::none),
          "the rank is out of range");
  const PanelVecm model(panel, shape, max_rounds);
  PanelVecmFit free = model.fit(rank, extra_starts), full = model.fit(panel.variables(), 0), common;
  if (ties != Ties::none) common = model.fit_common(free, ties);
  model.improve(free, rank, common);
  model.improve(full, panel.variables(), free);
  Outcome out{{{"loglik", free.loglik}, {"loglik_full", full.loglik}}};
  if (ties != Ties::none) out.values.emplace_back("loglik_common", common.loglik);
  if (!keeps_details) return out;
  for (const auto& value : out.values) {
    if (!std::isfinite(value.second)) return out;
  }
  const auto add_details = [&](const PanelVecmFit& fit, Ties own_ties, std::array<const char*, 6> names) {
    const auto [path, coefficients, beta, beta_errors, alpha, alpha_errors] = names;
    const PanelVecmEstimates found = model.estimates(fit, own_ties);
    out.details.emplace_back(path, Eigen::Map<const Vector>(fit.path.data(), Index(fit.path.size())));
    out.details.emplace_back(coefficients, stacked(model.coefficients(fit)));
    out.details.emplace_back(beta, stacked(found.beta));
    out.details.emplace_back(beta_errors, stacked(found.beta_errors));
    out.details.emplace_back(alpha, stacked(found.alpha));
    out.details.emplace_back(alpha_errors, stacked(found.alpha_errors));
  };
  add_details(free, Ties::none, {"path", "coefficients", "beta", "beta_errors", "alpha", "alpha_errors"});
  if (ties != Ties::none)
    add_details(common, ties,
                {"common_path", "common_coefficients", "common_beta", "common_beta_errors", "common_alpha",
                 "common_alpha_errors"});
  return out;
}

}  // namespace panelcraft
