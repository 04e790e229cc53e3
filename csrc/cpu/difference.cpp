#include <stdexcept>

#include "cpu/kernels.h"
#include "cpu/scratch.h"
#include "image.h"
#include "shared/arithmetic.h"

namespace edgevitals::cpu {

void check_region(const Image& image, const Rect& region) {
  check_size("the region", region.width, region.height);
  if (region.x < 0 || region.y < 0 || region.x > image.width - region.width ||
      region.y > image.height - region.height) {
    throw std::invalid_argument("the region must lie inside the image, which is " +
                                std::to_string(image.width) + "x" + std::to_string(image.height));
  }
}

void frame_difference(const Image& previous, const Image& current, const Rect& region, float clip,
                      int channels, float* out) {
  if (previous.width != current.width || previous.height != current.height) {
    throw std::invalid_argument("the two images must have the same size");
  }
  check_region(current, region);
  if (!(clip >= 0)) throw std::invalid_argument("clip must be zero or more");

  const Rows& rows = active_rows();
  RowSet old_planes(region.width), new_planes(region.width), before(region.width),
      after(region.width);
  const auto read = [&](const Image& image, int y, RowSet& planes, RowSet& converted) {
    const Colour& colour = colour_for(image, channels);
    for (int p = 0; p < image.plane_count && uses_plane(colour, p); ++p) {
      rows.load(image.planes[p], region.x, region.y + y, region.width, planes[p]);
    }
    for (int c = 0; c < channels; ++c) {
      rows.convert(colour, c, planes.all(), region.width, converted[c]);
    }
  };
  for (int y = 0; y < region.height; ++y) {
    read(previous, y, old_planes, before);
    read(current, y, new_planes, after);
    for (int c = 0; c < channels; ++c) {
      rows.difference(before[c], after[c], clip, region.width,
                      out + (size_t(c) * region.height + y) * region.width);
    }
  }
}

}  // namespace edgevitals::cpu
