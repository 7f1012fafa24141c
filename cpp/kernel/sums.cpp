#include "kernel/sums.hpp"

#include <functional>

#include "kernel/neighbours.hpp"
#include "support/parallel.hpp"

namespace panelcraft {
namespace {

constexpr Index kLeaf = Neighbours::kLeaf, kTargets = Neighbours::kTargets;

// Below this sample size the tree costs more than it saves; bench/kernel.py measures it.
constexpr Index kCrossover = 1500;
constexpr Index kFewTargets = 64;  // that cannot repay building a tree

bool wants_tree(const Points& sample, const std::optional<Points>& targets, const Smoothing& smoothing) {
  require(!targets || (targets->cols() == sample.cols() && targets->allFinite() && !smoothing.leaves_one_out),
          "the targets do not suit the sample");
  if (smoothing.path != Smoothing::Path::automatic) return smoothing.path == Smoothing::Path::tree;
  if (targets && targets->rows() < kFewTargets) return false;
  return sample.rows() >= kCrossover;
}

// Some targets that lie close together.
struct Batch {
  Matrix centres;  // a column each
  Index rows[kTargets], skipped[kTargets];
};

void for_batches(const Neighbours& sample, const Points& targets, bool leaves_one_out,
                 const std::function<void(const Batch&)>& work) {
  const KdTree tree(targets, sample.inverse_bandwidths(), kTargets);
  parallel_ranges(ceil_div(targets.rows(), kTargets), 1, 4.0 * double(kTargets * sample.height()),
                  [&](Index task, Index) {
                    Batch batch;
                    batch.centres.resize(targets.cols(),
                                         std::min(kTargets, targets.rows() - task * kTargets));
                    for (Index i = 0; i < batch.centres.cols(); ++i) {
                      const Index row = batch.rows[i] = tree.order()[task * kTargets + i];
                      batch.centres.col(i) = targets.row(row);
                      batch.skipped[i] = leaves_one_out ? sample.position(row) : -1;
                    }
                    work(batch);
                  });
}

// Every pair of sample points once: a block of rows gives to itself and takes from all later rows, and back.
Matrix symmetric_sums(const Neighbours& sample, Index rows, Index width, bool leaves_one_out) {
  constexpr Index kBlock = simd::kRowMultiple, kSpan = 256;
  const auto& kernels = simd::kernels();
  const Index height = sample.height(), d = sample.dimensions();
  AlignedBuffer totals(height * width), tile(kBlock * kSpan);
  Matrix centres(d, kBlock), gathered(width, kBlock);
  std::vector<const double*> values(width);
  const double *weights[kBlock], *later_weights[kBlock];
  for (Index first = 0; first < height; first += kBlock) {
    check_interrupt();
    for (Index k = 0; k < d; ++k) centres.row(k) = Eigen::Map<const Vector>(sample.column(k) + first, kBlock);
    gathered.setZero();
    for (Index begin = first; begin < height; begin += kSpan) {
      const Index count = std::min(kSpan, height - begin), own = begin == first ? kBlock : 0;
      for (Index i = 0; i < kBlock; ++i) {
        sample.weigh(centres.col(i).data(), begin, count, leaves_one_out ? first + i : -1,
                     tile.data() + i * kSpan);
        weights[i] = tile.data() + i * kSpan, later_weights[i] = weights[i] + own;
      }
      for (Index c = 0; c < width; ++c) {
        values[c] = sample.column(d + c) + begin;
        kernels.accumulate(later_weights, sample.column(d + c) + first, kBlock, count - own,
                           totals.data() + c * height + begin + own);
      }
      kernels.add_dots(values.data(), width, weights, kBlock, count, gathered.data(), width);
    }
    Eigen::Map<Matrix>(totals.data(), height, width).middleRows(first, kBlock) += gathered.transpose();
  }
  return Eigen::Map<Matrix>(totals.data(), height, width).topRows(rows);
}

// For each centre, the moments of [1, u] with [1, u, values], where u is the offset from it in bandwidths.
class LocalMoments {
 public:
  LocalMoments(const Neighbours& sample, Index values)
      : sample_(sample),
        d_(sample.dimensions()),
        width_(1 + d_ + values),
        buffer_(2 * (1 + d_) * kLeaf),
        plain_(width_),
        weighted_(1 + d_) {
    for (Index k = 0; k <= d_; ++k) plain_[k] = plain(k).data(), weighted_[k] = weighted(k).data();
    plain(0).setOnes();
  }

  void gather(const Eigen::Ref<const Matrix>& centres, const Index* skipped, double rtol) {
    moments_.setZero(width_, (1 + d_) * centres.cols());
    const auto visit = [&](Index begin, Index count, const Index* chosen, Index reached) {
      const auto source = [&](Index j) {
        return Eigen::Map<const Eigen::ArrayXd>(sample_.column(j) + begin, count);
      };
      for (Index j = 1 + d_; j < width_; ++j) plain_[j] = sample_.column(j) + begin;
      for (const Index* i = chosen; i < chosen + reached; ++i) {
        sample_.weigh(centres.col(*i).data(), begin, count, skipped[*i], weighted(0).data());
        weighted(0).head(count) *= source(d_);
        for (Index k = 0; k < d_; ++k) {
          plain(1 + k).head(count) = (source(k) - centres(k, *i)) * sample_.inverse_bandwidths()[k];
          weighted(1 + k).head(count) = plain(1 + k).head(count) * weighted(0).head(count);
        }
        simd::kernels().add_dots(plain_.data(), width_, weighted_.data(), 1 + d_, count,
                                 &moments_(0, *i * (1 + d_)), width_);
      }
    };
    sample_.walk(centres, rtol, [&](Index i) { return moments_(0, i * (1 + d_)); }, visit);
  }

  // Eliminates the slopes, and writes the intercepts. Returns the smallest pivot over the total weight.
  template <class Row>
  double solve(Index i, Row&& out) {
    constexpr double kSingular = 1e-10;
    auto m = moments_.middleCols(i * (1 + d_), 1 + d_);
    const Vector diagonal = m.diagonal();
    double smallest = kInfinity;
    out.setConstant(kNaN);
    for (Index k = d_; k >= 0; --k) {
      if (!(m(k, k) > kSingular * diagonal[k])) return 0;
      smallest = std::min(smallest, m(k, k) / diagonal[0]);
      for (Index l = 0; l < k; ++l) m.col(l) -= m.col(k) * (m(k, l) / m(k, k));
    }
    out = m.col(0).tail(width_ - 1 - d_).transpose() / m(0, 0);
    return smallest;
  }

 private:
  Eigen::Map<Eigen::ArrayXd> plain(Index k) { return {buffer_.data() + k * kLeaf, kLeaf}; }
  Eigen::Map<Eigen::ArrayXd> weighted(Index k) { return plain(1 + d_ + k); }

  const Neighbours& sample_;
  Index d_, width_;
  AlignedBuffer buffer_;
  std::vector<const double*> plain_, weighted_;
  Matrix moments_;
};

}  // namespace

double kernel_mass(Shape shape) {
  constexpr double masses[] = {2.5066282746310002, 4.0 / 3, 16.0 / 15, 32.0 / 35, 81.0 / 70, 1, 2};
  return masses[int(shape)];
}

Matrix kernel_sums(const Points& points, const Vector& weights, const Eigen::Ref<const Matrix>& values,
                   const std::optional<Points>& targets, const Smoothing& smoothing) {
  const bool has_tree = wants_tree(points, targets, smoothing);
  const Neighbours sample(points, weights, values, true, smoothing, has_tree);
  const Index width = 1 + values.cols(), d = points.cols();
  if (!has_tree && !targets) return symmetric_sums(sample, points.rows(), width, smoothing.leaves_one_out);

  Matrix result(targets ? targets->rows() : points.rows(), width);
  for_batches(sample, targets ? *targets : points, smoothing.leaves_one_out, [&](const Batch& batch) {
    Matrix totals = Matrix::Zero(width, kTargets), gathered(width, kTargets);
    alignas(64) double tile[kTargets][kLeaf];
    const double* rows[kTargets];
    std::vector<const double*> columns(width);
    const auto visit = [&](Index begin, Index count, const Index* chosen, Index reached) {
      for (Index r = 0; r < reached; ++r) {
        sample.weigh(batch.centres.col(chosen[r]).data(), begin, count, batch.skipped[chosen[r]], tile[r]);
        rows[r] = tile[r];
      }
      for (Index c = 0; c < width; ++c) columns[c] = sample.column(d + c) + begin;
      std::fill_n(gathered.data(), reached * width, 0.0);
      simd::kernels().add_dots(rows, reached, columns.data(), width, count, gathered.data(), reached);
      for (Index c = 0; c < width; ++c) {
        for (Index r = 0; r < reached; ++r) totals(c, chosen[r]) += gathered.data()[c * reached + r];
      }
    };
    sample.walk(batch.centres, smoothing.rtol, [&](Index i) { return totals(0, i); }, visit);
    for (Index i = 0; i < batch.centres.cols(); ++i) result.row(batch.rows[i]) = totals.col(i);
  });
  return result;
}

// A plane can hang on points of little weight. So it is pruned at rtol^2, and where a pivot is below about
// rtol, not at all.
Matrix local_linear(const Points& points, const Vector& weights, const Eigen::Ref<const Matrix>& values,
                    const std::optional<Points>& targets, const Smoothing& smoothing) {
  Smoothing finer = smoothing;
  finer.rtol = smoothing.shape == Shape::gaussian ? smoothing.rtol * smoothing.rtol : 0;
  finer.rtol = std::min(finer.rtol, simd::kRoughError);
  const Neighbours sample(points, weights, values, false, finer, wants_tree(points, targets, smoothing));
  Matrix result(targets ? targets->rows() : points.rows(), values.cols());
  for_batches(sample, targets ? *targets : points, smoothing.leaves_one_out, [&](const Batch& batch) {
    LocalMoments pruned(sample, values.cols()), exact(sample, values.cols());
    pruned.gather(batch.centres, batch.skipped, finer.rtol);
    for (Index i = 0; i < batch.centres.cols(); ++i) {
      if (pruned.solve(i, result.row(batch.rows[i])) >= 100 * std::sqrt(finer.rtol)) continue;
      exact.gather(batch.centres.col(i), batch.skipped + i, 0);
      exact.solve(0, result.row(batch.rows[i]));
    }
  });
  return result;
}

}  // namespace panelcraft
