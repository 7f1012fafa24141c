#include "support/parallel.hpp"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <exception>
#include <stdexcept>
#include <system_error>
#include <thread>
#include <vector>

namespace panelcraft {
namespace {

constexpr double kOperationsPerThread = 1e5;  // about what starting a thread costs
constexpr auto kInterruptPeriod = std::chrono::milliseconds(50);

std::atomic<int> thread_count{static_cast<int>(std::max(1u, std::thread::hardware_concurrency()))};
std::atomic<void (*)()> interrupt_check{nullptr};
thread_local bool is_helper = false;
thread_local bool in_team = false;

}  // namespace

void set_threads(int count) {
  if (count < 1) throw std::invalid_argument("the thread count must be at least 1");
  thread_count = count;
}

int threads() { return thread_count; }

void set_interrupt_check(void (*check)()) { interrupt_check = check; }

void check_interrupt() {
  const auto check = interrupt_check.load();
  if (is_helper || !check) return;
  thread_local auto last = std::chrono::steady_clock::now();
  const auto now = std::chrono::steady_clock::now();
  if (now - last < kInterruptPeriod) return;
  last = now;
  check();
}

Team::Team(std::ptrdiff_t tasks, double operations) : tasks_(tasks) {
  const double useful = std::min({double(threads()), double(tasks), operations / kOperationsPerThread});
  size_ = in_team ? 1 : std::max(1, static_cast<int>(useful));
}

void Team::run(const Task& compute) const { run(compute, nullptr); }

void Team::run(const Task& compute, const Task& merge) const {
  std::atomic<std::ptrdiff_t> next{0}, merged{0};
  std::atomic<bool> failed{false};
  std::exception_ptr failure;
  const auto work = [&](int worker) {
    const bool was_in_team = in_team;
    in_team = was_in_team || size_ > 1;
    if (worker > 0) is_helper = true;
    try {
      for (auto task = next++; task < tasks_ && !failed; task = next++) {
        check_interrupt();
        compute(task, worker);
        if (!merge) continue;
        while (merged != task && !failed) std::this_thread::yield();
        if (failed) break;
        merge(task, worker);
        ++merged;
      }
    } catch (...) {
      if (!failed.exchange(true)) failure = std::current_exception();
    }
    in_team = was_in_team;
  };

  std::vector<std::thread> helpers;
  helpers.reserve(size_ - 1);
  try {
    for (int worker = 1; worker < size_; ++worker) helpers.emplace_back(work, worker);
  } catch (const std::system_error&) {
    // The system refused another thread; those that started share the tasks.
  }
  work(0);
  for (auto& helper : helpers) helper.join();
  if (failure) std::rethrow_exception(failure);
}

void parallel_ranges(std::ptrdiff_t count, std::ptrdiff_t chunk, double operations_per_item,
                     const std::function<void(std::ptrdiff_t, std::ptrdiff_t)>& body) {
  Team((count + chunk - 1) / chunk, count * operations_per_item).run([&](std::ptrdiff_t task, int) {
    body(task * chunk, std::min(count, (task + 1) * chunk));
  });
}

}  // namespace panelcraft
