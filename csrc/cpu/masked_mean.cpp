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
  const float* row_gains = nullptr;  // if given, each row's weights are multiplied by its own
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
      double sums[4] = {};
      rows.accumulate(pixels,
                      mask_row(rows, mask.weights, x - mask.x, y - mask.y, count, spare.data()),
                      rule, count, sums);
      const double gain = mask.row_gains ? mask.row_gains[y - mask.y] : 1;
      for (int i = 0; i < 4; ++i) region.sums[i] += gain * sums[i];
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

void patch_mean(const Image& image, const double* centres, int count, double radius,
                double* means) {
  check_radius(radius);
  // A large patch's weights take 64 kB, so only so many are held at once.
  constexpr int kBatch = 256;
  for (; count > kBatch; count -= kBatch, centres += 2 * kBatch, means += 3 * kBatch) {
    patch_mean(image, centres, kBatch, radius, means);
  }
  const int side = patch_side(radius), width = (side + 15) / 16 * 16;  // whole vectors
  std::vector<float> profiles(2 * size_t(count) * width);
  std::vector<Mask> masks;
  for (size_t i = 0; i < size_t(count); ++i) {
    const Patch patch = patch_at(centres[2 * i], centres[2 * i + 1], radius);
    float *across = profiles.data() + 2 * i * width, *down = across + width;
    for (int j = 0; j < side; ++j) {
      across[j] = bump(patch.start_x, j, float(radius));
      down[j] = bump(patch.start_y, j, float(radius));
    }
    const Plane one_row{reinterpret_cast<uint8_t*>(across), 0, 4, Sample::kF32, width, side, 0, 0};
    masks.push_back({one_row, patch.x, patch.y, down});
  }
  for (const Region& region : summed(image, masks, {}, image.rgb)) {
    for (int c = 0; c < 3; ++c) {
      means[region.index * 3 + c] = mean_of(image.rgb, c, region.sums, least_patch_weight(radius));
    }
  }
}

}  // namespace edgevitals::cpu
