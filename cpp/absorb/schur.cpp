#include "absorb/schur.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <utility>

#include "absorb/group_cross.hpp"
#include "support/compensated.hpp"
#include "support/memory.hpp"
#include "support/parallel.hpp"

namespace panelcraft {
namespace {

using Entry = SchurTerms::Entry;
using Position = std::uint32_t;

constexpr Index kLongestTail = 32;

// Compensated sums whose terms come a row at a time.
class DenseSums {
 public:
  DenseSums(Index rows, Index width)
      : runs_(RowMatrix::Zero(rows, width)), totals_(rows * width), terms_(rows) {}

  // For adding one term to each entry.
  double* row(Index index) {
    if (++terms_[index] == kRunLength) {
      terms_[index] = 0;
      for (Index j = 0; j < runs_.cols(); ++j)
        totals_[index * runs_.cols() + j].add(std::exchange(runs_(index, j), 0.0));
    }
    return &runs_(index, 0);
  }

  RowMatrix take() {
    for (Index at = 0; at < runs_.size(); ++at) runs_.data()[at] += totals_[at].value();
    return std::move(runs_);
  }

 private:
  static constexpr Code kRunLength = 64;
  RowMatrix runs_;
  std::vector<CompensatedSum> totals_;
  std::vector<Code> terms_;
};

// One column of the head, below its diagonal.
class SparseSum {
 public:
  explicit SparseSum(Index size) : sums_(size), is_used_(size), used_(size + 1) {}

  // The entry's products with those that follow it.
  void add(const Entry* leading) {
    const double scale = leading->later < 0 ? -leading->value : leading->value;
    const Entry* const last = leading + std::abs(leading->later);
    Code *const is_used = is_used_.data(), *const used = used_.data();
    Index count = count_;
    for (const Entry* entry = leading + 1; entry <= last; ++entry) {
      const Code row = entry->column;
      if (!is_used[row]) is_used[row] = 1, used[count++] = row;
      sums_.add(row, scale * entry->value);
    }
    count_ = count;
  }

  void move_to(std::vector<Code>& rows, std::vector<double>& values) {
    std::sort(used_.begin(), used_.begin() + count_);
    for (Index at = 0; at < count_; ++at) {
      const Code row = used_[at];
      rows.push_back(row);
      values.push_back(sums_.take(row));
      is_used_[row] = 0;
    }
    count_ = 0;
    sums_.restart_runs();  // any thread may take the next column
  }

 private:
  CompensatedSums sums_;
  std::vector<Code> is_used_, used_;
  Index count_ = 0;
};

// Consecutive columns of S.
struct Piece {
  Index first, last;
  std::vector<Code> counts{}, indices{};
  std::vector<double> values{};
};

SparseMatrix join(const std::vector<Piece>& pieces, Index size, Index entries) {
  SparseMatrix lower(size, size);
  lower.resizeNonZeros(entries);
  Code* ends = lower.outerIndexPtr();
  for (const Piece& piece : pieces) {
    std::copy(piece.indices.begin(), piece.indices.end(), lower.innerIndexPtr() + *ends);
    std::copy(piece.values.begin(), piece.values.end(), lower.valuePtr() + *ends);
    for (const Code count : piece.counts) ends[1] = ends[0] + count, ++ends;
  }
  return lower;
}

}  // namespace

SchurTerms::SchurTerms(const GroupedRows& rows) : rows_(rows) {
  const simd::GroupedDesign& design = rows.design();
  const Index size = rows.size(),
              longest = std::min(kLongestTail, std::max<Index>(rows.rows() / 4, 4096) / size);
  head_components_ = design.other_count;
  while (head_components_ > 0 && size - design.others[head_components_ - 1].offset <= longest)
    --head_components_;
  head_ = head_components_ < design.other_count ? design.others[head_components_].offset : size;
  tail_ = size - head_;

  // A group gives a vector for each of D1's components. So does each row, if it meets the head more than
  // once.
  const Index per_row = head_components_ * (design.basis_size + (head_components_ > 1));
  if (rows.rows() * per_row > Index(std::numeric_limits<Position>::max())) return;
  entries_.reset(new Entry[rows.rows() * per_row]);
  prefer_large_pages(entries_.get(), rows.rows() * per_row * sizeof(Entry));

  const std::vector<Index> cuts = rows.cut_groups(std::max({rows.rows() / 8 + 1, kChunkRows, 4 * size}));
  chunks_.resize(cuts.size() - 1);
  dense_.setZero(size, tail_ + 1);
  const Team team(Index(chunks_.size()), 20.0 * double(rows.rows()));
  std::vector<RowMatrix> partials(team.slots());
  const auto collect_chunk = [&](Index task, int slot) {
    chunks_[task].begin = design.starts[cuts[task]] * per_row;
    partials[slot] = collect(cuts[task], cuts[task + 1], chunks_[task]);
  };
  team.run(collect_chunk, [&](Index, int slot) { dense_ += std::exchange(partials[slot], {}); });
}

RowMatrix SchurTerms::collect(Index first_group, Index last_group, Chunk& chunk) {
  const simd::GroupedDesign& design = rows_.design();
  const Index head = head_, tail = tail_, head_components = head_components_;
  GroupCross cross(rows_);
  DenseSums dense(rows_.size(), tail + 1);
  std::vector<Code> leading(head);
  Entry* next = entries_.get() + chunk.begin;
  double pairs = 0;
  const auto store = [&](Index count, Code sign, const auto& entry_at) {
    if (count < 2) return;
    for (Index at = 0; at < count; ++at) {
      const auto [column, value] = entry_at(at);
      *next++ = {value, column, sign * Code(count - 1 - at)};
      leading[column] += at + 1 < count;
    }
    pairs += double(count) * double(count - 1) / 2;
  };

  for (Index g = first_group; g < last_group; ++g) {
    if (g % 4096 == 0) check_interrupt();
    cross.load(g);
    Code* const columns = cross.begin();
    Code* const head_end =
        std::partition_point(columns, cross.end(), [&](Code column) { return column < head; });
    if (!std::is_sorted(columns, head_end)) std::sort(columns, head_end);
    for (Index k = 0; k < design.basis_size; ++k) {
      const double inverse = design.inverse_norms[k * design.groups + g], root = std::sqrt(inverse);
      double in_tail[kLongestTail];
      for (Index t = 0; t < tail; ++t) in_tail[t] = cross.value(Code(head + t), k);
      for (const Code column : cross) {
        const double value = cross.value(column, k), scale = value * inverse;
        double* const sums = dense.row(column);
        for (Index t = 0; t < tail; ++t) sums[t] -= scale * in_tail[t];
        sums[tail] += (k == 0 ? cross.square(column) : 0.0) - scale * value;
      }
      store(head_end - columns, -1,
            [&](Index at) { return std::pair(columns[at], root * cross.value(columns[at], k)); });
    }

    const Index first = design.starts[g], last = design.starts[g + 1];
    for (Index later = std::max<Index>(head_components, 1); later < design.other_count; ++later) {
      for (Index earlier = 0; earlier < later; ++earlier) {
        const simd::TableLink a = design.others[earlier], b = design.others[later];
        for (Index row = first; row < last; ++row) {
          dense.row(a.offset + a.codes[row])[b.offset - head + b.codes[row]] +=
              value_or_one(design.weights, row) * value_or_one(a.values, row) * value_or_one(b.values, row);
        }
      }
    }
    for (Index row = first; head_components > 1 && row < last; ++row) {
      const double root = std::sqrt(value_or_one(design.weights, row));
      store(head_components, 1, [&](Index o) {
        const simd::TableLink& link = design.others[o];
        return std::pair(Code(link.offset + link.codes[row]), root * value_or_one(link.values, row));
      });
    }
  }
  chunk = {chunk.begin, next - entries_.get(), std::move(leading), pairs};
  return dense.take();
}

double SchurTerms::work() const {
  double pairs = entries_ ? double(dense_.size()) : kInfinity;
  for (const Chunk& chunk : chunks_) pairs += chunk.pairs;
  return pairs;
}

std::optional<SparseMatrix> SchurTerms::lower(Index max_entries) const {
  if (!entries_) return std::nullopt;
  // The leading entries, by column and then in their own order.
  std::vector<Index> starts(rows_.size() + 1);
  std::vector<std::vector<Position>> places(chunks_.size(), std::vector<Position>(head_));
  for (Index column = 0; column < rows_.size(); ++column) {
    Index& end = starts[column + 1] = starts[column];
    for (std::size_t c = 0; column < head_ && c < chunks_.size(); ++c) {
      places[c][column] = Position(end);
      end += chunks_[c].leading[column];
    }
  }
  const Index total = starts.back();
  const std::unique_ptr<Position[]> positions(new Position[total]);
  prefer_large_pages(positions.get(), total * sizeof(Position));
  const Entry* const entries = entries_.get();
  Team(Index(chunks_.size()), 4.0 * double(total)).run([&](Index task, int) {
    Position* const place = places[task].data();
    for (Index at = chunks_[task].begin, end = chunks_[task].end; at < end; ++at) {
      if (entries[at].later) positions[place[entries[at].column]++] = Position(at);
    }
  });

  std::vector<Piece> pieces;
  for (Index first = 0, last = 0; first < rows_.size(); first = last) {
    while (last < rows_.size() && starts[last] - starts[first] + last - first < kChunkRows) ++last;
    pieces.push_back({first, last});
  }
  const Team team(Index(pieces.size()), work());
  std::vector<std::optional<SparseSum>> sums(team.slots());
  std::atomic<Index> count{0};
  team.run([&](Index task, int slot) {
    Piece& piece = pieces[task];
    // Taken out while in use, so that its counters do not share a cache line with another thread's.
    SparseSum sum = sums[slot] ? std::move(*sums[slot]) : SparseSum(head_);
    for (Index column = piece.first; column < piece.last && count <= max_entries; ++column) {
      for (Index at = starts[column]; at < starts[column + 1]; ++at) {
        const Entry* const ahead = entries + positions[std::min(at + 8, total - 1)];
        prefetch(ahead, 3);
        sum.add(entries + positions[at]);
      }
      const std::size_t before = piece.indices.size();
      piece.indices.push_back(Code(column)), piece.values.push_back(dense_(column, tail_));
      sum.move_to(piece.indices, piece.values);
      for (Index row = std::max(head_, column + 1); row < rows_.size(); ++row)
        piece.indices.push_back(Code(row)), piece.values.push_back(dense_(column, row - head_));
      count += piece.counts.emplace_back(Code(piece.indices.size() - before));
    }
    sums[slot] = std::move(sum);
  });
  if (count > max_entries) return std::nullopt;
  return join(pieces, rows_.size(), count);
}

}  // namespace panelcraft
