#include "dynamic/moments.hpp"

#include <cmath>

#include "linear/accumulator.hpp"
#include "support/parallel.hpp"

namespace panelcraft {
namespace {

constexpr Index kTaskUnits = 256;

Index tasks(const std::vector<Code>& units) { return ceil_div(Index(units.size()), kTaskUnits); }

Index checked_periods(const UnitRows& rows) {
  require(rows.starts.size() > 1 && rows.starts[0] == 0 &&
              std::is_sorted(rows.starts.begin(), rows.starts.end()) &&
              rows.starts.back() == rows.values.rows() && Index(rows.periods.size()) == rows.values.rows() &&
              !rows.periods.empty() && *std::min_element(rows.periods.begin(), rows.periods.end()) >= 0,
          "the rows do not match their starts");
  const Index last = *std::max_element(rows.periods.begin(), rows.periods.end());
  require(last < INT32_MAX, "there are too many periods");
  return last + 1;
}

}  // namespace

DynamicMoments::DynamicMoments(UnitRows rows, UnitRows history, Index regressors,
                               std::vector<LaggedInstrument> lagged, std::vector<Index> transformed,
                               std::vector<Index> in_levels, bool is_orthogonal,
                               const std::vector<Index>& dummy_periods)
    : rows_(std::move(rows)),
      history_(std::move(history)),
      regressors_(regressors),
      dummies_(Index(dummy_periods.size())),
      periods_(std::max(checked_periods(rows_), checked_periods(history_))),
      dummy_at_(periods_, -1),
      lagged_(std::move(lagged)),
      transformed_(std::move(transformed)),
      in_levels_(std::move(in_levels)),
      is_orthogonal_(is_orthogonal) {
  require(rows_.starts.size() == history_.starts.size() && regressors >= dummies_ &&
              regressors - dummies_ < rows_.values.cols(),
          "the history does not suit the rows");
  for (const auto* columns : {&transformed_, &in_levels_}) {
    for (const Index j : *columns)
      require(j >= 0 && j < rows_.values.cols() + dummies_, "an instrument is not among the columns");
  }
  for (Index j = 0; j < dummies_; ++j) {
    require(dummy_periods[j] >= 0 && dummy_periods[j] < periods_, "a dummy is not among the periods");
    dummy_at_[dummy_periods[j]] = regressors_ - dummies_ + j;
  }
  for (auto& lists : by_period_) lists.resize(periods_ + 1);
  for (std::size_t j = 0; j < lagged_.size(); ++j) {
    const LaggedInstrument& own = lagged_[j];
    require(own.variable >= 0 && own.variable < history_.values.cols(),
            "an instrument is not in the history");
    for (Index t = 0; t <= periods_; ++t) {
      if (own.period < 0 || own.period == t) by_period_[own.in_levels][t].push_back(Index(j));
    }
  }
}

void DynamicMoments::read(Index unit, Matrix& values) const {
  const Index begin = rows_.starts.at(unit), count = rows_.starts.at(unit + 1) - begin;
  const Index slopes = regressors_ - dummies_, others = rows_.values.cols() - slopes;
  values.resize(count, regressors_ + others);
  values.leftCols(slopes) = rows_.values.block(begin, 0, count, slopes);
  values.middleCols(slopes, dummies_).setZero();
  values.rightCols(others) = rows_.values.block(begin, slopes, count, others);
  for (Index t = 0; t < count; ++t) {
    if (const Index column = dummy_at_[rows_.periods[begin + t]]; column >= 0) values(t, column) = 1;
  }
}

void DynamicMoments::fill(Index unit, const Matrix& values, Matrix& z, Matrix& history) const {
  const Index count = values.rows(), first_ordinary = Index(lagged_.size());
  const Index* periods = rows_.periods.data() + rows_.starts[unit];
  history.setConstant(periods_, history_.values.cols(), kNaN);
  for (Index row = history_.starts[unit]; row < history_.starts[unit + 1]; ++row)
    history.row(history_.periods[row]) = history_.values.row(row);
  const auto past = [&](Index column, Index period) {
    const Index at = period - lagged_[column].lag;
    return at >= 0 && at < periods_ ? history(at, lagged_[column].variable) : kNaN;
  };

  z.setZero(count, width());
  for (Index t = 0; t + 1 < count; ++t) {
    // The equation is own * (row t less the mean of the next `later` rows). It is dated a period after row t.
    if (t % 16 == 15) check_interrupt();
    if (!is_orthogonal_ && periods[t + 1] != periods[t] + 1) continue;
    const Index later = is_orthogonal_ ? count - 1 - t : 1;
    const double own = is_orthogonal_ ? std::sqrt(double(later) / double(later + 1)) : -1;
    const auto add = [&](Index column, double value) {
      z(t, column) += own * value;
      for (Index s = 1; s <= later; ++s) z(t + s, column) -= own * value / double(later);
    };
    for (const Index column : by_period_[0][periods[t] + 1]) {
      if (const double value = past(column, periods[t] + 1); !std::isnan(value)) add(column, value);
    }
    for (std::size_t j = 0; j < transformed_.size(); ++j) {
      const auto x = values.col(transformed_[j]);
      add(first_ordinary + Index(j), own * (x[t] - x.segment(t + 1, later).array()).mean());
    }
  }
  for (Index t = 0; t < count; ++t) {
    for (const Index column : by_period_[1][periods[t]]) {
      if (const double change = past(column, periods[t]) - past(column, periods[t] - 1); !std::isnan(change))
        z(t, column) = change;
    }
  }
  for (std::size_t j = 0; j < in_levels_.size(); ++j)
    z.col(width() - Index(in_levels_.size() - j)) = values.col(in_levels_[j]);
}

void DynamicMoments::visit_task(const std::vector<Code>& units, Index task, const Visit& visit) const {
  Matrix values, instruments, history;
  for (Index at = task * kTaskUnits; at < std::min(Index(units.size()), (task + 1) * kTaskUnits); ++at) {
    check_interrupt();
    read(units[at], values);
    fill(units[at], values, instruments, history);
    visit(at, instruments, values.leftCols(regressors_ + 1));
  }
}

double DynamicMoments::cost(const std::vector<Code>& units, Index per_cell) const {
  return double(units.size()) * double(periods_ * width() * per_cell);
}

Matrix DynamicMoments::triangle(const std::vector<Code>& units) const {
  const Index columns = width() + regressors_ + 1;
  const Team team(tasks(units), cost(units, columns));
  std::vector<Accumulator> partials(team.slots(), Accumulator(columns));
  Accumulator total(columns);
  const auto compute = [&](Index task, int slot) {
    Accumulator& partial = partials[slot];
    partial.r.setZero();
    Index filled = 0;
    visit_task(units, task, [&](Index, const Matrix& z, const Eigen::Ref<const Matrix>& data) {
      for (Index t = 0, count; t < z.rows(); t += count) {
        count = std::min(z.rows() - t, kTileRows - filled);
        for (Index j = 0; j < columns; ++j)
          std::copy_n((j < width() ? z.col(j).data() : data.col(j - width()).data()) + t, count,
                      partial.column(j) + filled);
        filled += count;
        if (filled < kTileRows) continue;
        check_interrupt();
        partial.fold_tile(filled);
        filled = 0;
      }
    });
    partial.fold_tile(filled);
  };
  team.run(compute, [&](Index, int slot) { total.fold(partials[slot].r); });
  return total.with_positive_diagonal();
}

RowMatrix DynamicMoments::scores(const std::vector<Code>& units, const Vector& b) const {
  require(b.size() == regressors_, "one coefficient per regressor is needed");
  RowMatrix result(units.size(), width());
  Team(tasks(units), cost(units, 10)).run([&](Index task, int) {
    Vector errors;
    visit_task(units, task, [&](Index at, const Matrix& z, const Eigen::Ref<const Matrix>& data) {
      errors = data.col(regressors_) - data.leftCols(regressors_).lazyProduct(b);
      result.row(at) = errors.transpose().lazyProduct(z);
    });
  });
  return result;
}

std::pair<Matrix, RowMatrix> DynamicMoments::derivatives(const std::vector<Code>& units,
                                                         const Vector& factors, const Vector& u) const {
  require(factors.size() == Index(units.size()) && u.size() == width(),
          "the factors do not suit the moments");
  const Team team(tasks(units), cost(units, 10 + regressors_));
  Matrix total = Matrix::Zero(width(), regressors_);
  std::vector<Matrix> partials(team.slots());
  RowMatrix along(units.size(), regressors_);
  const auto compute = [&](Index task, int slot) {
    partials[slot].setZero(width(), regressors_);
    Matrix own;
    visit_task(units, task, [&](Index at, const Matrix& z, const Eigen::Ref<const Matrix>& data) {
      const Index slopes = regressors_ - dummies_;
      const Index* periods = rows_.periods.data() + rows_.starts[units[at]];
      own.setZero(width(), regressors_);
      own.leftCols(slopes) = z.transpose().lazyProduct(data.leftCols(slopes));
      for (Index t = 0; t < z.rows(); ++t) {
        if (const Index column = dummy_at_[periods[t]]; column >= 0) own.col(column) += z.row(t).transpose();
      }
      partials[slot] += factors[at] * own;
      along.row(at) = u.transpose().lazyProduct(own);
    });
  };
  team.run(compute, [&](Index, int slot) { total += partials[slot]; });
  return {total, along};
}

}  // namespace panelcraft
