// Usage: check_core [--save FILE | --compare FILE]. The file carries one build's numbers to another.
#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <cstdlib>
#include <fstream>
#include <iostream>
#include <thread>
#include <utility>

#include "check.hpp"
#include "simd/kernels.hpp"
#include "support/parallel.hpp"

namespace panelcraft::check {
namespace {

constexpr double kBetweenBuilds = 1e-9;

using Results = std::vector<std::pair<std::string, Matrix>>;
Results results;
int failures = 0;

void fail(const std::string& name, const std::string& reason) {
  std::cout << "FAILED " << name << ": " << reason << '\n';
  ++failures;
}

// Returns the largest difference, relative to the largest wanted entry.
double compare(const std::string& name, const Matrix& found, const Matrix& wanted, double tolerance) {
  if (found.rows() != wanted.rows() || found.cols() != wanted.cols()) {
    fail(name, "the shapes differ");
    return kInfinity;
  }
  double error = 0, scale = std::numeric_limits<double>::min();
  const double *a = found.data(), *b = wanted.data();
  for (Index i = 0, size = found.size(); i < size; ++i) {
    const double difference = std::abs(a[i] - b[i]);
    error = std::isfinite(difference) ? std::max(error, difference) : kInfinity;
    if (std::isfinite(b[i])) scale = std::max(scale, std::abs(b[i]));
  }
  if (error > tolerance * scale) {
    fail(name, "off by 10^" + std::to_string(std::log10(error / scale)) + ", relatively");
  }
  return error / scale;
}

Results run(int thread_count) {
  set_threads(thread_count);
  check_kernels();
  check_linear();
  check_methods();
  return std::exchange(results, {});
}

void save(const Results& found, const char* path) {
  std::ofstream file(path);
  file.precision(17);
  for (const auto& [name, values] : found) {
    for (Index i = 0; i < values.size(); ++i) file << values(i) << '\n';
  }
  if (!file.flush()) fail(path, "cannot be written");
}

void compare_saved(const Results& found, const char* path) {
  std::ifstream file(path);
  double worst = 0;
  for (const auto& [name, values] : found) {
    Matrix saved(values.rows(), values.cols());
    for (Index i = 0; i < saved.size(); ++i) file >> saved(i);
    if (!file) return fail(path, "holds too few numbers");
    worst = std::max(worst, compare(name + " against the saved numbers", values, saved, kBetweenBuilds));
  }
  if (double extra; file >> extra) fail(path, "holds too many numbers");
  std::cout << "largest relative difference from the saved numbers: " << worst << '\n';
}

// A processor may lack the variant that was asked for, but must never run a wider one.
void check_dispatch(const std::string& used) {
  const char* variable = std::getenv("PANELCRAFT_SIMD");
  const std::string request = variable ? variable : "";
  if ((request == "baseline" && used == "avx2") || (!request.empty() && used == "avx512")) {
    fail("PANELCRAFT_SIMD=" + request, used + " was used");
  }
}

// The caller runs out of tasks while its helper is in a long one, and only then does the interrupt come.
void check_interruption() {
  struct Interrupt {};
  static bool is_pending = false;
  const auto caller = std::this_thread::get_id();
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(60);
  std::atomic<bool> has_started{false}, has_finished{false};
  set_threads(2);
  set_interrupt_check([] {
    if (is_pending) throw Interrupt{};
  });
  try {
    Team(2, 1e9).run([&](std::ptrdiff_t, int) {
      if (std::this_thread::get_id() == caller) {
        while (!has_started) std::this_thread::yield();
        is_pending = true;
        return;
      }
      has_started = true;
      while (std::chrono::steady_clock::now() < deadline) check_interrupt();
      has_finished = true;
    });
    fail("an interrupt", "was not seen while waiting for a helper");
  } catch (const Interrupt&) {
    if (has_finished) fail("an interrupt", "did not stop a helper's task");
  }
  set_interrupt_check(nullptr);
}

}  // namespace

void record(const std::string& name, const Matrix& values) {
  if (values.size() == 0 || !values.allFinite()) fail(name, "is empty or not finite");
  results.emplace_back(name, values);
}

void expect(const std::string& name, const Matrix& found, const Matrix& wanted, double tolerance) {
  record(name, found);
  compare(name, found, wanted, tolerance);
}

void expect(const std::string& name, double found, double wanted, double tolerance) {
  expect(name, Matrix::Constant(1, 1, found), Matrix::Constant(1, 1, wanted), tolerance);
}

}  // namespace panelcraft::check

int main(int count, char** arguments) {
  using namespace panelcraft::check;
  const std::string mode = count == 3 ? arguments[1] : "", variant = panelcraft::simd::kernels().name;
  if (count != 1 && mode != "--save" && mode != "--compare") {
    std::cerr << "usage: check_core [--save FILE | --compare FILE]\n";
    return 2;
  }
  check_dispatch(variant);
  check_interruption();
  const Results alone = run(1), threaded = run(3);
  for (std::size_t i = 0; i < alone.size(); ++i) {
    compare(alone[i].first + " on three threads", threaded.at(i).second, alone[i].second, 0);
  }
  if (mode == "--save") save(alone, arguments[2]);
  if (mode == "--compare") compare_saved(alone, arguments[2]);
  std::cout << variant << ": " << alone.size() << " results, " << failures << " failures\n";
  return failures ? 1 : 0;
}
