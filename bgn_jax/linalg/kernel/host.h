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
  thread_local std::vector<Line> slots[2];
  std::vector<Line>& lines = slots[static_cast<int>(slot)];
  const std::size_t count = (bytes + sizeof(Line) - 1) / sizeof(Line);
  if (lines.size() < count) lines = std::vector<Line>(count);
  return lines.data();
}

struct InstructionSet {
  const char* name;
  void (*solve32)(const Ring<float>&, const Host&);
  void (*solve64)(const Ring<double>&, const Host&);

  void Solve(const Ring<float>& ring, const Host& host) const { solve32(ring, host); }
  void Solve(const Ring<double>& ring, const Host& host) const { solve64(ring, host); }
};

// Those that this processor runs, the widest last.
inline std::vector<InstructionSet> SupportedInstructionSets() {
  std::vector<InstructionSet> sets = {{"baseline", baseline::Solve, baseline::Solve}};
#ifdef BGN_X86
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    sets.push_back({"avx2", avx2::Solve, avx2::Solve});
    if (__builtin_cpu_supports("avx512f")) sets.push_back({"avx512", avx512::Solve, avx512::Solve});
  }
#endif
  return sets;
}

// The widest, unless BGN_JAX_ISA names another that is supported.
inline const InstructionSet& ChosenInstructionSet() {
  static const InstructionSet chosen = [] {
    const std::vector<InstructionSet> sets = SupportedInstructionSets();
    const char* wanted = std::getenv("BGN_JAX_ISA");
    for (const InstructionSet& set : sets) {
      if (wanted && std::string_view(wanted) == set.name) return set;
    }
    return sets.back();
  }();
  return chosen;
}

}  // namespace bgn
