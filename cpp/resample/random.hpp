// Counter-based random numbers: Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).
//
// The seed is the key and the replication is half of the counter, so a replication's stream does not depend
// on which thread runs it. The discrete variates use integer arithmetic alone, so they are the same on every
// platform.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

namespace panelcraft {

class RandomStream {
 public:
  RandomStream(std::uint64_t seed, std::uint64_t replication) : seed_(seed), replication_(replication) {}

  std::uint32_t bits() {
    if (used_ == words_.size()) refill();
    return words_[used_++];
  }

  // Uniform on [0, limit), exactly: the few products that would favour some values are drawn again.
  std::uint32_t below(std::uint32_t limit) {
    std::uint64_t product = std::uint64_t(bits()) * limit;
    if (std::uint32_t(product) < limit) {
      const std::uint32_t excess = (0u - limit) % limit;
      while (std::uint32_t(product) < excess) product = std::uint64_t(bits()) * limit;
    }
    return std::uint32_t(product >> 32);
  }

  bool chance(double probability) { return bits() < probability * 4294967296.0; }

  // Standard normal. These pass through exp and log, whose last bit can differ between platforms.
  void normals(double* out, std::ptrdiff_t count);

 private:
  void refill() {
    words_ = {std::uint32_t(block_), std::uint32_t(block_ >> 32), std::uint32_t(replication_),
              std::uint32_t(replication_ >> 32)};
    std::uint32_t low_key = std::uint32_t(seed_), high_key = std::uint32_t(seed_ >> 32);
    for (int round = 0; round < 10; ++round, low_key += 0x9E3779B9u, high_key += 0xBB67AE85u) {
      const std::uint64_t first = 0xD2511F53ull * words_[0], second = 0xCD9E8D57ull * words_[2];
      words_ = {std::uint32_t(second >> 32) ^ words_[1] ^ low_key, std::uint32_t(second),
                std::uint32_t(first >> 32) ^ words_[3] ^ high_key, std::uint32_t(first)};
    }
    ++block_, used_ = 0;
  }

  std::uint64_t seed_, replication_, block_ = 0;
  std::array<std::uint32_t, 4> words_{};
  std::size_t used_ = 4;
};

}  // namespace panelcraft
