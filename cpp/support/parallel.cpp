#include "support/parallel.hpp"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <map>
#include <mutex>
#include <optional>
#include <stdexcept>
#include <thread>
#include <utility>
#include <vector>

#if defined(__linux__) && defined(__GLIBC__)
#include <pthread.h>
#include <sched.h>
#endif

namespace panelcraft {
namespace {

constexpr double kOperationsPerThread = 1e5;  // about what starting a thread costs
constexpr auto kInterruptPeriod = std::chrono::milliseconds(50);

std::atomic<int> thread_count{static_cast<int>(std::max(1u, std::thread::hardware_concurrency()))};
std::atomic<void (*)()> interrupt_check{nullptr};
thread_local const std::atomic<bool>* team_has_failed = nullptr;  // set on helper threads alone
thread_local bool in_team = false;

// Stops a helper's task once another has failed. The first failure is the one that is reported.
struct Abandoned {};

// After an idle spell, Linux may queue a new thread behind its creator and take tens of milliseconds to move
// it, which is longer than most passes. This moves it at once, and leaves it free to run wherever its creator
// may.
void move_off_this_core([[maybe_unused]] std::thread& helper) {
#if defined(__linux__) && defined(__GLIBC__)
  cpu_set_t allowed;
  const int core = sched_getcpu();
  if (core < 0 || sched_getaffinity(0, sizeof allowed, &allowed) != 0) return;
  cpu_set_t others = allowed;
  CPU_CLR(core, &others);
  if (pthread_setaffinity_np(helper.native_handle(), sizeof others, &others) != 0) return;
  pthread_setaffinity_np(helper.native_handle(), sizeof allowed, &allowed);
#endif
}

// Results that may wait for their turn to be merged, so that one stalled thread does not stop the others.
constexpr int kSpareSlots = 6;

// Hands out tasks in order, each with a slot that is free until its result has been merged.
class Schedule {
 public:
  struct Claim {
    std::ptrdiff_t task;
    int slot;
  };

  Schedule(std::ptrdiff_t tasks, int slots) : tasks_(tasks) {
    while (slots > 0) free_.push_back(--slots);
  }

  std::optional<Claim> claim() {
    std::unique_lock lock(mutex_);
    wait(lock, [&] { return failure_ || next_ == tasks_ || !free_.empty(); });
    if (failure_ || next_ == tasks_) return std::nullopt;
    const Claim claim{next_++, free_.back()};
    free_.pop_back();
    return claim;
  }

  void finish(const Claim& claim, const Team::Task& merge) {
    std::unique_lock lock(mutex_);
    if (merge) {
      waiting_.emplace(claim.task, claim.slot);
    } else {
      free_.push_back(claim.slot);
    }
    // Only one thread can extract the task whose turn it is, and the turn moves on after its merge.
    while (const auto ready = waiting_.extract(merged_)) {
      lock.unlock();
      merge(ready.key(), ready.mapped());
      lock.lock();
      ++merged_;
      free_.push_back(ready.mapped());
      changed_.notify_all();
    }
  }

  void fail(std::exception_ptr error) {
    const std::lock_guard lock(mutex_);
    if (!failure_) failure_ = error;
    has_failed_ = true;
    changed_.notify_all();
  }

  const std::atomic<bool>& has_failed() const { return has_failed_; }

  void helper_left() {
    const std::lock_guard lock(mutex_);
    ++helpers_left_;
    changed_.notify_all();
  }

  void wait_for_helpers(std::size_t count) {
    std::unique_lock lock(mutex_);
    wait(lock, [&] { return failure_ || helpers_left_ == count; });
  }

  void rethrow() const {
    if (failure_) std::rethrow_exception(failure_);
  }

 private:
  template <class Condition>
  void wait(std::unique_lock<std::mutex>& lock, const Condition& is_met) {
    while (!changed_.wait_for(lock, kInterruptPeriod, is_met)) {
      lock.unlock();
      check_interrupt();
      lock.lock();
    }
  }

  std::ptrdiff_t tasks_, next_ = 0, merged_ = 0;
  std::size_t helpers_left_ = 0;
  std::atomic<bool> has_failed_{false};
  std::vector<int> free_;
  std::map<std::ptrdiff_t, int> waiting_;
  std::exception_ptr failure_;
  std::mutex mutex_;
  std::condition_variable changed_;
};

}  // namespace

void set_threads(int count) {
  if (count < 1) throw std::invalid_argument("the thread count must be at least 1");
  thread_count = count;
}

int threads() { return thread_count; }

bool work_alone(bool is_alone) { return std::exchange(in_team, is_alone); }

void set_interrupt_check(void (*check)()) { interrupt_check = check; }

void check_interrupt() {
  if (team_has_failed) {
    if (*team_has_failed) throw Abandoned{};
    return;
  }
  const auto check = interrupt_check.load();
  if (!check) return;
  thread_local auto last = std::chrono::steady_clock::now();
  const auto now = std::chrono::steady_clock::now();
  if (now - last < kInterruptPeriod) return;
  last = now;
  check();
}

Team::Team(std::ptrdiff_t tasks, double operations) : tasks_(tasks) {
  const double useful = std::min({double(threads()), double(tasks), operations / kOperationsPerThread});
  threads_ = in_team ? 1 : std::max(1, static_cast<int>(useful));
  slots_ = threads_ == 1 ? 1 : int(std::min<std::ptrdiff_t>(tasks, threads_ + kSpareSlots));
}

void Team::run(const Task& compute) const { run(compute, nullptr); }

void Team::run(const Task& compute, const Task& merge) const {
  Schedule schedule(tasks_, slots_);
  std::vector<std::thread> helpers;
  const auto work = [&](bool helps) {
    const bool was_in_team = in_team;
    in_team = was_in_team || threads_ > 1;
    if (helps) team_has_failed = &schedule.has_failed();
    try {
      while (const auto claim = schedule.claim()) {
        check_interrupt();
        compute(claim->task, claim->slot);
        schedule.finish(*claim, merge);
      }
      if (!helps) schedule.wait_for_helpers(helpers.size());
    } catch (...) {
      schedule.fail(std::current_exception());
    }
    in_team = was_in_team;
    if (helps) schedule.helper_left();
  };

  helpers.reserve(threads_ - 1);
  try {
    while (int(helpers.size()) + 1 < threads_) move_off_this_core(helpers.emplace_back(work, true));
  } catch (const std::exception&) {
    // The system refused another thread, or its memory; those that started share the tasks.
  }
  work(false);
  for (auto& helper : helpers) helper.join();
  schedule.rethrow();
}

void parallel_ranges(std::ptrdiff_t count, std::ptrdiff_t chunk, double operations_per_item,
                     const std::function<void(std::ptrdiff_t, std::ptrdiff_t)>& body) {
  Team((count + chunk - 1) / chunk, count * operations_per_item).run([&](std::ptrdiff_t task, int) {
    body(task * chunk, std::min(count, (task + 1) * chunk));
  });
}

}  // namespace panelcraft
