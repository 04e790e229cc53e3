// Runs the kernels on requests from standard input, so that Python tests can drive a build for
// another processor. Every number travels as a double; targets.py is the other end.
#include <cstdio>
#include <cstdlib>
#include <deque>
#include <vector>

#include "cpu/flow.h"
#include "cpu/kernels.h"
#include "image.h"

using namespace edgevitals;

namespace {

// Each is exactly as long as its pixels reach, so that AddressSanitizer sees any overrun.
std::deque<std::vector<uint8_t>> buffers;

double number() {
  double value;
  if (std::fread(&value, sizeof value, 1, stdin) != 1) std::exit(0);
  return value;
}

int integer() { return int(number()); }

std::vector<Plane> read_planes() {
  std::vector<uint8_t>& bytes = buffers.emplace_back(size_t(number()));
  if (std::fread(bytes.data(), 1, bytes.size(), stdin) != bytes.size()) std::exit(1);
  std::vector<Plane> planes(integer());
  for (Plane& plane : planes) {
    plane = {bytes.data() + integer(),
             integer(),
             integer(),
             Sample(integer()),
             integer(),
             integer(),
             0,
             0};
  }
  return planes;
}

Image read_image() {
  std::vector<Plane> p;
  for (int arrays = integer(); arrays > 0; --arrays) {
    for (const Plane& plane : read_planes()) p.push_back(plane);
  }
  const char* matrices[] = {"bt601", "bt709", "bt2020"};
  const int is_yuv = integer(), bits = integer(), matrix = integer(), full_range = integer();
  if (is_yuv) return yuv_image(p[0], p[1], p[2], bits, matrices[matrix], full_range);
  return p.size() == 1 ? grey_image(p[0], bits) : rgb_image(p[0], p[1], p[2], bits);
}

template <class T>
void reply(const std::vector<T>& values) {
  std::fwrite(values.data(), sizeof(T), values.size(), stdout);
  std::fflush(stdout);
}

void serve() {
  const int kernel = integer(), channels = integer();
  const Image image = read_image();
  if (kernel == 0) {
    const Box box{number(), number(), number(), number(), number()};
    const int filter = integer(), width = integer(), height = integer();
    std::vector<float> out(channels * width * height);
    cpu::crop(image, box, Filter(filter), channels, width, height, out.data());
    reply(out);
  } else if (kernel == 1) {
    const Image current = read_image();
    const Rect region{integer(), integer(), integer(), integer()};
    std::vector<float> out(channels * region.width * region.height);
    cpu::frame_difference(image, current, region, float(number()), channels, out.data());
    reply(out);
  } else if (kernel == 3) {
    const Image current = read_image();
    std::vector<cpu::Point> points(integer());
    for (cpu::Point& point : points) point = {number(), number()};
    const auto [m, mismatch] =
        cpu::estimate_motion(image.planes[0], current.planes[0], points).value();
    reply<double>({m[0][0], m[0][1], m[0][2], m[1][0], m[1][1], m[1][2], mismatch});
  } else {
    std::vector<Mask> masks;
    for (const Plane& plane : read_planes()) masks.push_back({plane, integer(), integer()});
    const MaskRule rule{integer() != 0, float(number()), integer() != 0};
    std::vector<double> means(masks.size() * channels), weights(masks.size());
    cpu::masked_mean(image, masks, rule, channels, means.data(), weights.data());
    reply(means);
    reply(weights);
  }
  buffers.clear();
}

}  // namespace

int main() {
  std::printf("%s\n", cpu::active_rows().name);
  std::fflush(stdout);
  for (;;) serve();
}
