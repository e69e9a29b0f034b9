// The checks of bgn_jax/integrate/checks/rules.py, for plain P1 curve shortening. It has their
// reasons.
#pragma once

#include <limits>

#include "../../schemes/kernel/polygon.h"
#include "contract.h"

namespace bgn::BGN_ISA {

template <class T>
constexpr T kEps = std::numeric_limits<T>::epsilon();
template <class T>
constexpr T kInfinity = std::numeric_limits<T>::infinity();
constexpr double kPi = 3.14159265358979323846;

template <class T>
struct Monitor {
  using S = Simd<T>;
  using Packet = typename S::Packet;
  using Mask = typename Layout<T>::Mask;

  struct Measures {
    T length, squares, shortest;
    T overlap;  // of the chords with those of another curve
    int turning_number;
  };

  const Layout<T>& layout;
  Reals<T>& reals;
  Integers& integers;

  Measures Measure(const Pair<T>* x, const Pair<T>* other) const {
    const Packet zero = {};
    Packet length = zero, squares = zero, overlap = zero, shortest = zero + kInfinity<T>;
    Mask turns = {};
    layout.ForRows([&](Index j, Mask real) {
      const Pair<T> a = x[j] - x[j - 1], b = x[j + 1] - x[j];
      const Packet square = real ? b.Dot(b) : zero, own = S::Sqrt(square);
      length += own, squares += square;
      overlap += real ? b.Dot(other[j + 1] - other[j]) : zero;
      shortest = (real & (own < shortest)) ? own : shortest;
      const Mask ahead = (a.x > 0) & (b.x > 0), behind = (a.x < 0) & (b.x < 0);
      const Mask left = a.x * b.y >= a.y * b.x;
      turns -= real & (a.y < 0) & (b.y >= 0) & (ahead | (~behind & left));
      turns += real & (a.y >= 0) & (b.y < 0) & (ahead | (~behind & ~left));
    });
    return {S::Sum(length), S::Sum(squares), -S::Max(-shortest), S::Sum(overlap),
            static_cast<int>(S::Sum(turns))};
  }

  void Begin(const Pair<T>* x, double gap) const {
    const Measures own = Measure(x, x);
    const Pair<T> first = {x->x[0] - Packet{}, x->y[0] - Packet{}};
    Packet area = {}, extent = {};
    layout.ForRows([&](Index j, Mask real) {
      const Pair<T> from = x[j] - first, chord = x[j + 1] - x[j];
      area += real ? from.x * chord.y - from.y * chord.x : Packet{};
      extent = real ? S::Max(extent, S::Max(S::Abs(x[j].x), S::Abs(x[j].y))) : extent;
    });
    const T signed_area = S::Sum(area) / 2, element = own.length / layout.nodes;
    const int sign = signed_area < 0 ? -1 : 1;
    const T unresolved = reals.settling_elements * element;
    const T settling = Larger(unresolved * unresolved, reals.earliest_settling);
    reals.initial_length = reals.energy = own.length;
    reals.shortest_chord = reals.rounding * S::Max(extent);
    reals.lifetime = own.turning_number == sign ? sign * signed_area / T(2 * kPi) : kInfinity<T>;
    reals.settling_time = Smaller(settling, reals.latest_settling);
    integers.turning_number = own.turning_number;
    integers.is_simple = gap > reals.shortest_chord + reals.rounding * reals.origin_extent;
    integers.is_well_apart = gap > reals.resolved_gap * element;
    integers.code = !__builtin_isfinite(own.length)        ? kNonfiniteStart
                    : own.shortest <= reals.shortest_chord ? kRepeatedNodes
                                                           : kOk;
  }

  bool HasRisen(T length, T before, T t) const {
    return t >= reals.settling_time && length - before > reals.clear_rise * before;
  }

  // For steps that are given: one of size `tau` that begins with this length and ends at t.
  Verdict CheckLaws(T length, T tau, T t) const {
    const T rate = 8 * kPi * kPi, initial = reals.initial_length;
    if (length * length <= rate * tau || initial * initial <= rate * t) return kLengthLaw;
    return t >= reals.lifetime && length <= reals.halved * initial ? kLifetime : kOk;
  }

  Verdict Check(const Measures& old, const Measures& own, T t) const {
    const bool finite = __builtin_isfinite(own.length);
    const bool collapsed = own.shortest <= reals.shortest_chord, turned_over = own.overlap < 0;
    const bool has_shrunk = old.length <= reals.shrunk * reals.initial_length;
    const bool reversed = own.overlap * own.overlap > reals.reversal * old.squares * own.squares;
    const bool may_not_loop =
        integers.is_simple && (integers.is_well_apart || t >= reals.settling_time);
    if (own.length <= reals.least_length * reals.initial_length) return kVanished;
    if (turned_over && reversed) return kThroughAPoint;
    if (has_shrunk && (turned_over || collapsed || !finite)) return kCrumpled;
    if (!finite) return kNonfiniteStep;
    if (collapsed) return kCollapsedElement;
    if (turned_over) return kTurnedOver;
    if (may_not_loop && own.turning_number != integers.turning_number) return kLoop;
    return HasRisen(own.length, reals.initial_length, t) ? kEnergyRose : kOk;
  }

  static T Larger(T a, T b) { return a > b ? a : b; }
  static T Smaller(T a, T b) { return a < b ? a : b; }
};

}  // namespace bgn::BGN_ISA
