#include <algorithm>

#include "cpu/kernels.h"
#include "cpu/scratch.h"
#include "image.h"
#include "shared/arithmetic.h"

namespace edgevitals::cpu {
namespace {

// A grid of weights whose corner lies at (x, y) in the image.
struct Mask {
  Plane weights;
  int x, y;
};

// The part of a mask that lies inside the image, and its running sums.
struct Region {
  size_t index;
  int left, right, top, bottom;
  double sums[4];
};

std::vector<Region> regions_from_left(const Image& image, const std::vector<Mask>& masks) {
  const auto inside = [](long long value, int size) {
    return int(std::clamp(value, 0LL, 0LL + size));
  };
  std::vector<Region> regions;
  for (size_t i = 0; i < masks.size(); ++i) {
    const long long x = masks[i].x, y = masks[i].y;
    const Plane& weights = masks[i].weights;
    check_size("a mask", weights.width, weights.height);
    regions.push_back({i,
                       inside(x, image.width),
                       inside(x + weights.width, image.width),
                       inside(y, image.height),
                       inside(y + weights.height, image.height),
                       {}});
  }
  std::sort(regions.begin(), regions.end(),
            [](const Region& a, const Region& b) { return a.left < b.left; });
  return regions;
}

const float* mask_row(const Rows& rows, const Plane& weights, int x, int y, int count,
                      float* spare) {
  const uint8_t* at = address(weights, x, y);
  if (weights.sample == Sample::kF32 && weights.pixel_stride == 4 && uintptr_t(at) % 4 == 0) {
    return reinterpret_cast<const float*>(at);
  }
  rows.load(weights, x, y, count, spare);
  return spare;
}

std::vector<Region> summed(const Image& image, const std::vector<Mask>& masks, const MaskRule& rule,
                           const Colour& colour) {
  const Rows& rows = active_rows();
  std::vector<Region> regions = regions_from_left(image, masks);
  RowSet planes(image.width);
  std::vector<float> spare(image.width + kSlack);
  const int plane_count = planes_used(image, colour);
  int top = image.height, bottom = 0;
  for (const Region& region : regions) {
    top = std::min(top, region.top);
    bottom = std::max(bottom, region.bottom);
  }

  for (int y = top; y < bottom; ++y) {
    // Regions go left to right, so each pixel is read once however many of them share it.
    int loaded_to = 0;
    for (Region& region : regions) {
      if (y < region.top || y >= region.bottom || region.left == region.right) continue;
      if (region.right > loaded_to) {
        const int from = std::max(loaded_to, region.left);
        for (int p = 0; p < plane_count; ++p) {
          rows.load(image.planes[p], from, y, region.right - from, planes[p] + from);
        }
        loaded_to = region.right;
      }
      const Mask& mask = masks[region.index];
      const int x = region.left, count = region.right - x;
      const float* const pixels[3] = {planes[0] + x, planes[1] + x, planes[2] + x};
      rows.accumulate(pixels,
                      mask_row(rows, mask.weights, x - mask.x, y - mask.y, count, spare.data()),
                      rule, count, region.sums);
    }
  }
  return regions;
}

}  // namespace

void masked_mean(const Image& image, const MaskStack& stack, const MaskRule& rule, int channels,
                 double* means, double* weights) {
  const Colour& colour = colour_for(image, channels);
  std::vector<Mask> masks;
  for (int i = 0; i < stack.count; ++i) {
    const Rect place = place_of(stack, i);
    masks.push_back({mask_of(stack, i), place.x, place.y});
  }
  for (const Region& region : summed(image, masks, rule, colour)) {
    weights[region.index] = region.sums[3];
    for (int c = 0; c < channels; ++c) {
      means[region.index * channels + c] = mean_of(colour, c, region.sums, -INFINITY);
    }
  }
}

}  // namespace edgevitals::cpu
