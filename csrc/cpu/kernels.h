// The CPU kernels. They throw std::invalid_argument on bad input, and may run on many threads.
// Pictures come out as contiguous float (channels, height, width), RGB or luma, with white at 1.
#pragma once

#include <string>
#include <vector>

#include "cpu/rows.h"
#include "shared/types.h"

namespace edgevitals::cpu {

// What this processor can run, slowest first. The last is used unless another is selected.
std::vector<std::string> instruction_sets();
void select_instruction_set(const std::string& name);
const Rows& active_rows();

void crop(const Image& image, const Box& box, Filter filter, int channels, int width, int height,
          float* out);

void check_region(const Image& image, const Rect& region);
void frame_difference(const Image& previous, const Image& current, const Rect& region, float clip,
                      int channels, float* out);

// Fills means (masks, channels) and weights (masks). Parts of a mask outside the image count for
// nothing, and a mask with no weight has a mean of NaN.
void masked_mean(const Image& image, const std::vector<Mask>& masks, const MaskRule& rule,
                 int channels, double* means, double* weights);

}  // namespace edgevitals::cpu
