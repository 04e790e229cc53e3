#include <atomic>
#include <stdexcept>

#include "cpu/kernels.h"

namespace edgevitals::cpu {
namespace {

std::vector<const Rows*> supported() {
  std::vector<const Rows*> found{&kScalarRows};
#if defined(EV_HAS_X86)
  // These also check that the operating system saves the wide registers.
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    found.push_back(&kAvx2Rows);
    if (__builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vbmi")) {
      found.push_back(&kAvx512Rows);
    }
  }
#elif defined(EV_HAS_NEON)
  found.push_back(&kNeonRows);
#endif
  return found;
}

std::atomic<const Rows*>& selected() {
  static std::atomic<const Rows*> rows{supported().back()};
  return rows;
}

}  // namespace

std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
  for (const Rows* rows : supported()) names.emplace_back(rows->name);
  return names;
}

void select_instruction_set(const std::string& name) {
  std::string choices;
  for (const Rows* rows : supported()) {
    if (name == rows->name) return selected().store(rows);
    choices += (choices.empty() ? "" : ", ") + std::string(rows->name);
  }
  throw std::invalid_argument("this processor cannot run '" + name + "'; it has " + choices);
}

const Rows& active_rows() { return *selected().load(); }

}  // namespace edgevitals::cpu
