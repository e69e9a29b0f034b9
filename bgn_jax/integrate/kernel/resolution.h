// The sums of bgn_jax/integrate/checks/resolution.py, for plain P1 curve shortening.
// That flow has no mitres.
#pragma once

#include "monitor.h"

namespace bgn::BGN_ISA {

template <class T>
void Sample(const Layout<T>& layout, const Pair<T>* old, const Pair<T>* x, T tau, T end,
            T old_length, T length, Reals<T>& reals) {
  using S = Simd<T>;
  using Packet = typename S::Packet;
  const auto cross = [](const Pair<T>& a, const Pair<T>& b) { return a.x * b.y - a.y * b.x; };
  const auto rotation = [&](const Pair<T>& from, const Pair<T>& to) {
    return 2 * cross(from, to) / (from.Dot(from) + to.Dot(to));
  };
  const Packet zero = {};
  Packet gains = zero, areas = zero, slips = zero, roughs = zero;
  layout.ForRows([&](Index j, typename Layout<T>::Mask real) {
    const Pair<T> a0 = old[j] - old[j - 1], a = x[j] - x[j - 1];
    const Pair<T> b0 = old[j + 1] - old[j], b = x[j + 1] - x[j];
    const Packet outward = cross(x[j] - old[j], a0 + b0 + a + b) / 4, swept = S::Abs(outward);
    const Packet squared = S::Sqrt(a.Dot(a) * b.Dot(b));
    const Packet turn = 2 - 2 * a.Dot(b) / squared;
    gains += real ? outward : zero;
    areas += real ? swept : zero;
    slips += real ? turn * swept : zero;
    roughs += real ? squared * S::Abs(rotation(b0, b) - rotation(a0, a)) : zero;
  });
  const T area = S::Sum(areas), slip = S::Sum(slips) / 12;
  const T error = slip + reals.roughness * S::Sum(roughs), still = reals.still * length * length;
  const T gained = S::Sum(gains), most = 2 * tau * layout.nodes / old_length * length + still;
  const T span = Monitor<T>::Larger(end - reals.until, tau);
  reals.swept += span / tau * area;
  reals.slip += span / tau * (slip + Monitor<T>::Larger((gained < 0 ? -gained : gained) - most, 0));
  reals.lag += span * Monitor<T>::Smaller(error / (area + still), 1);
  reals.rate = (area + still) / tau, reals.until = end;
}

}  // namespace bgn::BGN_ISA
