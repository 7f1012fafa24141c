#include "control/selection.hpp"

#include <string>

#include "support/parallel.hpp"

namespace panelcraft {
namespace {

constexpr Index kFolds = 5;
constexpr int kRuleRounds = 6, kConvexRounds = 2000;

// One unit's lasso: in levels with [1, exogenous] free, or in differences with the exogenous slopes held
// fixed.
class UnitLasso {
 public:
  UnitLasso(const ControlPanel& panel, const Segment& segment, bool is_pooled)
      : panel_(panel), is_pooled_(is_pooled) {
    if (is_pooled) {
      spans_ = segment.pairs(1);
    } else {
      for (Index t = 0; t < segment.size(); ++t) spans_.push_back({t, t});
    }
    const Index columns = panel.exogenous + panel.pool + panel.endogenous;
    values_.resize(Index(spans_.size()), 1 + columns);
    values_.col(0).setOnes();
    for (Index j = 0; j < columns; ++j) {
      double* out = values_.col(1 + j).data();
      is_pooled ? segment.gather_differences(spans_, panel.column(j), out)
                : segment.gather(panel.column(j), out);
    }
    responses_ = targets();
  }

  using Block = Eigen::Ref<const Matrix>;
  Block exogenous() const { return values_.middleCols(1, panel_.exogenous); }
  Block pool() const { return values_.middleCols(1 + panel_.exogenous, panel_.pool); }
  Block targets() const { return values_.rightCols(panel_.endogenous); }

  void hold(const Matrix& common) { responses_ = targets() - exogenous().lazyProduct(common); }

  LassoData data() const {
    LassoData data;
    data.free = Columns::of(values_.leftCols(is_pooled_ ? 0 : 1 + panel_.exogenous));
    data.x = Columns::of(pool()), data.y = Columns::of(responses_), data.scale = LassoData::Scale::net;
    return data;
  }

  // Its rows that do not touch the unit's periods [begin, end).
  std::vector<Code> outside(Index begin, Index end) const {
    std::vector<Code> rows;
    for (std::size_t i = 0; i < spans_.size(); ++i) {
      if (spans_[i].later < begin || spans_[i].earlier >= end) rows.push_back(Code(i));
    }
    return rows;
  }

 private:
  const ControlPanel& panel_;
  bool is_pooled_;
  std::vector<Segment::Pair> spans_;
  Matrix values_, responses_;
};

double selection_cost(const ControlPanel& panel) { return 300.0 * double(panel.rows() * panel.pool); }

// The exogenous slopes that all units share in the pooled lasso. Given them, it splits into one lasso per
// unit, so the two steps alternate. Under a rule the penalties move too, and the slopes follow the refits for
// a few rounds.
Matrix common_slopes(const ControlPanel& panel, const LassoRule& rule) {
  const Index width = panel.exogenous, targets = panel.endogenous;
  Matrix common = Matrix::Zero(width, targets);
  if (!width) return common;
  std::vector<UnitLasso> units;
  std::vector<Index> starts{0};
  for (Index j = 0; j < panel.units(); ++j) {
    starts.push_back(starts.back() + units.emplace_back(panel, panel.segment(j), true).pool().rows());
  }
  Sweep stacked;
  for (int round = 0; round < kConvexRounds; ++round) {
    stacked.reset(starts.back(), width + targets);
    Team(panel.units(), selection_cost(panel)).run([&](Index j, int) {
      UnitLasso& unit = units[j];
      const Index rows = unit.pool().rows();
      unit.hold(common);
      const auto fits = round ? fit_lasso(unit.data(), rule) : std::vector<LassoFit>();
      for (Index k = 0; k < width; ++k) stacked[k].segment(starts[j], rows) = unit.exogenous().col(k);
      for (Index d = 0; d < targets; ++d) {
        Vector rest = unit.targets().col(d) - unit.exogenous() * common.col(d);
        if (round) rest -= unit.pool() * (rule.is_given() ? fits[d].coefficients : fits[d].refitted);
        stacked[width + d].segment(starts[j], rows) = rest;
      }
    });
    stacked.run(width);
    bool has_settled = round > 0;
    for (Index d = 0; d < targets; ++d) {
      Vector step(width);
      stacked.solve(width, width + d, step.data());
      common.col(d) += step;
      has_settled =
          has_settled && stacked.explained(0, width, width + d) <= 1e-18 * stacked.squares(width + d);
    }
    if (has_settled || (!rule.is_given() && round == kRuleRounds)) return common;
  }
  throw NotConverged("the pooled lasso did not settle in " + std::to_string(kConvexRounds) +
                     " rounds, since the instruments nearly span the exogenous regressors; raise the penalty "
                     "or use first_stage='separate'");
}

Vector marks(const LassoFit& fit, const Vector& spreads, double epsilon) {
  return (fit.coefficients.tail(spreads.size()).cwiseProduct(spreads).array().abs() > epsilon).cast<double>();
}

// Pool x endogenous: least squares on the marked columns.
Matrix refit(LassoData data, const Vector& marked) {
  const Index free = data.free.size();
  for (Index k = 0; k < marked.size(); ++k) {
    if (marked[k] != 0) data.free.list.push_back(data.x[k]);
  }
  data.x.list.clear();
  const LassoProblem problem(data);
  Matrix result = Matrix::Zero(marked.size(), data.y.size());
  for (Index d = 0; d < result.cols(); ++d) {
    const Vector slopes = problem.free_coefficients(d, Vector());
    for (Index k = 0, at = free; k < marked.size(); ++k) result(k, d) = marked[k] != 0 ? slopes[at++] : 0;
  }
  return result;
}

void select_for_unit(const ControlPanel& panel, Index j, const SelectionOptions& options, Instruments& out) {
  const Segment segment = panel.segment(j);
  const Index periods = segment.size(), free = 1 + panel.exogenous, first = j * panel.endogenous;
  UnitLasso unit(panel, segment, options.is_pooled);
  if (options.is_pooled) unit.hold(out.common);

  Sweep net;  // the pool in levels, net of [1, exogenous] over the whole unit
  net.reset(periods, free + panel.pool);
  net[0].setOnes();
  for (Index k = 1; k < net.columns(); ++k) segment.gather(panel.column(k - 1), net.data(k));
  net.run(free);
  Vector spreads(panel.pool);
  for (Index k = 0; k < panel.pool; ++k) {
    spreads[k] = std::sqrt(options.is_pooled ? unit.pool().col(k).squaredNorm() / double(unit.pool().rows())
                                             : net.squares(free + k) / double(periods));
  }

  const LassoData whole = unit.data();
  const std::vector<LassoFit> fits = fit_lasso(whole, options.rule);
  for (Index d = 0; d < panel.endogenous; ++d) {
    out.selected.row(first + d) = marks(fits[d], spreads, options.epsilon);
    out.penalties[first + d] = fits[d].penalty;
    out.scales.row(first + d) =
        (fits[d].coefficients.tail(panel.pool).array() != 0).select(fits[d].scales, 0);
  }
  if (!options.cross_fits) return;

  // What matters to one of a unit's first stages counts for all of them, which misses fewer instruments.
  const Vector relevant = out.selected.middleRows(first, panel.endogenous).colwise().maxCoeff();
  out.uses_index[j] = relevant.isZero();
  for (Index fold = 0; fold < kFolds; ++fold) {
    const Index begin = ceil_div(fold * periods, kFolds), end = ceil_div((fold + 1) * periods, kFolds);
    const std::vector<Code> rows = unit.outside(begin, end);
    Selections selections;
    const LassoData training = whole.at(rows, selections);
    Vector marked = Vector::Zero(panel.pool);
    for (const LassoFit& fit : fit_lasso(training, options.rule))
      marked = marked.cwiseMax(marks(fit, spreads, options.epsilon));
    if (marked != relevant) out.uses_index[j] = 1;
    const Matrix slopes = refit(training, marked);
    for (Index k = 0; k < panel.pool; ++k) {
      if (marked[k] != 0)
        out.index.middleRows(panel.starts[j] + begin, end - begin) +=
            net[free + k].segment(begin, end - begin) * slopes.row(k);
    }
  }
}

}  // namespace

Instruments select_instruments(const ControlPanel& panel, const SelectionOptions& options) {
  const Index stages = panel.units() * panel.endogenous;
  Instruments out;
  out.selected.setZero(stages, panel.pool), out.scales.setZero(stages, panel.pool),
      out.penalties.setZero(stages);
  if (options.cross_fits)
    out.uses_index.setZero(panel.units()), out.index.setZero(panel.rows(), panel.endogenous);
  if (options.is_pooled) out.common = common_slopes(panel, options.rule);
  Team(panel.units(), selection_cost(panel)).run([&](Index j, int) {
    select_for_unit(panel, j, options, out);
  });
  return out;
}

Vector repeat_lasso(const ControlPanel& panel, const Instruments& instruments, const Segment& segment,
                    Index d, bool is_pooled) {
  const Index stage = segment.unit * panel.endogenous + d;
  UnitLasso unit(panel, segment, is_pooled);
  if (is_pooled) unit.hold(instruments.common);
  LassoData data = unit.data();
  std::vector<Index> support;
  std::vector<Column> columns;
  for (Index k = 0; k < panel.pool; ++k) {
    if (instruments.scales(stage, k) > 0) support.push_back(k), columns.push_back(data.x[k]);
  }
  data.x.list = columns, data.y = data.y.slice(d, 1), data.scale = LassoData::Scale::none;
  const Eigen::Map<const Eigen::Matrix<Index, Eigen::Dynamic, 1>> kept(support.data(), Index(support.size()));
  data.penalty_weights = instruments.scales(stage, kept);
  Vector result = Vector::Zero(panel.pool);
  if (data.rows() == 0) return result;
  result(kept) =
      fit_lasso(data, {LassoRule::Kind::penalty, instruments.penalties[stage], 2, {}})[0].coefficients.tail(
          data.x.size());
  return result;
}

}  // namespace panelcraft
