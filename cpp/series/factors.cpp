#include "series/factors.hpp"

#include <cmath>

#include "linear/qr.hpp"
#include "resample/random.hpp"
#include "support/parallel.hpp"

namespace panelcraft {
namespace {

constexpr Index kDenseSize = 300;  // up to which all principal components are found

Matrix cumulated(const Matrix& changes) {
  Matrix levels = Matrix::Zero(changes.rows() + 1, changes.cols());
  for (Index j = 0; j < changes.cols(); ++j) {
    for (Index t = 0; t < changes.rows(); ++t) levels(t + 1, j) = levels(t, j) + changes(t, j);
  }
  return levels;
}

// The `count` largest eigenpairs of A'A by Lanczos's method, which never forms that matrix. One more value
// follows them: the sum of all the rest.
Spectrum leading_spectrum(const Matrix& a, Index count) {
  constexpr double kSettled = 1e-14;
  const Index size = a.cols();
  const double trace = a.squaredNorm();
  RandomStream random(0, 0);
  std::vector<Vector> basis;
  std::vector<double> diagonal, beside;
  Vector next(size);
  const auto orthogonalise = [&] {
    for (int pass = 0; pass < 2; ++pass) {
      for (const Vector& earlier : basis) next -= earlier.dot(next) * earlier;
    }
  };
  for (Index steps = 1, due = count + 10;; ++steps) {
    check_interrupt();
    if (beside.empty() || beside.back() == 0) {  // at the start, or when the basis spans an invariant space
      random.normals(next.data(), size);
      orthogonalise();
    }
    basis.push_back(next.normalized());
    next = a.transpose() * (a * basis.back());
    diagonal.push_back(basis.back().dot(next));
    orthogonalise();
    beside.push_back(next.norm() > kSettled * trace ? next.norm() : 0);
    if (steps < std::min(due, size)) continue;
    due += due / 2;
    Matrix band = Eigen::Map<const Vector>(diagonal.data(), steps).asDiagonal();
    for (Index j = 1; j < steps; ++j) band(j, j - 1) = band(j - 1, j) = beside[j - 1];
    const Spectrum small = symmetric_spectrum(band);
    const double error = beside.back() * small.vectors.row(steps - 1).head(count).norm();
    if (steps < size && error > kSettled * small.values[0]) continue;
    Spectrum found{small.values.head(count + 1), Matrix::Zero(size, count)};
    found.values[count] = trace - small.values.head(count).sum();
    for (Index j = 0; j < steps; ++j) found.vectors += basis[j] * small.vectors.row(j).head(count);
    return found;
  }
}

Index ic2_factors(const Vector& eigenvalues, Index rows, Index units, Index most) {
  const double price = double(units + rows) / double(units * rows) * std::log(double(std::min(units, rows)));
  const auto score = [&](Index r) {
    return std::log(eigenvalues.tail(eigenvalues.size() - r).cwiseMax(0).sum()) + double(r) * price;
  };
  Index best = 0;
  for (Index r = 1; r <= most; ++r) best = score(r) < score(best) ? r : best;
  return best;
}

// The idiosyncratic parts and the factors, both cumulated from zero. A unit with nothing of its own is all
// zeros.
std::pair<Matrix, Matrix> split(const SeriesPanel& panel, const UnitRootOptions& options) {
  panel.require_balance();
  Matrix x = column_differences(panel.wide());
  const Index rows = x.rows(), most = options.factors < 0 ? options.max_factors : options.factors;
  require(most >= 0 && most < std::min(rows, x.cols()), "there are too many factors");
  for (Index i = 0; i < x.cols(); ++i) {
    const Vector own = detrended(x.col(i), options.trend == 2);
    x.col(i) = own * (own.norm() > 1e-10 * x.col(i).norm() ? std::sqrt(double(rows)) / own.norm() : 0);
  }
  if (most == 0) return {cumulated(x), Matrix(rows + 1, 0)};
  const bool is_wide = x.cols() > rows;
  const Matrix tall = is_wide ? Matrix(x.transpose()) : x;
  const Spectrum spectrum =
      tall.cols() > kDenseSize ? leading_spectrum(tall, most) : symmetric_spectrum(cross(tall, tall));
  const Index count = options.factors < 0 ? ic2_factors(spectrum.values, rows, x.cols(), most) : most;
  Matrix loadings = spectrum.vectors.leftCols(count);
  if (is_wide) loadings = product(tall, loadings).colwise().normalized();
  for (Index f = 0; f < count; ++f) loadings.col(f) *= loadings.col(f).sum() < 0 ? -1 : 1;
  const Matrix factors = product(x, loadings);
  x -= product(factors, Matrix(loadings.transpose()));
  for (Index i = 0; i < x.cols(); ++i) x.col(i) *= x.col(i).squaredNorm() > 1e-16 * double(rows);
  return {cumulated(x), cumulated(factors)};
}

Outcome after_factors(const SeriesPanel& panel, UnitRootOptions options, Index tested_trend,
                      decltype(&chang) test) {
  auto [own, factors] = split(panel, options);
  options.trend = tested_trend;
  Outcome found = test(panel.with_wide(own), options);
  found.values.emplace_back("n_factors", double(factors.cols()));
  found.details.emplace_back("tested", own.reshaped());
  found.details.emplace_back("factors", std::move(factors));
  return found;
}

double mq_statistic(const Matrix& y, Index bandwidth, Sweep& sweep) {
  const Index n = y.rows() - 1, h = y.cols();
  sweep.reset(n, 2 * h);
  for (Index j = 0; j < h; ++j) {
    sweep[j] = y.col(j).head(n);
    sweep[h + j] = y.col(j).tail(n);
  }
  sweep.run(h);
  if (sweep.rank() < h) return kNaN;
  Matrix errors(n, h);
  for (Index j = 0; j < h; ++j) errors.col(j) = sweep[h + j];
  const LongRun long_run(errors, bandwidth);
  const Matrix half =
      cross(y.topRows(n), y.bottomRows(n)) - double(n) * (long_run.one_sided - long_run.short_run);
  const Matrix whitening = invert_triangle(sweep.triangle().leftCols(h));
  return double(n + 1) *
         (symmetric_spectrum(cross(whitening, product(Matrix(half + half.transpose()), whitening)))
                  .values[h - 1] /
              2 -
          1);
}

}  // namespace

Outcome panic(const SeriesPanel& panel, const UnitRootOptions& options) {
  return after_factors(panel, options, 0, unit_adf);
}

Outcome chang_after_factors(const SeriesPanel& panel, const UnitRootOptions& options) {
  return after_factors(panel, options, options.trend, chang);
}

Outcome chang_after_whitening(const SeriesPanel& panel, const UnitRootOptions& options) {
  panel.require_balance();
  const Index constant = options.trend == 2, changes = panel.length(0) - 1;
  std::vector<Index> lags(panel.units());
  for_units(panel, 100, [&](Index i, Sweep& sweep) {
    lags[i] = options.rule.choose(panel.series(i), i, options.trend, options.dfcor, sweep);
  });
  const Index n = changes - *std::max_element(lags.begin(), lags.end());
  require(n > 0, "a series is too short for its lags");
  Matrix errors(n, panel.units()), scaled = panel.wide(), units = Matrix::Zero(panel.units(), 2);
  for_units(panel, 100, [&](Index i, Sweep& sweep) {
    const Vector dy = differences(panel.series(i));
    const Index count = constant + lags[i];
    sweep.reset(n, count + 1);
    set_deterministic(sweep, constant);
    for (Index j = 0; j <= lags[i]; ++j) sweep[count - j] = dy.segment(changes - n - j, n);
    sweep.run(count);
    const double length = units(i, 0) = sweep.vanishes(count) ? kNaN : std::sqrt(sweep.squares(count));
    errors.col(i) = sweep[count] / length;
    scaled.col(i) /= length;
  });
  const Spectrum spectrum = symmetric_spectrum(cross(errors, errors));
  if (!(spectrum.values[panel.units() - 1] > 1e-10)) return {{{"s_n", kNaN}}, {{"stat", "lags"}, units}};
  const Matrix half = spectrum.vectors * spectrum.values.cwiseSqrt().cwiseInverse().asDiagonal();
  const Matrix whitened = product(product(scaled, half), Matrix(spectrum.vectors.transpose()));
  Outcome found = chang(panel.with_wide(whitened), options);
  found.details.emplace_back("tested", whitened.reshaped());
  return found;
}

Outcome stochastic_trends(const SeriesPanel& panel, const UnitRootOptions& options) {
  Matrix y = panel.values;
  for (Index j = 0; j < y.cols(); ++j)
    y.col(j) = detrended(y.col(j), options.trend) / differences(y.col(j)).norm();
  const Matrix principal = product(y, symmetric_spectrum(cross(y, y)).vectors);
  Sweep sweep;
  Vector values(y.cols());
  for (Index h = 1; h <= y.cols(); ++h)
    values[h - 1] = mq_statistic(principal.leftCols(h), options.bandwidth, sweep);
  return {{{"mq", values.allFinite() ? values[y.cols() - 1] : kNaN}}, {}, {{"by_count", values}}};
}

}  // namespace panelcraft
