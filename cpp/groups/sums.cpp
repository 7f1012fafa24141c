#include "groups/sums.hpp"

#include <algorithm>

#include "simd/kernels.hpp"
#include "support/memory.hpp"
#include "support/parallel.hpp"

namespace panelcraft {
namespace {

using simd::kLanes;
using QuadTable = Eigen::Matrix<double, Eigen::Dynamic, kLanes, Eigen::RowMajor>;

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
        low = high = groups.codes[begin];
        for (Index i = begin; i < end; ++i) {
          low = std::min(low, groups.codes[i]), high = std::max(high, groups.codes[i]);
        }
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

struct Scratch {
  std::vector<double> table;
  double moments[2 * kLanes];
};

}  // namespace

Index table_width(Index columns) { return ceil_div(columns, kLanes) * kLanes; }

std::vector<Index> table_offsets(const std::vector<Component>& components) {
  std::vector<Index> offsets{0};
  for (const auto& component : components) offsets.push_back(offsets.back() + component.groups.levels);
  return offsets;
}

RowMatrix group_sums(const Columns& x, const std::vector<Component>& components, const double* weights,
                     const Vector& shift, ColumnMoments* moments) {
  require(shift.size() == x.size(), "one shift per column is needed");
  for (const auto& component : components)
    require(component.groups.rows == x.rows, "the codes and columns differ in length");
  const auto& kernels = simd::kernels();
  const Index width = table_width(x.size()), quads = width / kLanes;
  const std::vector<Index> offsets = table_offsets(components);
  const Plan plan = plan_chunks(components, x.rows);

  RowMatrix table = zero_table(offsets.back(), width);
  Vector padded_shift = Vector::Zero(width), sums = padded_shift, squares = padded_shift;
  padded_shift.head(x.size()) = shift;
  const Team team(Index(plan.spans.size()) * quads, double(x.rows) * double(width));
  std::vector<Scratch> scratches(team.slots());

  const auto sum_chunk = [&](Index task, int slot) {
    const Index chunk = task / quads, column = task % quads * kLanes;
    const std::vector<Span>& spans = plan.spans[chunk];
    Scratch& scratch = scratches[slot];
    Index levels = 0;
    for (const Span& span : spans) levels += span.size();
    scratch.table.assign(levels * kLanes, 0.0);
    std::fill_n(scratch.moments, 2 * kLanes, 0.0);
    double buffers[kLanes][kTileRows] = {}, products[kTileRows];
    const Index last = std::min(x.rows, (chunk + 1) * plan.chunk_rows);
    for (Index begin = chunk * plan.chunk_rows; begin < last; begin += kTileRows) {
      const Index count = std::min(kTileRows, last - begin);
      const double* sources[kLanes];
      for (Index j = 0; j < kLanes; ++j) {
        sources[j] = column + j < x.size() ? x[column + j].read(begin, count, buffers[j]) : buffers[j];
      }
      const double* tile_weights = weights ? weights + begin : nullptr;
      Index offset = 0;
      for (std::size_t c = 0; c < components.size(); ++c) {
        const double* factors = tile_weights;
        if (const double* values = components[c].values) {
          for (Index i = 0; i < count; ++i) products[i] = values[begin + i] * value_or_one(tile_weights, i);
          factors = products;
        }
        const simd::TableLink link{components[c].groups.codes + begin, factors, offset - spans[c].low};
        kernels.scatter(sources, &padded_shift[column], count, link, scratch.table.data());
        offset += spans[c].size();
      }
      if (moments) kernels.add_moments(sources, &padded_shift[column], count, tile_weights, scratch.moments);
    }
  };
  team.run(sum_chunk, [&](Index task, int slot) {
    const Index column = task % quads * kLanes;
    const Scratch& scratch = scratches[slot];
    const double* partial = scratch.table.data();
    for (std::size_t c = 0; c < components.size(); ++c) {
      const Span span = plan.spans[task / quads][c];
      table.middleCols<kLanes>(column).middleRows(offsets[c] + span.low, span.size()) +=
          Eigen::Map<const QuadTable>(partial, span.size(), kLanes);
      partial += span.size() * kLanes;
    }
    for (Index j = 0; j < kLanes; ++j) {
      sums[column + j] += scratch.moments[j];
      squares[column + j] += scratch.moments[kLanes + j];
    }
  });
  if (moments) *moments = {sums.head(x.size()), squares.head(x.size())};
  return table;
}

Vector level_norms(const Component& component, const double* weights) {
  // Summing by blocks keeps the rounding error of a level with millions of rows near machine precision.
  const Grouping& groups = component.groups;
  const Index block = std::max<Index>(4096, 16 * groups.levels);
  Vector norms = Vector::Zero(groups.levels), partial(groups.levels);
  for (Index begin = 0; begin < groups.rows; begin += block) {
    partial.setZero();
    for (Index i = begin, end = std::min(groups.rows, begin + block); i < end; ++i) {
      const double value = value_or_one(component.values, i);
      partial[groups.codes[i]] += value_or_one(weights, i) * value * value;
    }
    norms += partial;
  }
  return norms;
}

}  // namespace panelcraft
