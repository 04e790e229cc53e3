// Checked construction of images, and checks of the kernels' arguments.
// Everything here throws std::invalid_argument on bad input.
#pragma once

#include <optional>
#include <string>

#include "shared/types.h"

namespace edgevitals {

constexpr int kMaxSide = 8192;

void check_size(const std::string& what, long long width, long long height);
void check_crop(const Box& box, int width, int height);
void check_difference(const Image& previous, const Image& current, const Rect& region, float clip);
void check_radius(double radius);

// `bits` is how many low bits of an integer sample are used; 0 means all of them.
Image grey_image(const Plane& grey, int bits);
Image rgb_image(const Plane& red, const Plane& green, const Plane& blue, int bits);
// Chroma may have full or half resolution along either axis. `matrix` is bt601, bt709 or bt2020.
Image yuv_image(const Plane& y, const Plane& u, const Plane& v, int bits, const std::string& matrix,
                bool full_range);

// If its planes are interleaved as blue, green and red, all their samples as one plane.
std::optional<Plane> packed_bgr(const Image& image);

// The image's conversion to 1 channel (luma) or 3 (RGB; grey is repeated).
const Colour& colour_for(const Image& image, int channels);

}  // namespace edgevitals
