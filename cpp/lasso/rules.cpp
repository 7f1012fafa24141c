#include "lasso/rules.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "simd/kernels.hpp"
#include "support/normal.hpp"
#include "support/parallel.hpp"

namespace panelcraft {
namespace {

using Kind = LassoRule::Kind;

constexpr double kSmallestShare = 1e-12;  // of the largest penalty, or of the response's sum of squares
constexpr Index kGridSteps = 100;
constexpr Index kExactKnots = 100;  // beyond this support size, a criterion is scored on a grid

Vector in_data_units(const LassoProblem& problem, Index response, const Vector& on_unit_columns) {
  const Vector penalised = on_unit_columns.cwiseProduct(problem.inverse_lengths());
  Vector result(problem.data().free.size() + problem.size());
  result << problem.free_coefficients(response, penalised), penalised;
  return result;
}

// The norm is piecewise linear in the penalty, so Newton's method ends exactly; bisection guards it.
void meet_bound(LassoSolver& solver, double bound) {
  double high = solver.largest_penalty(), low = high;
  while (solver.norm() < bound) {
    if (low <= kSmallestShare * solver.largest_penalty()) return;
    high = low;
    solver.solve(low *= 0.7);
  }
  for (int step = 0;
       step < 200 && std::abs(solver.norm() - bound) > 1e-13 * bound && high - low > 1e-15 * high; ++step) {
    (solver.norm() > bound ? low : high) = solver.penalty();
    const double guess = solver.penalty() + (solver.norm() - bound) / solver.norm_slope();
    solver.solve(guess > low && guess < high ? guess : (low + high) / 2);
  }
}

// Each support on the path is scored by its least-squares refit, and stands for the lowest penalty that gives
// it.
void minimise_criterion(LassoSolver& solver, const LassoProblem& problem, Index response, bool is_extended,
                        LassoFit& fit) {
  const double n = problem.observations(), floor = kSmallestShare * problem.response_squares(response);
  const double price = std::log(n) + (is_extended ? 2 * std::log(double(problem.size())) : 0);
  const auto score = [&](double penalty) {
    const double size = double(solver.support().size());
    fit.tried.push_back(
        {penalty, size, n * std::log(std::max(solver.refitted_rss(), floor) / n) + size * price});
  };
  constexpr double kInside = 1e-7;
  double knot = solver.largest_penalty(), nudge = kInside;
  score(knot);
  bool is_capped = false;
  while (knot > kSmallestShare * solver.largest_penalty()) {
    const std::size_t before = solver.support().size();
    solver.solve(knot * (1 - nudge));
    const Index size = Index(solver.support().size());
    if ((is_capped = double(size) > n / 4)) break;
    nudge = size > kExactKnots ? 0.03 : std::size_t(size) == before ? std::min(10 * nudge, 0.03) : kInside;
    knot = solver.next_knot();
    score(std::min(solver.penalty(), knot * (1 + kInside)));
  }
  const auto best =
      std::min_element(fit.tried.begin(), fit.tried.end(), [](auto& a, auto& b) { return a[2] < b[2]; });
  fit.is_at_limit = is_capped && (*best)[1] + 1 > n / 4;
  solver.solve((*best)[0]);
}

// Belloni, Chen, Chernozhukov and Hansen (2012): the penalty is 1.1 Phi^-1(1 - g / 2p) / sqrt(n), g = 0.1 /
// log max(p, n), and scale_j^2 is the mean of (x_j e)^2, with e from the last refit. The first e is from the
// five best single columns.
class Plugin {
 public:
  Plugin(const LassoProblem& problem, Index response)
      : problem_(problem), response_(response), column_(problem.height()) {}

  double penalty() const {
    const double n = problem_.observations(), p = double(problem_.size());
    return -1.1 * normal_quantile(0.1 / std::log(std::max({p, n, 3.0})) / (2 * p)) / std::sqrt(n);
  }

  Vector settled_costs(const LassoLimits& limits) {
    std::vector<Index> support(problem_.size());
    std::iota(support.begin(), support.end(), 0);
    const auto correlations = problem_.correlations(response_);
    std::stable_sort(support.begin(), support.end(),
                     [&](Index a, Index b) { return std::abs(correlations[a]) > std::abs(correlations[b]); });
    support.resize(std::min({Index(5), problem_.size(), problem_.data().rows() / 4}));
    Vector costs;
    for (int round = 0; round < 15; ++round) {
      LassoSolver solver(problem_, response_, costs = costs_after(support), limits);
      solver.solve(penalty());
      if (std::is_permutation(support.begin(), support.end(), solver.support().begin(),
                              solver.support().end()))
        break;
      support = solver.support();
    }
    return costs;
  }

 private:
  Vector costs_after(const std::vector<Index>& support) {
    const LassoData& data = problem_.data();
    const Index size = Index(support.size()), rows = data.rows();
    refit_.reset(rows, size + 1);
    for (Index a = 0; a < size; ++a) problem_.write_unit_column(support[a], refit_.data(a));
    std::copy_n(problem_.response(response_), rows, refit_.data(size));
    refit_.run(size);
    Vector errors = refit_[size];
    for (Index i = 0; i < rows && data.weights_are_counts; ++i) errors[i] /= std::sqrt(data.weights[0][i]);
    const double floor =
        1e-6 * std::sqrt(problem_.response_squares(response_) / double(rows));  // for an exact fit
    Vector costs(problem_.size());
    for (Index j = 0; j < costs.size(); ++j) {
      if (j % 64 == 63) check_interrupt();
      problem_.write_unit_column(j, column_.data());
      costs[j] = std::sqrt(problem_.observations()) *
                 std::max(floor, column_.head(rows).cwiseProduct(errors).norm());
    }
    return data.penalty_weights.size() ? costs.cwiseProduct(data.penalty_weights) : costs;
  }

  const LassoProblem& problem_;
  Index response_;
  Vector column_;
  Sweep refit_;
};

// Fills each fit's `tried` with a grid of penalties, their mean support sizes, and the mean squared errors
// out of fold.
void cross_validate(const LassoProblem& whole, const LassoRule& rule, std::vector<Code> fold,
                    std::vector<LassoFit>& fits) {
  const LassoData& data = whole.data();
  const Index rows = data.rows(), free = data.free.size();
  for (Index i = Index(fold.size()); i < rows; ++i) fold.push_back(Code(rule.folds * i / rows));
  const double ratio = rows < whole.size() ? 1e-2 : 1e-4;
  for (Index k = 0; k < data.y.size(); ++k) {
    const double largest = LassoSolver(whole, k, whole.costs(), rule.limits).largest_penalty();
    for (Index step = 0; step < kGridSteps; ++step)
      fits[k].tried.push_back({largest * std::pow(ratio, double(step) / (kGridSteps - 1)), 0, 0});
  }
  std::vector<Code> labels = fold;
  std::sort(labels.begin(), labels.end());
  labels.erase(std::unique(labels.begin(), labels.end()), labels.end());
  for (const Code label : labels) {
    std::vector<Code> in, out;
    for (Index i = 0; i < rows; ++i) (fold[i] == label ? out : in).push_back(Code(i));
    if (in.empty()) continue;
    Selections selections;
    const LassoProblem training(data.at(in, selections));
    const LassoData held = data.at(out, selections);
    Matrix regressors(held.rows(), free + whole.size());
    Vector weights = Vector::Ones(held.rows());
    for (Index j = 0; j < regressors.cols(); ++j) {
      if (j % 64 == 63) check_interrupt();
      for (Index i = 0; i < held.rows(); ++i)
        regressors(i, j) = (j < free ? held.free[j] : held.x[j - free])[i];
    }
    for (Index i = 0; i < held.rows() && held.weights.size(); ++i) weights[i] = held.weights[0][i];
    Team(data.y.size(), 1e3 * double(data.y.size() * regressors.size())).run([&](Index k, int) {
      LassoSolver solver(training, k, training.costs(), rule.limits);
      Vector errors(held.rows());
      for (auto& [penalty, size, score] : fits[k].tried) {
        solver.solve(penalty);
        const Vector b = in_data_units(training, k, solver.coefficients());
        for (Index i = 0; i < held.rows(); ++i) errors[i] = held.y[k][i];
        for (Index j = 0; j < b.size(); ++j) {
          if (b[j] != 0) errors -= b[j] * regressors.col(j);
        }
        size += double(solver.support().size()) / double(labels.size());
        score += errors.cwiseAbs2().dot(weights) / whole.total_weight();
      }
    });
  }
}

void fit_response(const LassoProblem& problem, Index response, const LassoRule& rule, LassoFit& fit) {
  const bool is_plugin =
      rule.kind == Kind::plugin && problem.size() && problem.response_squares(response) > 0;
  const Vector costs = is_plugin ? Plugin(problem, response).settled_costs(rule.limits) : problem.costs();
  LassoSolver solver(problem, response, costs, rule.limits);
  if (rule.kind == Kind::penalty) {
    solver.solve(rule.value);
  } else if (rule.kind == Kind::l1_bound) {
    meet_bound(solver, rule.value);
  } else if (rule.kind == Kind::cv) {
    const auto best =
        std::min_element(fit.tried.begin(), fit.tried.end(), [](auto& a, auto& b) { return a[2] < b[2]; });
    fit.is_at_limit = best + 1 == fit.tried.end() && problem.data().rows() < problem.size();
    solver.solve((*best)[0]);
  } else if (is_plugin) {
    solver.solve(Plugin(problem, response).penalty());
  } else if (solver.largest_penalty() > 0) {
    minimise_criterion(solver, problem, response, rule.kind == Kind::ebic, fit);
  }
  fit.penalty = solver.penalty(), fit.gap = solver.gap();
  fit.coefficients = in_data_units(problem, response, solver.coefficients());
  fit.refitted = in_data_units(problem, response, solver.refitted());
  const auto inverses = problem.inverse_lengths().array();
  fit.scales = (inverses > 0).select(costs.array() / inverses / problem.total_weight(), 0);
}

}  // namespace

std::vector<LassoFit> fit_lasso(const LassoData& data, const LassoRule& rule, std::vector<Code> fold) {
  require(rule.value >= 0 && rule.folds >= 2 && (fold.empty() || Index(fold.size()) == data.rows()),
          "the lasso's rule is out of range");
  const LassoProblem problem(data);
  std::vector<LassoFit> fits(data.y.size());
  if (rule.kind == Kind::cv) cross_validate(problem, rule, std::move(fold), fits);
  Team(data.y.size(), 200.0 * double(data.y.size() * problem.size() * problem.kept_height()))
      .run([&](Index k, int) { fit_response(problem, k, rule, fits[k]); });
  return fits;
}

LassoPath lasso_path(const LassoData& data, const Vector& penalties, bool is_relative, LassoLimits limits) {
  require(data.y.size() == 1 && (penalties.array() >= 0).all(),
          "a path needs one response and penalties that are not negative");
  const LassoProblem problem(data);
  LassoSolver solver(problem, 0, problem.costs(), limits);
  LassoPath path{penalties * (is_relative ? solver.largest_penalty() : 1), Vector(penalties.size()),
                 RowMatrix(penalties.size(), data.free.size() + problem.size())};
  for (Index step = 0; step < penalties.size(); ++step) {
    solver.solve(path.penalties[step]);
    path.gaps[step] = solver.gap();
    path.coefficients.row(step) = in_data_units(problem, 0, solver.coefficients());
  }
  return path;
}

}  // namespace panelcraft
