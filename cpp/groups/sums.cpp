#include "groups/sums.hpp"

#include <algorithm>
#include <utility>

#include "groups/structure.hpp"
#include "support/compensated.hpp"
#include "support/memory.hpp"
#include "support/parallel.hpp"

namespace panelcraft {
namespace {

constexpr Index kBlockColumns = 16;  // of one task, so that its tile stays in the first cache

constexpr Index kShortLevel = 64;  // rows; a longer level's sum would lose digits to a large mean

// The levels [low, high) that a chunk of rows can touch.
struct Span {
  Code low, high;
  Index size() const { return high - low; }
};

struct Plan {
  Index chunk_rows = kChunkRows;
  std::vector<std::vector<Span>> spans;  // by chunk, then component
};

// Each chunk sums into a private table that covers its spans. Chunks grow until those tables are small beside
// the rows: data sorted by a large effect keep short chunks, shuffled data get a few long ones.
Plan plan_chunks(const std::vector<Component>& components, Index rows) {
  Plan plan;
  plan.spans.assign(ceil_div(rows, kChunkRows), std::vector<Span>(components.size()));
  parallel_ranges(rows, kChunkRows, double(components.size()), [&](Index begin, Index end) {
    for (std::size_t c = 0; c < components.size(); ++c) {
      const Grouping& groups = components[c].groups;
      Code low = 0, high = Code(groups.levels - 1);
      if (groups.levels > kChunkRows / 16) {
        const auto codes = Eigen::Map<const Eigen::ArrayXi>(groups.codes + begin, end - begin);
        // Shuffled codes cover nearly all the levels within their first few.
        const auto first = codes.head(std::min(codes.size(), kTileRows));
        if (first.maxCoeff() - first.minCoeff() < groups.levels - groups.levels / 8)
          low = codes.minCoeff(), high = codes.maxCoeff();
      }
      plan.spans[begin / kChunkRows][c] = {low, high + 1};
    }
  });
  const auto table_rows = [](const std::vector<std::vector<Span>>& chunks) {
    Index sum = 0;
    for (const auto& chunk : chunks) {
      for (const Span& span : chunk) sum += span.size();
    }
    return sum;
  };
  Index levels = 0;
  for (const auto& component : components) levels += component.groups.levels;
  while (plan.spans.size() > 2 && table_rows(plan.spans) > levels + rows / 16) {
    std::vector<std::vector<Span>> merged;
    for (std::size_t chunk = 0; chunk < plan.spans.size(); ++chunk) {
      if (chunk % 2 == 0) merged.push_back(plan.spans[chunk]);
      for (std::size_t c = 0; c < components.size(); ++c) {
        Span& span = merged.back()[c];
        span = {std::min(span.low, plan.spans[chunk][c].low), std::max(span.high, plan.spans[chunk][c].high)};
      }
    }
    plan.spans = std::move(merged);
    plan.chunk_rows *= 2;
  }
  return plan;
}

// One task's sums: some columns of some rows.
struct Partial {
  RowMatrix table, moments;
};

// e = V combination - by_level[code of the first component]
struct Residual {
  const Vector& combination;
  const double* by_level = nullptr;
};

// D'W (V - shift), where a `residual` multiplies the weights. `shift` is as wide as the table.
RowMatrix sums_by_level(const Columns& x, const Fitted& fitted, const Residual* residual,
                        const std::vector<Component>& components, const double* weights, const Vector& shift,
                        ColumnMoments* moments) {
  for (const auto& component : components)
    require(component.groups.rows == x.rows, "the codes and columns differ in length");
  const auto& kernels = simd::kernels();
  const Index width = table_width(x.size());
  const Index block = residual ? std::max(width, kBlockColumns) : kBlockColumns,
              blocks = ceil_div(width, block);
  const std::vector<Index> offsets = table_offsets(components);
  const Plan plan = plan_chunks(components, x.rows);

  RowMatrix table = zero_table(offsets.back(), width), totals = RowMatrix::Zero(2, width);
  const Team team(Index(plan.spans.size()) * blocks, double(x.rows) * double(width));
  std::vector<Partial> partials(team.slots());

  const auto sum_chunk = [&](Index task, int slot) {
    const Index chunk = task / blocks, column = task % blocks * block,
                own_width = std::min(block, width - column);
    // The first chunk is merged first, so it can sum straight into the table.
    const bool is_direct = task == 0 && blocks == 1;
    const std::vector<Span>& spans = plan.spans[chunk];
    Index levels = 0;
    for (const Span& span : spans) levels += span.size();
    Partial& partial =
        partials[slot] = {zero_table(is_direct ? 0 : levels, own_width), RowMatrix::Zero(2, own_width)};

    const Columns own = x.slice(column, std::min(own_width, x.size() - column));
    AlignedBuffer tile(TileReader::kStride * own_width), rows(kTileRows * own_width);
    TileReader reader(own, fitted, tile.data());
    double scaled[kTileRows], products[kTileRows];
    const Index last = std::min(x.rows, (chunk + 1) * plan.chunk_rows);
    for (Index begin = chunk * plan.chunk_rows; begin < last; begin += kTileRows) {
      const Index count = std::min(kTileRows, last - begin);
      const double* const* values = reader.read(begin, count);
      const double* tile_weights = weights ? weights + begin : nullptr;
      if (residual) {
        kernels.combine(values, residual->combination.data(), x.size(), count, scaled);
        if (const double* by_level = residual->by_level) {
          for (Index i = 0; i < count; ++i) scaled[i] -= by_level[components[0].groups.codes[begin + i]];
        }
        for (Index i = 0; weights && i < count; ++i) scaled[i] *= tile_weights[i];
        tile_weights = scaled;
      }
      kernels.to_rows(values, shift.data() + column, own_width, count, rows.data(), tile_weights,
                      moments ? partial.moments.data() : nullptr);
      Index offset = 0;
      for (std::size_t c = 0; c < components.size(); offset += spans[c++].size()) {
        const double* factors = tile_weights;
        if (const double* slopes = components[c].values) {
          for (Index i = 0; i < count; ++i) products[i] = slopes[begin + i] * value_or_one(tile_weights, i);
          factors = products;
        }
        const Code* const codes = components[c].groups.codes + begin;
        kernels.scatter(rows.data(), own_width, count,
                        {codes, factors, is_direct ? offsets[c] : offset - spans[c].low,
                         is_scattered(codes, count, own_width)},
                        is_direct ? table.data() : partial.table.data());
      }
    }
  };
  team.run(sum_chunk, [&](Index task, int slot) {
    const Partial partial = std::move(partials[slot]);
    const Index column = task % blocks * block, own_width = partial.moments.cols();
    totals.middleCols(column, own_width) += partial.moments;
    for (Index c = 0, at = 0; at < partial.table.rows(); ++c) {
      const Span span = plan.spans[task / blocks][c];
      table.block(offsets[c] + span.low, column, span.size(), own_width) +=
          partial.table.middleRows(at, span.size());
      at += span.size();
    }
  });
  if (moments) *moments = {totals.row(0).head(x.size()), totals.row(1).head(x.size())};
  return table;
}

}  // namespace

RowMatrix group_sums(const Columns& x, const std::vector<Component>& components, const double* weights,
                     const Vector& shift, ColumnMoments* moments) {
  require(shift.size() == x.size(), "one shift per column is needed");
  Vector padded = Vector::Zero(table_width(x.size()));
  padded.head(x.size()) = shift;
  return sums_by_level(x, {}, nullptr, components, weights, padded, moments);
}

RowMatrix score_sums(const Columns& x, const Fitted& fitted, const Vector& combination,
                     const Grouping& groups, const double* weights) {
  require(combination.size() == x.size(), "one factor per column is needed");
  const Index size = x.size(), width = table_width(size);
  Vector shift = Vector::Zero(width);
  Residual residual{combination};
  const bool are_own = !fitted.components.empty() && !fitted.components[0].values &&
                       fitted.components[0].groups.codes == groups.codes &&
                       fitted.components[0].groups.levels == groups.levels;
  if (!are_own || size == width || groups.rows > kShortLevel * groups.levels)
    return sums_by_level(x, fitted, &residual, {{groups}}, weights, shift, nullptr);

  // The first effect is constant within each level, and comes off the sums: sum w e (u - t) = sum w e u - t
  // sum w e. That saves a pass over its large table. The spare column is made ones, for sum w e.
  const Eigen::Map<const RowMatrix> own(fitted.table, groups.levels, width);
  const auto each_level = [&](const auto& visit) {
    parallel_ranges(groups.levels, kChunkRows, double(width), [&](Index first, Index last) {
      for (Index g = first; g < last; ++g) visit(g);
    });
  };
  Vector by_level(groups.levels);
  each_level([&](Index g) { by_level[g] = own.row(g).head(size).dot(combination); });
  residual.by_level = by_level.data(), shift[size] = -1;
  const Fitted others{{fitted.components.begin() + 1, fitted.components.end()},
                      fitted.table + own.size(),
                      fitted.fingerprint};
  RowMatrix sums = sums_by_level(x, others, &residual, {{groups}}, weights, shift, nullptr);
  each_level(
      [&](Index g) { sums.row(g).head(size) -= std::exchange(sums(g, size), 0.0) * own.row(g).head(size); });
  return sums;
}

Vector level_norms(const Component& component, const double* weights) {
  const Grouping& groups = component.groups;
  if (!weights && !component.values) {
    const std::vector<Code> counts = level_counts(groups);
    return Eigen::Map<const Eigen::VectorXi>(counts.data(), groups.levels).cast<double>();
  }
  CompensatedSums sums(groups.levels);
  for (Index i = 0; i < groups.rows; ++i) {
    const double value = value_or_one(component.values, i);
    sums.add(groups.codes[i], value_or_one(weights, i) * value * value);
  }
  Vector norms(groups.levels);
  for (Index level = 0; level < groups.levels; ++level) norms[level] = sums.take(level);
  return norms;
}

}  // namespace panelcraft
