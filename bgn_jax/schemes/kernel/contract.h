// The fused step, as its handler sees it. It is compiled once per instruction set.
// bgn_jax/flows/systems.py states the equations.
#pragma once

#include "../../linalg/kernel/ring.h"

namespace bgn {

// The bits of a call's form, as in bgn_jax/schemes/fused.py.
enum Form : std::int32_t {
  kTangent = 1,
  kAdjoint = 2,
  kFourthOrder = 4,
  kKeepsArea = 8,
  kHasMobility = 16,
  kHasForce = 32,
  kHasEnds = 64,
  kMoves = 128,  // the results are the new x and y alone; with τ = 0 they are the old ones
};

// In the numbers for the ends: the projection (2, 2, ends), the force (2, ends), and the drag over
// τ (2, 2, ends).
constexpr int kFreeAt = 0, kForceAt = 8, kDragAt = 12, kEndNumbers = 20;

// What the form does not have is null.
template <class T>
struct StepInputs {
  T *tau, *x[2], *mobility, *force, *ends;
};

template <class T>
struct StepTask {
  Index nodes;
  std::int32_t form;
  bool is_solved;  // this thread's previous call had the same form and the same `at`
  StepInputs<T> at;
  StepInputs<T> change;  // a tangent reads it, and an adjoint writes it
  // The increment, then κ at each node (fourth order) or the one multiplier of the area. A tangent
  // writes their changes, and an adjoint reads their cotangents.
  T* results[kMaxBlock];
  // With kMoves, an adjoint adds these to the cotangents of the first and the last node.
  T beyond[2][2];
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
