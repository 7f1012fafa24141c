#include "absorb/reduced_system.hpp"

#include <algorithm>
#include <cmath>

#include "support/parallel.hpp"

namespace panelcraft {
namespace {

using simd::kLanes;
using Lanes = Eigen::Array<double, 1, Eigen::Dynamic>;  // one value per column of a table

// Rounding can leave the right side slightly outside the range of the singular S. Conjugate gradients then
// reach that floor and diverge. A column that got this close keeps its best iterate when it turns back.
constexpr double kAcceptable = 1e-10;
constexpr double kTurnedBack = 100;
// A start may be this much longer than its column, before its rounding would show in the answer.
constexpr double kLongestStart = 1000;

constexpr Index kFewRows = 20'000;
constexpr Index kFewColumns = 300;

constexpr int kFirstReview = 2;          // iterations; each later review comes at twice the last
constexpr double kQuickIterations = 20;  // a forecast below this is not worth forming S for
constexpr double kWorkPerRow = 400;      // multiplications that the first review may spend, as some 50 passes
constexpr Index kMostEntries =
    25'000'000;  // of S, however long iterating has taken; its factor may have twice that

Index first_entry_limit(Index rows) { return std::min<Index>(2'000'000 + rows, INT32_MAX / 16); }

Lanes column_dots(const RowMatrix& a, const RowMatrix& b) {
  Lanes sums = Lanes::Zero(a.cols());
  for (Index i = 0; i < a.rows(); ++i) sums += a.row(i).array() * b.row(i).array();
  return sums;
}

Vector inverse_where(const Vector& values, const Vector& floor) {
  return (values.array() > floor.array()).select(values.cwiseInverse(), 0.0);
}

}  // namespace

Reduction Reduction::of(const GroupedRows& rows) {
  // What an earlier attempt learnt: the work of forming S, and a number of entries that it exceeds.
  auto form = [&rows, needed = 0.0, exceeded = Index{0}](double work, Index max_entries) mutable {
    std::optional<SparseMatrix> lower;
    if (needed > work || exceeded >= max_entries) return lower;
    const SchurTerms terms(rows);
    if ((needed = terms.work()) > work) return lower;
    lower = terms.lower(max_entries);
    if (!lower) exceeded = max_entries;
    return lower;
  };
  const auto multiply = [&rows](const RowMatrix& b) { return rows.image(nullptr, b.data(), b.cols()); };
  return {rows.rows(), rows.size(), rows.other_norms(), multiply, form};
}

ReducedSystem::ReducedSystem(Reduction reduction, bool is_two_plain)
    : reduction_(std::move(reduction)),
      inverse_diagonal_(inverse_where(reduction_.norms, Vector::Zero(reduction_.norms.size()))) {
  const bool few_rows = rows() <= kFewRows, few_columns = reduction_.minor_columns <= kFewColumns;
  if (is_two_plain) {
    if (few_rows && few_columns) strengthen(kExactRankWork / 100);
  } else if (few_rows || few_columns) {
    strengthen(kExactRankWork + 100.0 * double(rows()));
  }
}

ReducedSystem::ReducedSystem(Reduction reduction, const ReducedSystem& earlier)
    : reduction_(std::move(reduction)),
      inverse_diagonal_(inverse_where(reduction_.norms, Vector::Zero(reduction_.norms.size()))) {
  if (!earlier.lower_ || !form(kInfinity, earlier.lower_->nonZeros())) return;
  factor_.emplace(*lower_, earlier.factor_ ? &earlier.factor_->pattern() : nullptr);
  if (!earlier.is_factorized_) return;
  factor_->factorize(reduction_.norms);
  is_factorized_ = true;
}

bool ReducedSystem::form(double work, Index max_entries) {
  std::optional<SparseMatrix> lower = reduction_.form(work, max_entries);
  if (!lower) return false;
  inverse_diagonal_ = inverse_where(lower->diagonal(), 1e-13 * reduction_.norms);
  lower_.emplace().swap(*lower);
  return true;
}

bool ReducedSystem::strengthen(double work) { return strengthen(work, first_entry_limit(rows())); }

bool ReducedSystem::strengthen(double work, Index max_entries) {
  if (is_factorized_) return false;
  const bool was_formed = lower_.has_value();
  if (!was_formed && !form(work, max_entries)) return false;
  if (!factor_) factor_.emplace(*lower_);
  if (factor_->work() > work || factor_->entries() > 2 * max_entries) return !was_formed;
  factor_->factorize(reduction_.norms);
  return is_factorized_ = true;
}

RowMatrix ReducedSystem::multiply(const RowMatrix& b) const {
  if (!lower_) return reduction_.multiply(b);
  using Slice = Eigen::Matrix<double, Eigen::Dynamic, kLanes, Eigen::RowMajor>;
  RowMatrix product(b.rows(), b.cols());
  Team(b.cols() / kLanes, 2.0 * double(lower_->nonZeros() * b.cols())).run([&](Index task, int) {
    const Slice in = b.middleCols<kLanes>(task * kLanes);
    Slice out = Slice::Zero(b.rows(), kLanes);
    for (Index j = 0; j < b.rows(); ++j) {
      SparseMatrix::InnerIterator entry(*lower_, j);  // the diagonal comes first
      Eigen::RowVector4d sum = entry.value() * in.row(j);
      for (++entry; entry; ++entry) {
        sum += entry.value() * in.row(entry.index());
        out.row(entry.index()) += entry.value() * in.row(j);
      }
      out.row(j) += sum;
    }
    product.middleCols<kLanes>(task * kLanes) = out;
  });
  return product;
}

RowMatrix ReducedSystem::precondition(const RowMatrix& residual) const {
  if (is_factorized_) return factor_->solve(residual);
  return inverse_diagonal_.asDiagonal() * residual;
}

// Moves x from zero to `start`, in the columns where that is nearer to the solution.
void ReducedSystem::take_start(const RowMatrix& start, const Vector& squares, RowMatrix& x,
                               RowMatrix& residual) const {
  const RowMatrix left = residual - multiply(start);
  const Lanes before = column_dots(residual, precondition(residual));
  const Lanes after = column_dots(left, precondition(left));
  const Lanes lengths = column_dots(start, reduction_.norms.asDiagonal() * start).sqrt();
  for (Index j = 0; j < squares.size(); ++j) {
    if (after[j] < before[j] && lengths[j] <= kLongestStart * std::sqrt(squares[j])) {
      x.col(j) = start.col(j);
      residual.col(j) = left.col(j);
    }
  }
}

RowMatrix ReducedSystem::solve(const RowMatrix& right, const Vector& squares, const RowMatrix* start,
                               const SolveOptions& options, SolveReport& report) {
  const double tolerance = options.tolerance;
  const double acceptable = std::max(tolerance, kAcceptable);
  const Index width = right.cols();
  Lanes scale = Lanes::Zero(width);
  scale.head(squares.size()) = squares.transpose().cwiseSqrt();
  const auto relative = [&](const Lanes& energy) -> Lanes {
    return (scale > 0).select(energy.max(0.0).sqrt() / scale, 0.0);
  };

  RowMatrix x = RowMatrix::Zero(right.rows(), width), best_x = x, residual = right, direction;
  Lanes energy, best, current;  // energy = r'M^-1 r; the others are relative residuals
  const auto restart = [&] {
    direction = precondition(residual);
    energy = column_dots(residual, direction);
    best = current = relative(energy);
    best_x = x;
  };
  if (start) take_start(*start, squares, x, residual);
  restart();
  double work = kWorkPerRow * double(rows()) + 5e7, last_rate = 1;
  Index max_entries = first_entry_limit(rows());
  Eigen::Array<bool, 1, Eigen::Dynamic> done = best <= tolerance;
  report = {};
  for (int review = kFirstReview; !done.all() && report.iterations < options.max_iterations;
       ++report.iterations) {
    check_interrupt();
    if (report.iterations == review) {
      const bool quick = current.maxCoeff() * std::pow(last_rate, kQuickIterations) <= tolerance;
      if (!quick && strengthen(work, max_entries)) {
        residual = right - multiply(x);
        restart();
        done = best <= tolerance;
      }
      review *= 2;
      if (review > 32) {
        work *= 2;
        max_entries = std::max(max_entries, std::min(2 * max_entries, kMostEntries));
      }
    }
    const RowMatrix image = multiply(direction);
    const Lanes curvature = column_dots(direction, image);
    done = done || !(curvature > 0);
    const Eigen::RowVectorXd step = done.select(0.0, energy / curvature);
    x += direction * step.asDiagonal();
    residual -= image * step.asDiagonal();
    const RowMatrix preconditioned = precondition(residual);
    const Lanes next_energy = column_dots(residual, preconditioned);
    const Eigen::RowVectorXd carry = done.select(0.0, next_energy / energy);
    direction = preconditioned + direction * carry.asDiagonal();
    energy = next_energy;
    last_rate = relative(energy).maxCoeff() / current.maxCoeff();
    current = relative(energy);
    for (Index j = 0; j < width; ++j) {
      if (current[j] < best[j]) {
        best[j] = current[j];
        if (best[j] <= acceptable) best_x.col(j) = x.col(j);
      }
      done[j] =
          done[j] || best[j] <= tolerance || (best[j] <= acceptable && current[j] > kTurnedBack * best[j]);
    }
  }
  report.relative_residual = best.maxCoeff();
  report.converged = done.all() && (best <= acceptable).all();
  // The error is the residual times at most sqrt(condition number), which the iteration count tracks.
  const double amplification = 10.0 * std::max(report.iterations, 10);
  report.error = (amplification * best.max(tolerance) * scale).head(squares.size()).transpose();
  return best_x;
}

}  // namespace panelcraft
