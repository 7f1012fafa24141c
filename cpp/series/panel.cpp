#include "series/panel.hpp"

#include <algorithm>
#include <cmath>

#include "simd/kernels.hpp"
#include "support/parallel.hpp"

namespace panelcraft {
namespace {

constexpr Index kLongSeries = 1000;  // shorter ones are too quick to look at the clock for each

// sum_j weight_j sum_t earlier[t - j] later[t] / n, over j = 1..bandwidth
double lagged_products(const double* earlier, const double* later, Index n, Index bandwidth) {
  const auto dot = simd::kernels().dot;
  double sum = 0;
  for (Index j = 1; j <= bandwidth && j < n; ++j) {
    if (j % 32 == 0) check_interrupt();
    sum += (1 - double(j) / double(bandwidth + 1)) * dot(earlier, later + j, n - j);
  }
  return sum / double(n);
}

}  // namespace

Index SeriesPanel::periods() const {
  Index last = 0;
  for (Index i = 0; i < units(); ++i) last = std::max(last, firsts[i] + length(i));
  return last;
}

void SeriesPanel::require_balance() const {
  require(periods() * units() == values.rows(), "the panel must be balanced");
}

Matrix SeriesPanel::period_means() const {
  Matrix means = Matrix::Zero(periods(), variables());
  if (means.rows() * units() == values.rows()) {
    for (Index i = 0; i < units(); ++i) means += unit(i);
    return means / double(units());
  }
  Vector counts = Vector::Zero(means.rows());
  for (Index i = 0; i < units(); ++i) {
    if (firsts[i] == 0) {
      means.row(0) += unit(i).row(0);
      ++counts[0];
    }
    means.middleRows(firsts[i] + 1, length(i) - 1) += column_differences(unit(i));
    counts.segment(firsts[i] + 1, length(i) - 1).array() += 1;
  }
  means = counts.cwiseMax(1).cwiseInverse().asDiagonal() * means;
  for (Index t = 1; t < means.rows(); ++t) means.row(t) += means.row(t - 1);
  return means;
}

SeriesPanel SeriesPanel::demeaned() const {
  const Matrix means = period_means();
  SeriesPanel result = *this;
  for (Index i = 0; i < units(); ++i) {
    result.unit(i) -= means.middleRows(firsts[i], length(i));
    for (Index v = 0; v < variables(); ++v) {  // a series that all units share leaves only rounding
      if (result.unit(i).col(v).norm() <= 1e-13 * unit(i).col(v).norm()) result.unit(i).col(v).setZero();
    }
  }
  return result;
}

double Outcome::value(std::string_view name) const {
  const auto found =
      std::find_if(values.begin(), values.end(), [&](const auto& own) { return own.first == name; });
  require(found != values.end(), "the test has no such value");
  return found->second;
}

Series Outcome::by_unit(std::string_view name) const {
  const auto found = std::find(units.names.begin(), units.names.end(), name);
  require(found != units.names.end(), "the test has no such column");
  return units.cells.col(found - units.names.begin());
}

void for_units(const SeriesPanel& panel, double cost, const std::function<void(Index, Sweep&)>& work) {
  parallel_ranges(panel.units(), 32, cost * double(panel.values.rows() / panel.units()),
                  [&](Index first, Index last) {
                    thread_local Sweep sweep;
                    for (Index i = first; i < last; ++i) {
                      if (panel.length(i) > kLongSeries) check_interrupt();
                      work(i, sweep);
                    }
                  });
}

void set_deterministic(Sweep& sweep, Index trend) {
  if (trend > 0) sweep[0].setOnes();
  for (Index t = 0; t < sweep.rows() && trend > 1; ++t) sweep[1][t] = double(t);
}

Vector detrended(const Series& x, Index trend) {
  Vector result = x.array() - (trend ? x.mean() : 0);
  if (trend < 2) return result;
  const Vector time = Vector::LinSpaced(x.size(), -1, 1);
  return result - time * (time.dot(result) / time.squaredNorm());
}

Matrix column_differences(const MatrixView& x) {
  return x.bottomRows(x.rows() - 1) - x.topRows(x.rows() - 1);
}

LongRun::LongRun(const MatrixView& w, Index bandwidth)
    : short_run(w.cols(), w.cols()), one_sided(w.cols(), w.cols()) {
  for (Index a = 0; a < w.cols(); ++a) {
    for (Index b = 0; b < w.cols(); ++b) {
      short_run(a, b) = simd::kernels().dot(w.col(a).data(), w.col(b).data(), w.rows()) / double(w.rows());
      one_sided(a, b) =
          short_run(a, b) + lagged_products(w.col(a).data(), w.col(b).data(), w.rows(), bandwidth);
    }
  }
}

double long_run_variance(const Series& x, Index bandwidth) {
  return x.squaredNorm() / double(x.size()) + 2 * lagged_products(x.data(), x.data(), x.size(), bandwidth);
}

Index bandwidth_or_default(Index bandwidth, Index periods) {
  return bandwidth >= 0 ? bandwidth : Index(4 * std::pow(double(periods) / 100, 2.0 / 9));
}

double gaussian_loglik(double n, Index equations, double log_determinant) {
  constexpr double kTwoPi = 6.283185307179586;
  return -n / 2 * (double(equations) * (1 + std::log(kTwoPi / n)) + log_determinant);
}

double conditional_variance(const Matrix& covariance) {
  const auto factor = PositiveDefinite::of(covariance.reverse());
  return factor ? std::pow(factor->upper()(covariance.rows() - 1, covariance.rows() - 1), 2) : kNaN;
}

}  // namespace panelcraft
