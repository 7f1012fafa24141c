#include "absorb/schur.hpp"

#include <algorithm>
#include <atomic>
#include <utility>

#include "support/memory.hpp"
#include "support/parallel.hpp"

namespace panelcraft {
namespace {

// With no more columns than this from its own to the last, a component sums all of them in one pass over the
// rows.
constexpr Index kFewLevels = 256;

// One column of S, from row `base` down, while it is being summed. Rank decisions rest on these sums
// cancelling exactly, so they are moved to compensated totals at intervals; a plain sum of a million tenths
// is wrong in the eleventh digit.
class SparseSum {
 public:
  SparseSum(Index base, Index size)
      : base_(Code(base)),
        recent_(size - base),
        totals_(size - base),
        errors_(size - base),
        is_used_(size - base) {}

  void add(Code row, double value) {
    const Code index = row - base_;
    if (!is_used_[index]) is_used_[index] = 1, used_.push_back(index);
    recent_[index] += value;
  }

  // Counts one row of the data, and says whether it begins a new group.
  bool enter(Code group) {
    if (++rows_ >= 256 + 4 * used_.size()) settle();
    return std::exchange(group_, group) != group;
  }

  void move_to(std::vector<Code>& rows, std::vector<double>& values) {
    std::sort(used_.begin(), used_.end());
    for (const Code index : used_) {
      rows.push_back(base_ + index);
      values.push_back(totals_[index] + (recent_[index] - errors_[index]));
      recent_[index] = totals_[index] = errors_[index] = 0, is_used_[index] = 0;
    }
    used_.clear();
    rows_ = 0, group_ = -1;
  }

 private:
  void settle() {
    rows_ = 0;
    for (const Code index : used_) {
      const double term = recent_[index] - errors_[index], total = totals_[index] + term;
      errors_[index] = (total - totals_[index]) - term;
      totals_[index] = total, recent_[index] = 0;
    }
  }

  Code base_, group_ = -1;
  std::vector<double> recent_, totals_, errors_;
  std::vector<Code> is_used_, used_;
  std::size_t rows_ = 0;
};

// Consecutive columns of S that belong to one component.
struct Piece {
  Index other, first_level, last_level;
  std::vector<Code> counts{}, indices{};
  std::vector<double> values{};

  Index append(Index column, SparseSum& sum) {
    const std::size_t before = indices.size();
    sum.add(Code(column), 0.0);
    sum.move_to(indices, values);
    return counts.emplace_back(Code(indices.size() - before));
  }
};

// Adds one row of the data to the column of S that it has in component `other`. Rows must come group by
// group.
inline void add_row(const simd::GroupedDesign& design, const CrossTable& cross, Index other, Code column,
                    Index row, Code group, SparseSum& sum) {
  const double factor = value_or_one(design.weights, row) * value_or_one(design.others[other].values, row);
  sum.add(column, factor * value_or_one(design.others[other].values, row));
  for (Index later = other + 1; later < design.other_count; ++later) {
    const simd::TableLink& link = design.others[later];
    sum.add(Code(link.offset + link.codes[row]), factor * value_or_one(link.values, row));
  }
  if (!sum.enter(group)) return;
  const Code* const columns = cross.columns();
  const Index end = cross.end(group);
  Index first = end - 1;
  while (columns[first] != column) --first;
  for (Index k = 0; k < design.basis_size; ++k) {
    const double* const values = cross.values(k);
    const double scale = -values[first] * design.inverse_norms[k * design.groups + group];
    for (Index entry = first; entry < end; ++entry) sum.add(columns[entry], scale * values[entry]);
  }
}

// `by_level` lists the rows of each of the component's levels. They lie far apart, so each step of the chain
// row -> group -> entries is fetched some rows ahead.
void sum_column(const simd::GroupedDesign& design, const CrossTable& cross, const Code* group_of, Index other,
                const RowOrder& by_level, Index level, SparseSum& sum) {
  constexpr Index kAhead = 3;
  const Index last = by_level.starts.back() - 1;
  const auto row_at = [&](Index at) { return by_level.row(std::min(at, last)); };
  for (Index at = by_level.starts[level]; at < by_level.starts[level + 1]; ++at) {
    const Index far = row_at(at + 3 * kAhead);
    prefetch(group_of + far);
    for (Index later = other + 1; later < design.other_count; ++later)
      prefetch(design.others[later].codes + far);
    const Code middle = group_of[row_at(at + 2 * kAhead)];
    cross.prefetch_extent(middle);
    prefetch(design.inverse_norms + middle);
    cross.prefetch_entries(group_of[row_at(at + kAhead)]);
    const Index row = by_level.row(at);
    add_row(design, cross, other, Code(design.others[other].offset + level), row, group_of[row], sum);
  }
}

Index sum_all_columns(const GroupedRows& rows, const CrossTable& cross, Piece& piece) {
  const simd::GroupedDesign& design = rows.design();
  const simd::TableLink& own = design.others[piece.other];
  std::vector<SparseSum> sums(piece.last_level, SparseSum(own.offset, rows.size()));
  for (Code group = 0; group < design.groups; ++group) {
    if (group % 4096 == 0) check_interrupt();
    for (Index row = design.starts[group]; row < design.starts[group + 1]; ++row) {
      add_row(design, cross, piece.other, Code(own.offset + own.codes[row]), row, group,
              sums[own.codes[row]]);
    }
  }
  for (Index level = 0; level < piece.last_level; ++level) piece.append(own.offset + level, sums[level]);
  return Index(piece.indices.size());
}

SparseMatrix join(std::vector<Piece>& pieces, Index size, Index entries) {
  SparseMatrix lower(size, size);
  lower.resizeNonZeros(entries);
  Code* ends = lower.outerIndexPtr();
  for (Piece& piece : pieces) {
    std::copy(piece.indices.begin(), piece.indices.end(), lower.innerIndexPtr() + *ends);
    std::copy(piece.values.begin(), piece.values.end(), lower.valuePtr() + *ends);
    for (const Code count : piece.counts) ends[1] = ends[0] + count, ++ends;
  }
  return lower;
}

}  // namespace

CrossTable::CrossTable(const GroupedRows& rows)
    : design_(rows.design()),
      capacity_(rows.rows() * design_.other_count),
      counts_(design_.groups),
      columns_(new Code[capacity_]),
      values_(new double[capacity_ * design_.basis_size]) {
  prefer_large_pages(columns_.get(), capacity_ * sizeof(Code));
  prefer_large_pages(values_.get(), capacity_ * design_.basis_size * sizeof(double));
  const Index chunk = design_.groups / 8 + 1;
  parallel_ranges(design_.groups, chunk, 4.0 * double(capacity_) / double(design_.groups + 1),
                  [&](Index first, Index last) {
                    std::vector<Code> last_group(rows.size(), -1);
                    std::vector<double> sums(rows.size());
                    for (Index g = first; g < last; ++g) {
                      Code* const columns = columns_.get() + begin(g);
                      Code count = 0;
                      for (Index k = 0; k < design_.basis_size; ++k) {
                        for (Index o = 0; o < design_.other_count; ++o) {
                          const simd::TableLink& link = design_.others[o];
                          const Code already = count;
                          for (Index row = design_.starts[g]; row < design_.starts[g + 1]; ++row) {
                            const Code column = Code(link.offset + link.codes[row]);
                            if (last_group[column] != g)
                              last_group[column] = Code(g), columns[count++] = column;
                            sums[column] += value_or_one(design_.weights, row) *
                                            value_or_one(design_.basis[k], row) *
                                            value_or_one(link.values, row);
                          }
                          if (!std::is_sorted(columns + already, columns + count))
                            std::sort(columns + already, columns + count);
                        }
                        double* const values = values_.get() + k * capacity_ + begin(g);
                        for (Code entry = 0; entry < count; ++entry)
                          values[entry] = std::exchange(sums[columns[entry]], 0.0);
                      }
                      counts_[g] = count;
                    }
                  });
}

double CrossTable::work() const {
  double pairs = 0;
  for (const double count : counts_) pairs += count * (count + 1) / 2;
  return pairs * double(design_.basis_size);
}

std::optional<SparseMatrix> schur_complement(const GroupedRows& rows, const CrossTable& cross,
                                             Index max_entries) {
  const simd::GroupedDesign& design = rows.design();
  const auto is_small = [&](Index other) { return rows.size() - design.others[other].offset <= kFewLevels; };
  std::vector<Code> group_of;
  std::vector<RowOrder> by_level(design.other_count);
  Team(design.other_count + 1, 4.0 * double(rows.rows())).run([&](Index task, int) {
    if (task < design.other_count) {
      if (!is_small(task)) by_level[task] = order_rows(rows.other_groups(task));
    } else if (!is_small(0)) {
      group_of.reserve(rows.rows());
      for (Index g = 0; g < design.groups; ++g) group_of.resize(design.starts[g + 1], Code(g));
    }
  });

  std::vector<Piece> pieces;
  for (Index o = 0; o < design.other_count; ++o) {
    const std::vector<Code>& starts = by_level[o].starts;
    const Index levels = rows.other_groups(o).levels;
    for (Index first = 0, last = 0; first < levels; first = last) {
      while (last < levels && (is_small(o) || starts[last] - starts[first] < kChunkRows)) ++last;
      pieces.push_back({o, first, last});
    }
  }

  const Team team(Index(pieces.size()), cross.work());
  std::vector<std::optional<SparseSum>> sums(team.slots());
  std::atomic<Index> entries{0};
  team.run([&](Index task, int slot) {
    Piece& piece = pieces[pieces.size() - 1 - task];  // the small components are the longest tasks
    if (is_small(piece.other)) {
      entries += sum_all_columns(rows, cross, piece);
      return;
    }
    // Taken out while in use, so that its counters do not share a cache line with another thread's.
    SparseSum sum = sums[slot] ? std::move(*sums[slot]) : SparseSum(0, rows.size());
    for (Index level = piece.first_level; level < piece.last_level && entries <= max_entries; ++level) {
      sum_column(design, cross, group_of.data(), piece.other, by_level[piece.other], level, sum);
      entries += piece.append(design.others[piece.other].offset + level, sum);
    }
    sums[slot] = std::move(sum);
  });
  if (entries > max_entries) return std::nullopt;
  return join(pieces, rows.size(), entries);
}

}  // namespace panelcraft
