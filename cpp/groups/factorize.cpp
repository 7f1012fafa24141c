#include "groups/factorize.hpp"

#include <algorithm>
#include <atomic>
#include <numeric>

#include "support/parallel.hpp"

namespace panelcraft {
namespace {

using Key = std::int64_t;
using Unsigned = std::uint64_t;

constexpr Index kChunk = 1 << 16;

std::pair<Key, Key> key_range(const Key* keys, Index rows) {
  std::vector<Key> lows(ceil_div(rows, kChunk)), highs(lows.size());
  parallel_ranges(rows, kChunk, 1, [&](Index begin, Index end) {
    Key low = keys[begin], high = low;
    for (Index i = begin; i < end; ++i) low = std::min(low, keys[i]), high = std::max(high, keys[i]);
    lows[begin / kChunk] = low, highs[begin / kChunk] = high;
  });
  return {*std::min_element(lows.begin(), lows.end()), *std::max_element(highs.begin(), highs.end())};
}

void renumber(Code* codes, Index rows, const std::vector<Code>& ranks) {
  parallel_ranges(rows, kChunk, 1, [&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) codes[i] = ranks[codes[i]];
  });
}

std::vector<Key> factorize_by_table(const Key* keys, Index rows, Key low, Index span, Code* codes) {
  std::vector<std::atomic<bool>> seen(span);
  parallel_ranges(rows, kChunk, 1, [&](Index begin, Index end) {
    std::atomic<bool>* const marks = seen.data();
    for (Index i = begin; i < end; ++i) {
      const Code code = codes[i] = static_cast<Code>(keys[i] - low);
      // With few keys, unconditional stores would bounce one cache line between the threads.
      if (span > kChunk || !marks[code].load(std::memory_order_relaxed)) {
        marks[code].store(true, std::memory_order_relaxed);
      }
    }
  });
  std::vector<Key> distinct;
  std::vector<Code> ranks(span);
  for (Index offset = 0; offset < span; ++offset) {
    ranks[offset] = static_cast<Code>(distinct.size());
    if (seen[offset].load(std::memory_order_relaxed)) distinct.push_back(low + offset);
  }
  if (static_cast<Index>(distinct.size()) < span) renumber(codes, rows, ranks);
  return distinct;
}

std::vector<Key> factorize_by_hash(const Key* keys, Index rows, Code* codes) {
  std::vector<Key> distinct;
  int bits = 10;
  std::vector<Code> slots(Index{1} << bits, -1);  // open addressing, at most half full
  const auto find = [&](Key key) -> Code& {
    constexpr Unsigned kGolden = 0x9E3779B97F4A7C15ULL;
    Unsigned mixed = Unsigned(key) * kGolden;
    mixed = (mixed ^ (mixed >> 32)) * kGolden;
    Unsigned slot = mixed >> (64 - bits);
    while (slots[slot] >= 0 && distinct[slots[slot]] != key) slot = (slot + 1) & (slots.size() - 1);
    return slots[slot];
  };
  for (Index i = 0; i < rows; ++i) {
    if (i % kChunk == 0) check_interrupt();
    Code& slot = find(keys[i]);
    if (slot < 0) {
      slot = static_cast<Code>(distinct.size());
      distinct.push_back(keys[i]);
    }
    codes[i] = slot;
    if (2 * distinct.size() > slots.size()) {
      slots.assign(Index{1} << ++bits, -1);
      for (Code code = 0; code < static_cast<Code>(distinct.size()); ++code) find(distinct[code]) = code;
    }
  }
  std::vector<std::pair<Key, Code>> sorted(distinct.size());
  for (std::size_t code = 0; code < sorted.size(); ++code) sorted[code] = {distinct[code], Code(code)};
  std::sort(sorted.begin(), sorted.end());
  std::vector<Code> ranks(sorted.size());
  for (std::size_t rank = 0; rank < sorted.size(); ++rank) {
    distinct[rank] = sorted[rank].first;
    ranks[sorted[rank].second] = Code(rank);
  }
  renumber(codes, rows, ranks);
  return distinct;
}

}  // namespace

std::vector<Key> factorize(const Key* keys, Index rows, Code* codes) {
  if (rows == 0) return {};
  const auto [low, high] = key_range(keys, rows);
  const Unsigned width = Unsigned(high) - Unsigned(low);
  const Unsigned widest_table = std::min<Unsigned>(2 * rows + 1024, INT32_MAX);
  if (width < widest_table) return factorize_by_table(keys, rows, low, Index(width) + 1, codes);
  return factorize_by_hash(keys, rows, codes);
}

}  // namespace panelcraft
