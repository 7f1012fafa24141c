#include "linear/sweep.hpp"

#include <algorithm>

#include "linear/qr.hpp"
#include "simd/kernels.hpp"
#include "support/parallel.hpp"

namespace panelcraft {
namespace {

// Ten times the data's precision, for the errors of the columns that were taken out.
constexpr double kVanished = (10 * kDataPrecision) * (10 * kDataPrecision);

constexpr double kUninterruptedWork = 1e6;

}  // namespace

void Sweep::reset(Index rows, Index columns) {
  require(rows >= 0 && columns >= 0, "a regression has a negative size");
  rows_ = rows, columns_ = columns, regressors_ = 0;
  height_ = ceil_div(rows, simd::kRowMultiple) * simd::kRowMultiple;
  if (height_ * columns > capacity_) {
    storage_ = AlignedBuffer(height_ * columns);
    capacity_ = height_ * columns;  // only now: a Sweep is used again after its allocation has failed
  }
  for (Index j = 0; j < columns; ++j) std::fill(data(j) + rows, data(j) + height_, 0.0);
}

void Sweep::run(Index regressors) {
  regressors_ = regressors;
  triangle_.resize(regressors * columns_);
  floors_.resize(columns_);
  for (Index j = 0; j < columns_; ++j) floors_[j] = kVanished * squares(j);
  const auto sweep = simd::kernels().sweep;
  if (double(height_) * double(columns_) * double(regressors) < kUninterruptedWork)
    return sweep(data(0), columns_, regressors, height_, floors_.data(), triangle_.data());
  std::fill(triangle_.begin(), triangle_.end(), 0.0);
  for (Index j = 0; j < regressors; ++j) {  // the same arithmetic, one regressor at a time
    check_interrupt();
    sweep(data(j), columns_ - j, 1, height_, floors_.data() + j, triangle_.data() + j * columns_ + j);
  }
}

Index Sweep::rank(Index first, Index last) const {
  Index count = 0;
  for (Index i = first; i < last; ++i) count += is_kept(i);
  return count;
}

double Sweep::dot(Index a, Index b) const { return simd::kernels().dot(data(a), data(b), height_); }

double Sweep::explained(Index first, Index last, Index j) const {
  double sum = 0;
  for (Index i = first; i < last; ++i) sum += r(i, j) * r(i, j);
  return sum;
}

void Sweep::solve(Index count, Index j, double* out) const {
  for (Index i = count - 1; i >= 0; --i) {
    double rest = r(i, j);
    for (Index later = i + 1; later < count; ++later) rest -= r(i, later) * out[later];
    out[i] = is_kept(i) ? rest / r(i, i) : 0;
  }
}

}  // namespace panelcraft
