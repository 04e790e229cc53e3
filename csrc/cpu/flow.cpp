#include "cpu/flow.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <deque>
#include <stdexcept>

#include "cpu/kernels.h"
#include "image.h"
#include "shared/arithmetic.h"

namespace edgevitals::cpu {
namespace {

constexpr int kLevels = 3, kMaxSteps = 10;
constexpr int kLeastSide = 16, kLeastPoints = 6;
// Misses below this many pixels are noise, and cost a point none of its weight.
constexpr double kTolerance = 0.1;
// A point that is found this near, and matches this well, needs no coarser level to guide it.
constexpr double kNearPixels = 1, kNearMismatch = 0.4;

// Room for a window, its slopes and the pixels that they are interpolated from.
using Spare = std::array<float, (kWindow + 3) * (kWindow + 3)>;

// One level of a pyramid. Its edge pixels repeat around it.
class Level {
 public:
  explicit Level(const Plane& plane) : width_(plane.width), height_(plane.height) {
    if (plane.sample == Sample::kF32 && plane.pixel_stride == 4 && plane.row_stride == 4 * width_ &&
        uintptr_t(plane.data) % 4 == 0) {
      pixels_ = reinterpret_cast<const float*>(plane.data);
      return;
    }
    float* out = own();
    for (int y = 0; y < height_; ++y) active_rows().load(plane, 0, y, width_, out + y * width_);
  }

  Level(const Level& finer, int step) : width_(finer.width_ / step), height_(finer.height_ / step) {
    float* out = own();
    for (int y = 0; y < height_; ++y, out += width_) {
      const float *a = finer.row(2 * y), *b = finer.row(2 * y + 1);
      for (int x = 0; x < width_; ++x) {
        out[x] = 0.25f * (a[2 * x] + a[2 * x + 1] + b[2 * x] + b[2 * x + 1]);
      }
    }
  }

  Level(const Level&) = delete;

  // Where a square centred on a point is interpolated from, unless the point is outside.
  std::optional<Tap> tap(Point centre, int side, Spare& spare) const {
    if (!(centre.x > -1 && centre.x < width_ && centre.y > -1 && centre.y < height_)) return {};
    const double x = centre.x - (side - 1) / 2.0, y = centre.y - (side - 1) / 2.0;
    const int left = int(std::floor(x)), top = int(std::floor(y));
    const float u = float(x - left), v = float(y - top);
    if (left >= 0 && top >= 0 && left + side < width_ && top + side < height_) {
      return Tap{row(top) + left, width_, u, v};
    }
    for (int j = 0; j <= side; ++j) {
      const float* from = row(clamp_index(top + j, height_));
      for (int i = 0; i <= side; ++i)
        spare[j * (side + 1) + i] = from[clamp_index(left + i, width_)];
    }
    return Tap{spare.data(), side + 1, u, v};
  }

 private:
  const float* row(int y) const { return pixels_ + size_t(y) * width_; }

  float* own() {
    copy_.resize(size_t(width_) * height_ + kSlack);
    pixels_ = copy_.data();
    return copy_.data();
  }

  int width_, height_;
  const float* pixels_;
  std::vector<float> copy_;
};

// A face is mostly still, so a coarser level is made only when it is asked for.
class Pyramid {
 public:
  explicit Pyramid(const Plane& plane) { levels_.emplace_back(plane); }

  const Level& operator[](size_t level) {
    while (levels_.size() <= level) levels_.emplace_back(levels_.back(), 2);
    return levels_[level];
  }

 private:
  std::deque<Level> levels_;
};

struct Match {
  Point shift;
  double mismatch;
  // A window's shift is that of its texture, which lies off its centre. These are the errors that
  // follow from a unit of each term of a deformation: xx, xy, yx and yy.
  std::array<Point, 4> leverage;
};

// Lucas and Kanade's iteration, from `shift`. It gives up on a point that goes beyond `reach`.
std::optional<Match> refine(const Level& previous, const Level& current, Point point, Point shift,
                            double precision, double reach = INFINITY) {
  const Rows& rows = active_rows();
  Spare spare;
  std::optional<Tap> tap = previous.tap(point, kWindow + 2, spare);
  if (!tap) return {};
  Window window;
  rows.take_window(*tap, window);
  const double xx = window.moments[0], xy = window.moments[1], yy = window.moments[2];
  const double determinant = xx * yy - xy * xy;
  if (!(determinant > 1e-4 * (xx + yy) * (xx + yy))) return {};  // blank, or a plain edge
  const auto solve = [&](double x, double y) {
    return Point{(yy * x - xy * y) / determinant, (xx * y - xy * x) / determinant};
  };

  Miss miss{};
  for (int step = 0; step < kMaxSteps; ++step) {
    tap = current.tap({point.x + shift.x, point.y + shift.y}, kWindow, spare);
    if (!tap) return {};
    miss = rows.compare_window(*tap, window);
    if (!(miss.gain > 0.05 && miss.gain < 20)) return {};
    const Point move = solve(miss.x, miss.y);
    shift = {shift.x + move.x, shift.y + move.y};
    if (shift.x * shift.x + shift.y * shift.y > reach * reach) return {};
    if (move.x * move.x + move.y * move.y < precision * precision) break;
  }
  const double mismatch = std::sqrt(double(miss.square) / window.contrast);
  if (!std::isfinite(mismatch + shift.x + shift.y)) return {};
  const float *column = window.by_column, *row = window.by_row;
  return Match{shift,
               mismatch,
               {solve(column[0], column[1]), solve(row[0], row[1]), solve(column[1], column[2]),
                solve(row[1], row[2])}};
}

std::optional<Match> match_of(Pyramid& before, Pyramid& after, Point point) {
  constexpr double kFine = 0.005, kCoarse = 0.1;
  std::optional<Match> match = refine(before[0], after[0], point, {0, 0}, kFine, kNearPixels);
  if (match && match->mismatch < kNearMismatch) return match;
  Point shift{0, 0};
  for (int level = kLevels - 1; level >= 0; --level) {
    const double scale = 1 << level;
    const Point at{(point.x + 0.5) / scale - 0.5, (point.y + 0.5) / scale - 0.5};
    shift = {2 * shift.x, 2 * shift.y};
    match = refine(before[level], after[level], at, shift, level ? kCoarse : kFine);
    if (match) shift = match->shift;
  }
  return match;
}

double median(std::vector<double> values) {
  std::nth_element(values.begin(), values.begin() + values.size() / 2, values.end());
  return values[values.size() / 2];
}

bool fit_affine(const std::vector<Point>& from, const std::vector<Point>& to,
                const std::vector<double>& weights, double matrix[2][3]) {
  double total = 0, mean[4] = {}, moments[2][4] = {};
  const auto values = [&](size_t k) { return std::array{from[k].x, from[k].y, to[k].x, to[k].y}; };
  for (double weight : weights) total += weight;
  for (size_t k = 0; k < from.size(); ++k) {
    for (int i = 0; i < 4; ++i) mean[i] += weights[k] * values(k)[i] / total;
  }
  for (size_t k = 0; k < from.size(); ++k) {
    for (int j = 0; j < 2; ++j) {
      for (int i = 0; i < 4; ++i) {
        moments[j][i] += weights[k] * (values(k)[j] - mean[j]) * (values(k)[i] - mean[i]);
      }
    }
  }
  const double xx = moments[0][0], xy = moments[0][1], yy = moments[1][1];
  const double determinant = xx * yy - xy * xy;
  if (!(determinant > 1e-6 * (xx + yy) * (xx + yy))) return false;  // the points are in a line
  for (int j = 0; j < 2; ++j) {
    matrix[j][0] = (yy * moments[0][2 + j] - xy * moments[1][2 + j]) / determinant;
    matrix[j][1] = (xx * moments[1][2 + j] - xy * moments[0][2 + j]) / determinant;
    matrix[j][2] = mean[2 + j] - matrix[j][0] * mean[0] - matrix[j][1] * mean[1];
  }
  return true;
}

// Reweighted least squares, so that a blink or a word does not move the whole face.
bool fit_robustly(const std::vector<Point>& from, const std::vector<Point>& to, double m[2][3]) {
  std::vector<double> weights(from.size(), 1), squares(from.size());
  for (int round = 0; round < 5; ++round) {
    if (!fit_affine(from, to, weights, m)) return false;
    for (size_t k = 0; k < from.size(); ++k) {
      const double x = m[0][0] * from[k].x + m[0][1] * from[k].y + m[0][2] - to[k].x;
      const double y = m[1][0] * from[k].x + m[1][1] * from[k].y + m[1][2] - to[k].y;
      squares[k] = x * x + y * y;
    }
    const double typical = std::max(median(squares), kTolerance * kTolerance);
    for (size_t k = 0; k < from.size(); ++k) weights[k] = 1 / (1 + squares[k] / typical);
  }
  return true;
}

}  // namespace

std::optional<Motion> estimate_motion(const Plane& previous, const Plane& current,
                                      const std::vector<Point>& points) {
  if (previous.width != current.width || previous.height != current.height ||
      std::min(previous.width, previous.height) < kLeastSide) {
    throw std::invalid_argument("the two pictures must have the same size, 16x16 or more");
  }
  Pyramid before(previous), after(current);
  std::vector<Point> from, to;
  std::vector<double> mismatches;
  std::vector<std::array<Point, 4>> leverages;
  for (const Point& point : points) {
    if (const std::optional<Match> match = match_of(before, after, point)) {
      from.push_back(point);
      to.push_back({point.x + match->shift.x, point.y + match->shift.y});
      mismatches.push_back(match->mismatch);
      leverages.push_back(match->leverage);
    }
  }
  Motion motion{};
  if (from.size() < kLeastPoints || !fit_robustly(from, to, motion.matrix)) return {};
  const auto& m = motion.matrix;
  const double deformation[] = {m[0][0] - 1, m[0][1], m[1][0], m[1][1] - 1};
  for (size_t k = 0; k < to.size(); ++k) {
    for (int term = 0; term < 4; ++term) {
      to[k].x -= deformation[term] * leverages[k][term].x;
      to[k].y -= deformation[term] * leverages[k][term].y;
    }
  }
  if (!fit_robustly(from, to, motion.matrix)) return {};
  motion.mismatch = median(mismatches);
  return motion;
}

std::optional<Carried> carry(const Plane& previous, const Plane& current, const Box& box,
                             int anchor_count, int count, double* points) {
  check_crop(box, previous.width, previous.height);
  if (anchor_count < 0 || anchor_count > count) {
    throw std::invalid_argument("there must be no more anchors than points");
  }
  const Point scale{box.width / previous.width, box.height / previous.height};
  const Point origin{box.centre_x + (scale.x - box.width) / 2,
                     box.centre_y + (scale.y - box.height) / 2};
  const auto in_crop = [&](int i) {
    return Point{(points[2 * i] - origin.x) / scale.x, (points[2 * i + 1] - origin.y) / scale.y};
  };
  std::vector<Point> anchors(anchor_count);
  for (int i = 0; i < anchor_count; ++i) anchors[i] = in_crop(i);
  const std::optional<Motion> motion = estimate_motion(previous, current, anchors);
  if (!motion) return {};
  const auto& m = motion->matrix;
  const std::complex<double> turn((m[0][0] + m[1][1]) / 2, (m[1][0] - m[0][1]) / 2);
  const std::complex<double> shear((m[0][0] - m[1][1]) / 2, (m[1][0] + m[0][1]) / 2);
  // No head does more than this between two frames.
  if (!(std::abs(turn - 1.0) <= 0.25 && std::abs(shear) <= 0.15)) return {};
  for (int i = 0; i < count; ++i) {
    const Point at = in_crop(i);
    points[2 * i] = origin.x + scale.x * (m[0][0] * at.x + m[0][1] * at.y + m[0][2]);
    points[2 * i + 1] = origin.y + scale.y * (m[1][0] * at.x + m[1][1] * at.y + m[1][2]);
  }
  return Carried{turn, motion->mismatch};
}

}  // namespace edgevitals::cpu
