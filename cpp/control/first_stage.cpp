#include "control/first_stage.hpp"

#include "control/selection.hpp"
#include "support/parallel.hpp"

namespace panelcraft {
namespace {

constexpr Index kSpareRows = 2;

// Least squares on the stacked triangles of several regressions, each of which has only some of the columns.
class Stack {
 public:
  explicit Stack(Index width) : used_(width, false) {}

  // The last columns of `sweep` are these, then the target.
  void add(const Sweep& sweep, std::vector<Index> columns, double multiplier) {
    const Index size = Index(columns.size());
    for (const Index column : columns) used_[column] = true;
    blocks_.push_back(
        {std::move(columns), std::sqrt(multiplier) * sweep.triangle().bottomRightCorner(size, size + 1)});
    rows_ += size;
  }

  Vector solve() const {
    std::vector<Index> place(used_.size());
    Index count = 0, row = 0;
    for (std::size_t j = 0; j < used_.size(); ++j) place[j] = count, count += used_[j];
    Sweep stacked;
    stacked.reset(rows_, count + 1);
    for (Index j = 0; j <= count; ++j) stacked[j].setZero();
    for (const auto& [columns, triangle] : blocks_) {
      const Index size = triangle.rows();
      for (Index j = 0; j <= size; ++j)
        stacked[j < size ? place[columns[j]] : count].segment(row, size) = triangle.col(j);
      row += size;
    }
    stacked.run(count);
    Vector found(count), slopes(used_.size());
    stacked.solve(count, count, found.data());
    for (std::size_t j = 0; j < used_.size(); ++j) slopes[j] = used_[j] ? found[place[j]] : 0;
    return slopes;
  }

 private:
  std::vector<bool> used_;
  std::vector<std::pair<std::vector<Index>, Matrix>> blocks_;
  Index rows_ = 0;
};

std::vector<Index> common_columns(const ControlPanel& panel, const std::vector<Index>& pool) {
  std::vector<Index> columns;
  for (Index j = 0; j < panel.exogenous; ++j) columns.push_back(j);
  for (const Index k : pool) columns.push_back(panel.exogenous + k);
  return columns;
}

// By row of the segment: the target less these slopes times the panel's columns from `first` on.
Vector remainder(const ControlPanel& panel, const Segment& segment, Index d, Index first,
                 const Vector& slopes) {
  Vector rest(segment.size()), column(segment.size());
  segment.gather(panel.target(d), rest.data());
  for (Index j = 0; j < slopes.size(); ++j) {
    if (slopes[j] == 0) continue;
    segment.gather(panel.column(first + j), column.data());
    rest -= slopes[j] * column;
  }
  return rest;
}

void difference(const std::vector<Segment::Pair>& pairs, const Vector& values, double* out) {
  for (const auto& pair : pairs) *out++ = values[pair.later] - values[pair.earlier];
}

}  // namespace

FirstStage::FirstStage(const ControlPanel& panel, const Instruments& instruments, bool is_pooled, bool refits,
                       const std::vector<Segment>& segments, const std::vector<double>& multipliers)
    : panel_(panel),
      instruments_(instruments),
      is_pooled_(is_pooled),
      refits_(refits),
      slopes_(panel.exogenous + panel.pool, panel.endogenous) {
  for (Index d = 0; d < panel.endogenous && is_pooled; ++d) {
    slopes_.col(d) =
        refits ? pooled_slopes(d, segments, multipliers) : averaged_slopes(d, segments, multipliers);
  }
}

// On one-period differences. A unit's out-of-fold index has a coefficient of its own, so it is taken out
// first.
Vector FirstStage::pooled_slopes(Index d, const std::vector<Segment>& segments,
                                 const std::vector<double>& multipliers) const {
  Stack stack(slopes_.rows());
  Sweep sweep;
  for (const Segment& segment : segments) {
    if (multipliers[segment.unit] == 0) continue;
    if (segment.unit % 64 == 63) check_interrupt();
    const InstrumentList list(panel_, instruments_, segment.unit, d);
    const std::vector<Index> common = common_columns(panel_, list.pool);
    std::vector<const double*> columns = list.indices;
    for (const Index j : common) columns.push_back(panel_.column(j));
    columns.push_back(panel_.target(d));
    const auto pairs = segment.pairs(1);
    sweep.reset(Index(pairs.size()), Index(columns.size()));
    for (Index j = 0; j < sweep.columns(); ++j) segment.gather_differences(pairs, columns[j], sweep.data(j));
    sweep.run(sweep.columns() - 1);
    stack.add(sweep, common, multipliers[segment.unit]);
  }
  return stack.solve();
}

// Each instrument's lasso coefficients, averaged over the units that selected it.
Vector FirstStage::averaged_slopes(Index d, const std::vector<Segment>& segments,
                                   const std::vector<double>& multipliers) const {
  Stack stack(slopes_.rows());
  Sweep sweep;
  Vector sums = Vector::Zero(panel_.pool), counts = sums;
  for (const Segment& segment : segments) {
    const double multiplier = multipliers[segment.unit];
    if (multiplier == 0) continue;
    const Vector own = repeat_lasso(panel_, instruments_, segment, d, true);
    const Vector marked = multiplier * instruments_.selected.row(segment.unit * panel_.endogenous + d);
    sums += own.cwiseProduct(marked), counts += marked;
    const auto pairs = segment.pairs(1);
    sweep.reset(Index(pairs.size()), panel_.exogenous + 1);
    for (Index j = 0; j < panel_.exogenous; ++j)
      segment.gather_differences(pairs, panel_.column(j), sweep.data(j));
    difference(pairs, remainder(panel_, segment, d, panel_.exogenous, own), sweep.data(panel_.exogenous));
    sweep.run(panel_.exogenous);
    stack.add(sweep, common_columns(panel_, {}), multiplier);
  }
  Vector slopes = stack.solve();
  slopes.tail(panel_.pool) = sums.cwiseQuotient(counts.cwiseMax(1));
  return slopes;
}

Vector FirstStage::pooled_residual(const Segment& segment, Index d, Sweep& scratch) const {
  const InstrumentList list(panel_, instruments_, segment.unit, d);
  Vector slopes = Vector::Zero(slopes_.rows());
  for (const Index j : common_columns(panel_, list.pool)) slopes[j] = slopes_(j, d);
  Vector rest = remainder(panel_, segment, d, 0, slopes);
  if (const Index count = Index(list.indices.size())) {
    const auto pairs = segment.pairs(1);
    scratch.reset(Index(pairs.size()), count + 1);
    for (Index j = 0; j < count; ++j) segment.gather_differences(pairs, list.indices[j], scratch.data(j));
    difference(pairs, rest, scratch.data(count));
    scratch.run(count);
    Vector own(count), column(segment.size());
    scratch.solve(count, count, own.data());
    for (Index j = 0; j < count; ++j) segment.gather(list.indices[j], column.data()), rest -= own[j] * column;
  }
  return rest;
}

Matrix FirstStage::residuals(const Segment& segment, Sweep& scratch) const {
  Matrix result(segment.size(), panel_.endogenous);
  for (Index d = 0; d < panel_.endogenous; ++d) {
    Vector target;
    std::vector<const double*> regressors;
    if (is_pooled_) {
      target = pooled_residual(segment, d, scratch);
    } else {
      target = remainder(panel_, segment, d, panel_.exogenous,
                         refits_ ? Vector() : repeat_lasso(panel_, instruments_, segment, d, false));
      regressors = InstrumentList(panel_, instruments_, segment.unit, d).regressors(panel_);
      if (!refits_) regressors.resize(panel_.exogenous);
    }
    const Index count = 1 + Index(regressors.size());
    scratch.reset(segment.size(), count + 1);
    scratch[0].setOnes(), scratch[count] = target;
    for (Index j = 1; j < count; ++j) segment.gather(regressors[j - 1], scratch.data(j));
    scratch.run(count);
    if (scratch.rank() + kSpareRows > segment.size() || scratch.vanishes(count)) return {};
    result.col(d) = scratch[count];
  }
  return result;
}

}  // namespace panelcraft
