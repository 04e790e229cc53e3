// Sparse optical flow between two small grey pictures.
//
// OpenCV has this, but hands it to a thread pool whose spinning costs several times the work, and
// the pool can only be turned off for the user's whole process.
#pragma once

#include <complex>
#include <optional>
#include <vector>

#include "shared/types.h"

namespace edgevitals::cpu {

struct Point {
  double x, y;  // pixel centres are at integers
};

struct Motion {
  double matrix[2][3];  // takes (x, y, 1) in the previous picture to the current one
  double mismatch;      // what is left unexplained: 0 for a perfect match, near 1 for none
};

// The affine motion that most of the points share, if enough of them can be followed.
// A change of brightness is not taken for motion.
std::optional<Motion> estimate_motion(const Plane& previous, const Plane& current,
                                      const std::vector<Point>& points);

struct Carried {
  std::complex<double> turn;  // the change of size and of angle, as a factor
  double mismatch;
};

// Moves `count` (x, y) of a frame as the first `anchor_count` of them moved between two crops of
// its upright `box`. They stay as they are unless that can be told, and a head could move so.
std::optional<Carried> carry(const Plane& previous, const Plane& current, const Box& box,
                             int anchor_count, int count, double* points);

}  // namespace edgevitals::cpu
