// The lasso, smoothing, resampling and the estimators built on them. The Python tests hold the independent
// values of those that are only recorded here.
#include <cmath>
#include <numeric>

#include "check.hpp"
#include "cointegration/long_run_fits.hpp"
#include "cointegration/vecm.hpp"
#include "cointegration/westerlund.hpp"
#include "control/estimator.hpp"
#include "control/selection.hpp"
#include "resample/wild_scores.hpp"
#include "series/unit_root.hpp"

namespace panelcraft::check {
namespace {

// At the optimum, b is its own gradient step, soft-thresholded.
void check_lasso(Source& source, Index rows, Index columns) {
  const Matrix x = source.values(rows, columns), ones = Matrix::Ones(rows, 1);
  const Matrix slopes = source.values(4, 1), y = times(x.leftCols(4), slopes) + 0.5 * source.values(rows, 1);
  LassoData data;
  data.free = Columns::of(ones), data.x = Columns::of(x), data.y = Columns::of(y), data.weights = {{}, rows};
  data.scale = LassoData::Scale::none;
  LassoRule rule;
  rule.kind = LassoRule::Kind::penalty, rule.value = 0.02;
  const Vector all = fit_lasso(data, rule).at(0).coefficients, b = all.tail(columns);
  Matrix stepped = weighted_cross(x, y - times(x, b) - all[0] * ones);
  for (Index j = 0; j < columns; ++j) {
    const double step = b[j] + stepped(j) / double(rows);
    stepped(j) = std::copysign(std::fmax(std::abs(step) - rule.value, 0), step);
  }
  expect("lasso", b, stepped, 1e-9);
  rule.kind = LassoRule::Kind::cv;
  record("lasso: cross-validated", fit_lasso(data, rule).at(0).coefficients);
}

void check_smoothing(Source& source, Smoothing::Path path) {
  const Index rows = 301;
  const Matrix points = source.values(rows, 2), values = source.values(rows, 1);
  Smoothing smoothing;
  smoothing.bandwidths = Vector::Constant(2, 0.25), smoothing.path = path;
  Matrix wanted(rows, 2);
  const double *x = points.data(), *y = x + rows, *value = values.data();
  for (Index i = 0; i < rows; ++i) {
    double mass = 0, sum = 0;
    for (Index l = 0; l < rows; ++l) {
      const double weight = std::exp(-8 * (std::pow(x[i] - x[l], 2) + std::pow(y[i] - y[l], 2)));
      mass += weight, sum += weight * value[l];
    }
    wanted(i, 0) = mass, wanted(i, 1) = sum;
  }
  expect("kernel_sums", kernel_sums(points, {}, values, std::nullopt, smoothing), wanted);
  const Matrix plane = times(points, source.values(2, 1));
  expect("local_linear", local_linear(points, {}, plane, std::nullopt, smoothing), plane, 1e-10);
}

void check_wild_bootstrap(Source& source) {
  const Index clusters = 500, replications = 400;
  const WildResiduals set{source.values(clusters, 1),
                          source.values(clusters, 1),
                          {source.values(clusters, 1)},
                          source.values(clusters, 1)};
  const Scheme scheme{Scheme::Kind::webb, clusters, 1, 7};
  Matrix wanted(replications, 2);
  Draw draw;
  for (Index r = 0; r < replications; ++r) {
    scheme.fill(r, draw);
    const double* v = draw.multipliers.data();
    const double *own = set.own.data(), *left = set.left[0].data();
    const double refit = std::inner_product(v, v + clusters, set.right.data(), 0.0);
    double squares = 0;
    for (Index g = 0; g < clusters; ++g) squares += std::pow(v[g] * own[g] - left[g] * refit, 2);
    wanted(r, 0) = std::inner_product(v, v + clusters, set.numerators.data(), 0.0), wanted(r, 1) = squares;
  }
  expect("wild bootstrap", replicate(WildScores({set}, false), scheme, replications), wanted);
}

void record_outcome(const std::string& name, const Outcome& found) {
  for (const auto& value : found.values) record(name, Matrix::Constant(1, 1, value.second));
  record(name, found.units.cells);
  for (const auto& detail : found.details) record(name, detail.second);
}

void check_series(Source& source) {
  const Index units = 6, periods = 60;
  SeriesPanel panel{source.values(units * periods, 2), {0}, std::vector<Index>(units, 0)};
  for (Index i = 1; i <= units; ++i) panel.starts.push_back(i * periods);
  for (double* walk = panel.values.data(); walk < panel.values.data() + panel.values.size(); walk += periods)
    std::partial_sum(walk, walk + periods, walk);

  const Vector y = panel.series(0);
  Matrix x(periods - 2, 3), change(periods - 2, 1);
  for (Index t = 2; t < periods; ++t) {
    x(t - 2, 0) = 1, x(t - 2, 1) = y[t - 1] - y[t - 2], x(t - 2, 2) = y[t - 1];
    change(t - 2) = y[t] - y[t - 1];
  }
  const Matrix bread = solve(weighted_cross(x, x), Matrix::Identity(3, 3));
  const Matrix b = times(bread, weighted_cross(x, change)), errors = change - times(x, b);
  const double variance = weighted_cross(errors, errors)(0) / double(x.rows() - 3);
  Sweep sweep;
  expect("fit_adf", fit_adf(y, 1, 1, sweep).t(true), b(2) / std::sqrt(variance * bread(2, 2)), 1e-11);

  UnitRootOptions options;
  options.rule = {LagRule::Kind::aic, std::vector<Index>(units, 2)};
  for (const auto test : {unit_adf, levin_lin_chu, breitung, hadri, cips})
    record_outcome("a unit-root test", test(panel, options));
  const EquationOptions equation{1, {1, 1}, {1, 1}};
  for (const auto test : {pedroni, westerlund, fully_modified, dynamic_ols})
    record_outcome("a cointegrating equation", test(panel, equation));
  record("johansen", rank_statistics(panel, {}).trace);

  const GaussianNull null(panel, true, 0, 0);
  const SeriesDraws draws([&](const SeriesPanel& drawn) { return unit_adf(drawn, options); }, null, {"t_bar"},
                          false);
  record("simulated ADF statistics", replicate(draws, {Scheme::Kind::streams, 1, 1, 7}, 16));
}

void check_control_function(Source& source) {
  const Index units = 6, periods = 60, pool = 5, rows = units * periods;
  Matrix values = source.values(rows, pool + 3);
  ControlPanel panel{values.data(), 1, pool, 1, {0}, {}};
  for (Index i = 0; i < rows; ++i) {
    const double shock = values(i, pool + 1);
    values(i, pool + 1) += 3 * values(i, 1 + i / periods % pool);
    values(i, pool + 2) += values(i, 0) + values(i, pool + 1) + shock;
    panel.positions.push_back(i % periods);
    if ((i + 1) % periods == 0) panel.starts.push_back(i + 1);
  }
  const Instruments instruments = select_instruments(panel, {});
  record("control function", fit_control(panel, instruments, {}).estimates);
}

}  // namespace

void check_methods() {
  Source source(3);
  check_lasso(source, 200, 12);
  check_lasso(source, 24, 40);
  for (const auto path : {Smoothing::Path::dense, Smoothing::Path::tree}) check_smoothing(source, path);
  check_wild_bootstrap(source);
  check_series(source);
  check_control_function(source);
}

}  // namespace panelcraft::check
