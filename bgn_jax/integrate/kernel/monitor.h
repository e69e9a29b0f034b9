// The checks of bgn_jax/integrate/monitor.py, for plain P1 curve shortening. It has their reasons.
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
    Pair<T> a = x[0] - x[-1];
    layout.ForRows([&](Index j, Mask real) {
      const Pair<T> b = x[j + 1] - x[j];
      const Packet square = real ? b.Dot(b) : zero, own = S::Sqrt(square);
      length += own, squares += square;
      overlap += real ? b.Dot(other[j + 1] - other[j]) : zero;
      shortest = real & (own < shortest) ? own : shortest;
      const Mask ahead = (a.x > 0) & (b.x > 0), behind = (a.x < 0) & (b.x < 0);
      const Mask left = a.x * b.y >= a.y * b.x;
      turns -= real & (a.y < 0) & (b.y >= 0) & (ahead | (~behind & left));
      turns += real & (a.y >= 0) & (b.y < 0) & (ahead | (~behind & ~left));
      a = b;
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
    const T settling = Larger(4 * element * element, reals.earliest_settling);
    reals.initial_length = reals.energy = own.length;
    reals.shortest_chord = 2 * kEps<T> * S::Max(extent);
    reals.area_lifetime =
        own.turning_number == sign ? sign * signed_area / T(2 * kPi) : kInfinity<T>;
    reals.settling_time = Smaller(settling, reals.latest_settling);
    integers.turning_number = own.turning_number;
    integers.is_simple = gap > reals.shortest_chord + 2 * kEps<T> * reals.origin_extent;
    integers.is_well_apart = gap > element / 4;
    integers.code = !__builtin_isfinite(own.length)        ? kNonfinite
                    : own.shortest <= reals.shortest_chord ? kDegenerate
                                                           : kOk;
  }

  bool HasRisen(T length, T before, T t) const {
    return t >= reals.settling_time && length > T(1.1) * before;
  }

  bool Outlived(T length, T tau, T t) const {
    const T rate = 8 * kPi * kPi, initial = reals.initial_length;
    return length * length <= rate * tau || initial * initial <= rate * t ||
           (t >= reals.area_lifetime && length <= initial / 2);
  }

  Status Check(const Measures& old, const Measures& own, T t, bool outlived) const {
    const bool finite = __builtin_isfinite(own.length);
    const bool collapsed = own.shortest <= reals.shortest_chord, turned_over = own.overlap < 0;
    const bool vanished = own.length <= T(__builtin_pow(kEps<T>, 0.25)) * reals.initial_length;
    const bool through_a_point =
        turned_over && own.overlap * own.overlap > old.squares * own.squares / 2;
    const bool has_shrunk = old.length <= reals.initial_length / 32;
    if (outlived || vanished || through_a_point) return kExtinct;
    if (has_shrunk && (turned_over || collapsed || !finite)) return kExtinct;
    if (!finite) return kNonfinite;
    const bool tangled = integers.is_simple && own.turning_number != integers.turning_number &&
                         (integers.is_well_apart || t >= reals.settling_time);
    const bool astray = tangled || HasRisen(own.length, reals.initial_length, t);
    return collapsed || turned_over || astray ? kDegenerate : kOk;
  }

  static T Larger(T a, T b) { return a > b ? a : b; }
  static T Smaller(T a, T b) { return a < b ? a : b; }
};

}  // namespace bgn::BGN_ISA
