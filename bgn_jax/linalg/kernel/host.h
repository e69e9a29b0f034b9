// What the elimination needs from the process: workspace and an instruction set.
#pragma once

#include <cstdlib>
#include <string_view>
#include <vector>

#include "ring.h"

namespace bgn {

// Kept between calls, since a time loop would otherwise fault in fresh pages at every step.
inline void* Workspace(Slot slot, std::size_t bytes) {
  struct alignas(64) Line {
    char bytes[64];
  };
  thread_local std::vector<Line> slots[3];
  std::vector<Line>& lines = slots[static_cast<int>(slot)];
  const std::size_t count = (bytes + sizeof(Line) - 1) / sizeof(Line);
  if (lines.size() < count) lines = std::vector<Line>(count);
  return lines.data();
}

enum InstructionSet { kBaseline, kAvx2, kAvx512 };
inline constexpr const char* kInstructionSetNames[] = {"baseline", "avx2", "avx512"};

inline InstructionSet WidestInstructionSet() {
#ifdef BGN_X86
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    return __builtin_cpu_supports("avx512f") ? kAvx512 : kAvx2;
  }
#endif
  return kBaseline;
}

// The widest, unless BGN_JAX_ISA names a narrower one.
inline InstructionSet ChosenInstructionSet() {
  static const InstructionSet chosen = [] {
    const char* wanted = std::getenv("BGN_JAX_ISA");
    for (int set = 0; wanted && set < WidestInstructionSet(); ++set) {
      if (std::string_view(wanted) == kInstructionSetNames[set]) return InstructionSet(set);
    }
    return WidestInstructionSet();
  }();
  return chosen;
}

}  // namespace bgn

// Calls the copy of a function that was compiled for the chosen instruction set.
#ifdef BGN_X86
#define BGN_DISPATCH(function, ...)                                  \
  (ChosenInstructionSet() == kAvx512 ? avx512::function(__VA_ARGS__) \
   : ChosenInstructionSet() == kAvx2 ? avx2::function(__VA_ARGS__)   \
                                     : baseline::function(__VA_ARGS__))
#else
#define BGN_DISPATCH(function, ...) baseline::function(__VA_ARGS__)
#endif
