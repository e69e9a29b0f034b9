// Whole runs of plain P1 curve shortening, as their callers see them. They are compiled once per
// instruction set. integrate/native/fused.py lists the same fields in the same order.
#pragma once

#include "../../linalg/kernel/ring.h"

namespace bgn {

// The first of those in bgn_jax/integrate/checks/verdicts.py.
enum Verdict : std::int32_t {
  kOk,
  kStopped,
  kMaxSteps,
  kNonfiniteStart,
  kRepeatedNodes,
  kLengthLaw,
  kLifetime,
  kVanished,
  kThroughAPoint,
  kCrumpled,
  kNonfiniteStep,
  kCollapsedElement,
  kTurnedOver,
  kLoop,
  kEnergyRose,
};
enum Task : std::int32_t { kBegin, kOverLevels, kUnderErrorControl };
constexpr int kMaxRuns = 4;

template <class T>
struct Reals {
  T t, proposal, last_tau, energy;
  T swept, slip, lag, rate, until;                            // of the Tally
  T initial_length, shortest_chord, lifetime, settling_time;  // kBegin sets these
  T origin_extent, earliest_settling, latest_settling;
  T tau, tol, max_step, target, end;
  // A step is Σ_n weights[n] · (n + 1 classical substeps), and its error estimate is alike.
  T weights[kMaxRuns], error_weights[kMaxRuns];
  // From bgn_jax/integrate/checks/thresholds.py.
  T rounding, least_length, shrunk, halved, reversal, long_strain, overdue, clear_rise;
  T resolved_gap, settling_elements, smallest_share, safety, least_factor, largest_factor, stretch;
  T still, doubt, roughness, sampling, telling_step;
};

struct Integers {
  std::int32_t code, accepted, rejected, may_grow, last_lands;
  std::int32_t turning_number, is_simple, is_well_apart;  // kBegin sets these
  std::int32_t task, goal, block, max_steps, runs, error_order, stops_at_contact;
};

// Advances a member in place, until it has `goal` accepted steps, reaches `target`, or ends.
template <class T>
struct RunTask {
  Index nodes;
  T* x[2];  // point i is (x[0][i * stride], x[1][i * stride])
  Index stride;
  Reals<T>* reals;
  Integers* integers;
  const T* levels;  // null: equal steps
  // Null, or for x and y a row of 1 + nodes + 1 for each step of one block: the curve before it.
  T* trail[2];
  // The signed distance of bgn_jax.events.contact.
  double (*clearance)(const T* points, Index nodes);
};

#define BGN_DECLARE_RUNS(isa)                    \
  namespace isa {                                \
  void Run(const RunTask<float>&, const Host&);  \
  void Run(const RunTask<double>&, const Host&); \
  }

BGN_DECLARE_RUNS(baseline)
BGN_DECLARE_RUNS(avx2)
BGN_DECLARE_RUNS(avx512)

}  // namespace bgn
