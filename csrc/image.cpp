#include "image.h"

#include <stdexcept>

#include "shared/arithmetic.h"

namespace edgevitals {
namespace {

std::string size_text(long long width, long long height) {
  return std::to_string(width) + "x" + std::to_string(height);
}

int used_bits(Sample sample, int bits) {
  const int stored = 8 * sample_bytes(sample);
  if (bits == 0) return stored;
  if (sample == Sample::kF32 || bits < 8 || bits > stored) {
    throw std::invalid_argument("bits is " + std::to_string(bits) +
                                "; it must be 8 for uint8, 8 to 16 for uint16, unset for float32");
  }
  return bits;
}

double white_level(Sample sample, int bits) {
  bits = used_bits(sample, bits);
  return sample == Sample::kF32 ? 1.0 : (1 << bits) - 1;
}

Image start_image(const Plane& first, int plane_count) {
  check_size("the image", first.width, first.height);
  Image image{};
  image.width = first.width;
  image.height = first.height;
  image.plane_count = plane_count;
  image.rgb.channels = 3;
  image.luma.channels = 1;
  image.planes[0] = first;
  return image;
}

void add_plane(Image& image, int index, Plane plane, bool may_be_halved) {
  if (plane.sample != image.planes[0].sample) {
    throw std::invalid_argument("all planes must have the same dtype");
  }
  plane.shift_x = may_be_halved && plane.width != image.width;
  plane.shift_y = may_be_halved && plane.height != image.height;
  if (plane.width != (image.width + plane.shift_x) >> plane.shift_x ||
      plane.height != (image.height + plane.shift_y) >> plane.shift_y) {
    throw std::invalid_argument("a plane of " + size_text(plane.width, plane.height) +
                                " does not fit an image of " +
                                size_text(image.width, image.height));
  }
  image.planes[index] = plane;
}

struct LumaWeights {
  double red, blue;
  double green() const { return 1 - red - blue; }
};

LumaWeights luma_weights(const std::string& matrix) {
  if (matrix == "bt601") return {0.299, 0.114};
  if (matrix == "bt709") return {0.2126, 0.0722};
  if (matrix == "bt2020") return {0.2627, 0.0593};
  throw std::invalid_argument("matrix is '" + matrix + "'; use bt601, bt709 or bt2020");
}

}  // namespace

void check_size(const std::string& what, long long width, long long height) {
  if (width < 1 || height < 1 || width > kMaxSide || height > kMaxSide) {
    throw std::invalid_argument(what + " is " + size_text(width, height) +
                                "; each side must be 1 to " + std::to_string(kMaxSide) + " pixels");
  }
}

void check_crop(const Box& box, int width, int height) {
  check_size("the output", width, height);
  // Within this, float coordinates keep 1/128 pixel and convert to int safely.
  for (double value : {box.centre_x, box.centre_y, box.width, box.height, box.angle_rad}) {
    if (!(fabs(value) <= 32768)) {
      throw std::invalid_argument("the box must be finite and within 32768 pixels of the origin");
    }
  }
  if (box.width < 1e-3 || box.height < 1e-3) {
    throw std::invalid_argument("the box's width and height must be at least 0.001 pixels");
  }
}

void check_difference(const Image& previous, const Image& current, const Rect& region, float clip) {
  if (previous.width != current.width || previous.height != current.height) {
    throw std::invalid_argument("the two images must have the same size");
  }
  check_size("the region", region.width, region.height);
  if (region.x < 0 || region.y < 0 || region.x > current.width - region.width ||
      region.y > current.height - region.height) {
    throw std::invalid_argument("the region must lie inside the image, which is " +
                                size_text(current.width, current.height));
  }
  if (!(clip >= 0)) throw std::invalid_argument("clip must be zero or more");
}

void check_radius(double radius) {
  if (!(radius >= 1 && radius <= kMaxSide / 2 - 16)) {
    throw std::invalid_argument("the radius must be 1 to " + std::to_string(kMaxSide / 2 - 16) +
                                " pixels");
  }
}

Image grey_image(const Plane& grey, int bits) {
  Image image = start_image(grey, 1);
  image.luma.gain[0][0] = float(1 / white_level(grey.sample, bits));
  for (int c = 0; c < 3; ++c) image.rgb.gain[c][0] = image.luma.gain[0][0];
  return image;
}

Image rgb_image(const Plane& red, const Plane& green, const Plane& blue, int bits) {
  Image image = start_image(red, 3);
  add_plane(image, 1, green, false);
  add_plane(image, 2, blue, false);
  const LumaWeights k = luma_weights("bt601");
  const double white = white_level(red.sample, bits), share[3] = {k.red, k.green(), k.blue};
  for (int c = 0; c < 3; ++c) {
    image.rgb.gain[c][c] = float(1 / white);
    image.luma.gain[0][c] = float(share[c] / white);
  }
  return image;
}

Image yuv_image(const Plane& y, const Plane& u, const Plane& v, int bits, const std::string& matrix,
                bool full_range) {
  if (y.sample == Sample::kF32) throw std::invalid_argument("YUV planes must be uint8 or uint16");
  Image image = start_image(y, 3);
  add_plane(image, 1, u, true);
  add_plane(image, 2, v, true);

  const double unit = 1 << (used_bits(y.sample, bits) - 8), white = white_level(y.sample, bits);
  const double luma_gain = 1 / (full_range ? white : 219 * unit);
  const double chroma_gain = 1 / (full_range ? white : 224 * unit);
  const double black = full_range ? 0 : 16 * unit, neutral = 128 * unit;
  const LumaWeights k = luma_weights(matrix);
  const double red_v = 2 * (1 - k.red), blue_u = 2 * (1 - k.blue);
  const double from_chroma[3][2] = {
      {0, red_v}, {-blue_u * k.blue / k.green(), -red_v * k.red / k.green()}, {blue_u, 0}};
  for (int c = 0; c < 3; ++c) {
    float* gain = image.rgb.gain[c];
    gain[0] = float(luma_gain);
    gain[1] = float(from_chroma[c][0] * chroma_gain);
    gain[2] = float(from_chroma[c][1] * chroma_gain);
    image.rgb.offset[c] = float(-black * gain[0] - neutral * (double(gain[1]) + gain[2]));
  }
  image.luma.gain[0][0] = float(luma_gain);
  image.luma.offset[0] = float(-black * luma_gain);
  return image;
}

std::optional<Plane> packed_bgr(const Image& image) {
  if (image.plane_count != 3) return {};
  const Plane& blue = image.planes[2];
  const int bytes = sample_bytes(blue.sample);
  for (int p = 0; p < 3; ++p) {
    const Plane& plane = image.planes[p];
    if (plane.shift_x || plane.shift_y || plane.row_stride != blue.row_stride ||
        plane.pixel_stride != 3 * bytes ||
        uintptr_t(plane.data) - uintptr_t(blue.data) != uintptr_t((2 - p) * bytes)) {
      return {};
    }
  }
  Plane all = blue;
  all.width *= 3;
  all.pixel_stride /= 3;
  return all;
}

const Colour& colour_for(const Image& image, int channels) {
  if (channels != 1 && channels != 3) {
    throw std::invalid_argument("channels is " + std::to_string(channels) + "; use 1 or 3");
  }
  return channels == 1 ? image.luma : image.rgb;
}

}  // namespace edgevitals
