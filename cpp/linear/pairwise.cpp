#include "linear/pairwise.hpp"

#include <algorithm>
#include <map>

#include "groups/calendar.hpp"
#include "linear/qr.hpp"
#include "support/parallel.hpp"

namespace panelcraft {
namespace {

// The units seen in exactly these periods: one column each.
struct Block {
  std::vector<std::int64_t> periods;
  std::vector<double> values;

  Index units() const { return Index(values.size() / periods.size()); }
};

std::vector<Block> blocks_of(const double* values, const Grouping& units, const std::int64_t* periods) {
  const RowOrder order = order_by_time(units, periods);
  std::map<std::vector<std::int64_t>, std::vector<double>> by_periods;
  std::vector<std::int64_t> seen;
  for (Index unit = 0; unit < units.levels; ++unit) {
    const Index begin = order.starts[unit], end = order.starts[unit + 1];
    if (end - begin < 2) continue;
    seen.clear();
    for (Index at = begin; at < end; ++at) seen.push_back(periods[order.row(at)]);
    std::vector<double>& block = by_periods[seen];
    for (Index at = begin; at < end; ++at) block.push_back(values[order.row(at)]);
  }
  std::vector<Block> blocks;
  for (auto& [key, block] : by_periods) blocks.push_back({key, std::move(block)});
  return blocks;
}

// A block on some of its periods, each unit centred and scaled to length one. Units that do not vary are left
// out.
class Standardised {
 public:
  std::vector<Index> rows;

  Eigen::Map<const Matrix> of(const Block& block) {
    const Index count = Index(rows.size());
    storage_.resize(count * block.units());
    Index kept = 0;
    for (Index unit = 0; unit < block.units(); ++unit) {
      Eigen::Map<Vector> column(storage_.data() + kept * count, count);
      for (Index t = 0; t < count; ++t) column[t] = block.values[unit * block.periods.size() + rows[t]];
      const double noise = kDataPrecision * column.norm();
      column.array() -= column.mean();
      const double length = column.norm();
      if (length > noise) column /= length, ++kept;
    }
    return {storage_.data(), count, kept};
  }

 private:
  std::vector<double> storage_;
};

// |A'B|^2, by whichever of A'B and (A A', B B') is cheaper; neither is held whole if it is large.
double squared_products(const Eigen::Map<const Matrix>& a, const Eigen::Map<const Matrix>& b) {
  double sum = 0;
  if (a.cols() * b.cols() <= (a.cols() + b.cols()) * a.rows()) {
    for (Index i = 0; i < a.cols(); ++i) {
      if (i % 16 == 15) check_interrupt();
      for (Index j = 0; j < b.cols(); ++j) sum += std::pow(a.col(i).dot(b.col(j)), 2);
    }
    return sum;
  }
  for (Index t = 0; t < a.rows(); ++t) {
    check_interrupt();
    sum += (a * a.row(t).transpose()).dot(b * b.row(t).transpose());
  }
  return sum;
}

}  // namespace

PairSums& PairSums::operator+=(const PairSums& other) {
  pairs += other.pairs, correlations += other.correlations, squares += other.squares, excess += other.excess;
  return *this;
}

PairSums pairwise_correlations(const double* values, const Grouping& units, const std::int64_t* periods) {
  const std::vector<Block> blocks = blocks_of(values, units, periods);
  std::vector<PairSums> partial(blocks.size());
  Team(Index(blocks.size()), double(blocks.size()) * double(units.rows)).run([&](Index first, int) {
    Standardised left, right;
    PairSums sums;
    for (Index second = first; second < Index(blocks.size()); ++second) {
      if (second % 256 == 255) check_interrupt();
      const auto &p = blocks[first].periods, &q = blocks[second].periods;
      left.rows.clear(), right.rows.clear();
      for (std::size_t i = 0, j = 0; i < p.size() && j < q.size();) {
        if (p[i] == q[j]) left.rows.push_back(Index(i)), right.rows.push_back(Index(j));
        const bool left_moves = p[i] <= q[j], right_moves = q[j] <= p[i];
        i += left_moves, j += right_moves;
      }
      const double common = double(left.rows.size());
      if (common < 2) continue;
      const auto a = left.of(blocks[first]), b = right.of(blocks[second]);
      double total = 0;
      for (Index t = 0; t < a.rows(); ++t) total += a.row(t).sum() * b.row(t).sum();
      // Within a block, every pair appears twice, and every unit once with itself.
      const double own = first == second ? double(a.cols()) : 0, share = first == second ? 0.5 : 1;
      const double pairs = share * (double(a.cols()) * double(b.cols()) - own);
      sums += {pairs, std::sqrt(common) * share * (total - own),
               common * share * (squared_products(a, b) - own), pairs / (common - 1)};
    }
    partial[first] = sums;
  });
  PairSums total;
  for (const PairSums& sums : partial) total += sums;
  return total;
}

}  // namespace panelcraft
