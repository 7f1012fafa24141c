// The rank of the effects rests on long sums cancelling exactly. Alike terms round alike, so the error of a
// plain sum grows with its length: a million tenths are wrong in the eleventh digit. Such sums are gathered
// in short runs, and each run moves to a compensated (Kahan) total.
#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

namespace panelcraft {

class CompensatedSum {
 public:
  void add(double term) {
    const double corrected = term - error_, sum = total_ + corrected;
    error_ = (sum - total_) - corrected;
    total_ = sum;
  }

  double value() const { return total_ - error_; }

 private:
  double total_ = 0, error_ = 0;
};

// Many sums, whose terms come in any order. About one term in 32 ends its sum's run. Steps of the golden
// ratio choose it, which needs no counter for each sum, and which no period in the data can follow.
class CompensatedSums {
 public:
  explicit CompensatedSums(std::size_t size) : runs_(size), totals_(size) {}

  void add(std::size_t index, double term) {
    runs_[index] += term;
    if (countdown_-- > 0) return;
    end_run(index);
    countdown_ = next_below_64();
  }

  // Adds scale * values[at] to the sum indices[at], for each at below count.
  void add_scaled(double scale, const std::int32_t* indices, const double* values, std::int64_t count) {
    double* const runs = runs_.data();
    for (std::int64_t at = 0; at < count; ++at) runs[indices[at]] += scale * values[at];
    for (std::int64_t at = next_below_64() / 2; at < count; at += 32) end_run(indices[at]);
  }

  // The sum, which starts again from zero.
  double take(std::size_t index) {
    return std::exchange(totals_[index], {}).value() + std::exchange(runs_[index], 0.0);
  }

  // The rounding of what follows is then the same whatever came before.
  void restart_runs() { phase_ = 0, countdown_ = 63; }

 private:
  void end_run(std::size_t index) { totals_[index].add(std::exchange(runs_[index], 0.0)); }
  std::int64_t next_below_64() { return std::int64_t((phase_ += 0x9E3779B97F4A7C15) >> 58); }

  std::vector<double> runs_;
  std::vector<CompensatedSum> totals_;
  std::uint64_t phase_ = 0;
  std::int64_t countdown_ = 63;
};

}  // namespace panelcraft
