#include <algorithm>
#include <vector>

#include "cpu/kernels.h"
#include "image.h"
#include "shared/arithmetic.h"

namespace edgevitals::cpu {
namespace {

// A patch's weights along one axis, over the pixels of it that are in the image.
class Profile {
 public:
  explicit Profile(int side) : side_(side), full_(side + 2), halved_(side / 2 + 2) {}

  // False if there are none.
  bool place(int corner, float start, float radius, int size) {
    first_ = std::max(corner, 0);
    end_ = std::min(corner + side_, size);
    if (first_ >= end_) return false;
    // In separate loops, which the compiler can vectorise. There is a 0 on either side.
    const int count = end_ - first_, skipped = first_ - corner;
    float* full = full_.data() + 1;
    for (int i = 0; i < count; ++i) full[i] = bump(start, skipped + i, radius);
    full[count] = 0;
    const float* pairs = full - (first_ & 1);
    for (int i = 0; i < this->count(1); ++i) halved_[i] = pairs[2 * i] + pairs[2 * i + 1];
    total_ = 0;
    for (int i = 0; i < count; i += 2) total_ += double(full[i]) + full[i + 1];
    return true;
  }

  // In a plane with this shift. A sample of half resolution has the weights of both its pixels.
  int first(int shift) const { return first_ >> shift; }
  int count(int shift) const { return ((end_ - 1) >> shift) - first(shift) + 1; }
  const float* weights(int shift) const { return shift ? halved_.data() : full_.data() + 1; }
  double total() const { return total_; }

 private:
  int side_;
  std::vector<float> full_, halved_;
  int first_ = 0, end_ = 0;
  double total_ = 0;
};

// Adds the weighted sum of each of the plane's `Channels` interleaved channels, the last first.
template <int Channels>
void add_sums(const Rows& rows, const Plane& plane, const Profile& across, const Profile& down,
              float* blended, double* sums) {
  // Float sums are handed to double every so often: a pulse is a thousandth of the level.
  constexpr int kBlock = 32;
  const int x = across.first(plane.shift_x), columns = across.count(plane.shift_x);
  const int y = down.first(plane.shift_y), taps = down.count(plane.shift_y);
  const float* weights = across.weights(plane.shift_x);
  for (int top = 0; top < taps; top += kBlock) {
    rows.blend_down(plane, Channels * x, y + top, Channels * columns,
                    down.weights(plane.shift_y) + top, std::min(kBlock, taps - top), blended);
    double own[Channels] = {};
    for (int i = 0; i < columns; ++i) {
      for (int c = 0; c < Channels; ++c) own[c] += double(weights[i]) * blended[Channels * i + c];
    }
    for (int c = 0; c < Channels; ++c) sums[Channels - 1 - c] += own[c];
  }
}

}  // namespace

void patch_mean(const Image& image, const double* centres, int count, double radius,
                double* means) {
  check_radius(radius);
  const Rows& rows = active_rows();
  const std::optional<Plane> packed = packed_bgr(image);
  const int side = patch_side(radius), planes = packed ? 0 : planes_used(image, image.rgb);
  Profile across(side), down(side);
  std::vector<float> blended(3 * side + kSlack);
  for (size_t i = 0; i < size_t(count); ++i) {
    const Patch patch = patch_at(centres[2 * i], centres[2 * i + 1], radius);
    double sums[4] = {};
    if (across.place(patch.x, patch.start_x, float(radius), image.width) &&
        down.place(patch.y, patch.start_y, float(radius), image.height)) {
      if (packed) add_sums<3>(rows, *packed, across, down, blended.data(), sums);
      for (int p = 0; p < planes; ++p) {
        add_sums<1>(rows, image.planes[p], across, down, blended.data(), sums + p);
      }
      sums[3] = across.total() * down.total();
    }
    for (int c = 0; c < 3; ++c) {
      means[3 * i + c] = mean_of(image.rgb, c, sums, least_patch_weight(radius));
    }
  }
}

}  // namespace edgevitals::cpu
