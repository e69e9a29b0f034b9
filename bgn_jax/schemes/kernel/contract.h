// The fused step, as its handler sees it. It is compiled once per instruction set.
#pragma once

#include "../../linalg/kernel/ring.h"

namespace bgn {

template <class T>
struct StepTask {
  Index nodes;
  T tau;
  Planar<const T> x;
  Planar<const T> rhs;  // null: the step's own
  Planar<T> result;
};

#define BGN_DECLARE_STEPS(isa)                     \
  namespace isa {                                  \
  void Step(const StepTask<float>&, const Host&);  \
  void Step(const StepTask<double>&, const Host&); \
  }

BGN_DECLARE_STEPS(baseline)
BGN_DECLARE_STEPS(avx2)
BGN_DECLARE_STEPS(avx512)

}  // namespace bgn
