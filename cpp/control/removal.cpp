#include "control/removal.hpp"

#include <cmath>

namespace panelcraft {
namespace {

using Method = Removal::Method;

constexpr Index kSpareRows = 2;
constexpr double kPruning = 1e-12;

Matrix standardised(const Matrix& controls) {
  return controls *
         (controls.colwise().norm() / std::sqrt(double(controls.rows()))).cwiseInverse().asDiagonal();
}

// Column d * degree + i is u_d^(i + 1).
Matrix powers_of(const Matrix& u, Index degree) {
  Matrix powers(u.rows(), u.cols() * degree);
  for (Index j = 0; j < powers.cols(); ++j) {
    powers.col(j) = u.col(j / degree);
    if (j % degree) powers.col(j).array() *= powers.col(j - 1).array();
  }
  return powers;
}

Matrix triangle_of(const Matrix& values, Sweep& scratch) {
  scratch.reset(values.rows(), values.cols());
  for (Index j = 0; j < values.cols(); ++j) scratch[j] = values.col(j);
  scratch.run(values.cols());
  return scratch.triangle();
}

// Its columns after the first `regressors`; exactly zero where they are spanned.
Matrix residuals_of(Sweep& sweep, Index regressors) {
  sweep.run(regressors);
  Matrix result(sweep.rows(), sweep.columns() - regressors);
  for (Index j = 0; j < result.cols(); ++j)
    result.col(j) = sweep[regressors + j] * double(!sweep.vanishes(regressors + j));
  return result;
}

Matrix net_of_series(const ControlPanel& panel, const Segment& segment, const Matrix& powers, Sweep& sweep) {
  const Index count = 1 + powers.cols();
  sweep.reset(segment.size(), count + panel.slopes() + 1);
  sweep[0].setOnes();
  for (Index j = 1; j < count; ++j) sweep[j] = powers.col(j - 1);
  for (Index j = count; j < sweep.columns(); ++j) segment.gather(panel.structural(j - count), sweep.data(j));
  return residuals_of(sweep, count);
}

Matrix net_of_differenced(const ControlPanel& panel, const Segment& segment,
                          const std::vector<Segment::Pair>& pairs, const Matrix& powers, Sweep& sweep) {
  const Index count = powers.cols();
  sweep.reset(Index(pairs.size()), count + panel.slopes() + 1);
  for (Index j = 0; j < count; ++j) {
    for (Index t = 0; t < sweep.rows(); ++t)
      sweep[j][t] = powers(pairs[t].later, j) - powers(pairs[t].earlier, j);
  }
  for (Index j = count; j < sweep.columns(); ++j)
    segment.gather_differences(pairs, panel.structural(j - count), sweep.data(j));
  return residuals_of(sweep, count);
}

Matrix sums(const Points& points, const Vector& weights, const Matrix& values, Shape shape, double bandwidth,
            bool leaves_one_out) {
  return kernel_sums(points, weights, values, std::nullopt,
                     {shape, Vector::Constant(points.cols(), bandwidth), kPruning, leaves_one_out});
}

Vector density(const Points& points, Shape shape, double bandwidth) {
  const double volume = std::pow(kernel_mass(shape) * bandwidth, double(points.cols()));
  return sums(points, {}, Matrix(points.rows(), 0), shape, bandwidth, false) /
         (volume * double(points.rows()));
}

}  // namespace

Matrix remove_controls(const ControlPanel& panel, const Segment& segment, const Matrix& controls,
                       const Removal& removal, Sweep& scratch, RowDetails* details) {
  const Index p = panel.endogenous;
  const bool is_penner = removal.method == Method::penner;
  const Matrix u = standardised(controls), powers = powers_of(u, is_penner ? 0 : removal.degree);
  if (removal.method == Method::series) {
    return segment.size() < 1 + powers.cols() + kSpareRows
               ? Matrix()
               : triangle_of(net_of_series(panel, segment, powers, scratch), scratch);
  }
  const auto pairs = segment.pairs(removal.lag);
  const Index n = Index(pairs.size());
  if (n < powers.cols() + kSpareRows) return {};
  const Matrix changes = net_of_differenced(panel, segment, pairs, powers, scratch);
  Matrix points(n, 2 * p);  // each control now, then a lag earlier
  for (Index j = 0; j < 2 * p; ++j) {
    for (Index t = 0; t < n; ++t) points(t, j) = u(j % 2 ? pairs[t].earlier : pairs[t].later, j / 2);
  }
  const auto or_default = [&](double given, double power) {
    return given > 0 ? given : removal.bandwidth_factor * std::pow(double(n), power);
  };
  const double h = or_default(removal.density_bandwidth, -1 / (2.0 * double(p) + 4)),
               b = or_default(removal.bandwidth, -1.0 / 6);

  Matrix marginals(n, p);
  for (Index d = 0; d < p && (is_penner || p > 1); ++d)
    marginals.col(d) = density(points.middleCols(2 * d, 2), removal.shape, h);
  Vector ratios = Vector::Ones(n);
  if (p > 1) ratios = marginals.rowwise().prod().cwiseQuotient(density(points, removal.shape, h));

  Matrix rest = changes;
  Vector kept = Vector::Ones(n);
  for (Index d = 0; d < p; ++d) {
    const Matrix near =
        sums(points.middleCols(2 * d, 2), is_penner ? ratios.cwiseQuotient(marginals.col(d)) : ratios,
             changes, removal.shape, b, true);
    const double volume = std::pow(kernel_mass(removal.shape) * b, 2) * double(n);
    for (Index t = 0; t < n; ++t) {
      const double total = is_penner ? volume : near(t, 0);
      if (total > 0) {
        rest.row(t) -= near.row(t).tail(rest.cols()) / total;
      } else {
        kept[t] = 0;
      }
    }
  }
  for (Index t = 0; t < n && details; ++t) {
    const Code row = segment.rows[pairs[t].later];
    details->ratios[row] = ratios[t], details->trimmed[row] = 1 - kept[t];
  }
  return triangle_of(ratios.cwiseSqrt().cwiseProduct(kept).asDiagonal() * rest, scratch);
}

Matrix fit_control_functions(const Matrix& controls, const Vector& errors, const Removal& removal,
                             Sweep& scratch) {
  const Matrix u = standardised(controls), powers = powers_of(u, removal.degree);
  const Index count = 1 + powers.cols();
  scratch.reset(u.rows(), count + 1);
  scratch[0].setOnes(), scratch[count] = errors;
  for (Index j = 1; j < count; ++j) scratch[j] = powers.col(j - 1);
  scratch.run(count);
  Vector slopes(count);
  scratch.solve(count, count, slopes.data());
  Matrix fitted(u.rows(), u.cols()), rest = scratch[count];
  const double bandwidth = 1.06 * removal.bandwidth_factor * std::pow(double(u.rows()), -0.2);
  for (Index d = 0; d < u.cols(); ++d) {
    fitted.col(d) = powers.middleCols(d * removal.degree, removal.degree) *
                    slopes.segment(1 + d * removal.degree, removal.degree);
    if (removal.method == Method::series) continue;
    const Matrix near = sums(u.col(d), {}, rest, removal.shape, bandwidth, false);
    fitted.col(d) += near.col(1).cwiseQuotient(near.col(0)), rest -= near.col(1).cwiseQuotient(near.col(0));
  }
  return fitted.rowwise() - fitted.colwise().mean();
}

}  // namespace panelcraft
