// Checks the fused step against its equations, its tangent against differences, and its adjoint
// against its tangent.
#pragma once

#include <array>
#include <cmath>
#include <complex>
#include <random>
#include <vector>

#include "linalg/kernel/host.h"
#include "schemes/kernel/contract.h"

namespace bgn {

using Numbers = std::vector<double>;

// Inputs are in one row: τ, x, y, the mobility, the force and the ends. So are the outputs.
class StepCheck {
 public:
  StepCheck(Index nodes, std::int32_t form, const Host& host)
      : n_(nodes), form_(form), host_(host), random_(nodes) {
    parameters_ = Noise(4 * n_ + 7, 0.1);
    parameters_[0] = 1;
    for (Index i = 0; i < n_; ++i) {
      // Edges are about 1 long, so that every size is equally well conditioned.
      const auto point = std::polar(n_ / (2 * M_PI), (Has(kHasEnds) ? 1 : 2) * M_PI * i / n_);
      parameters_[1 + i] += point.real(), parameters_[1 + n_ + i] += point.imag();
      parameters_[1 + 2 * n_ + i] += 1;
    }
  }

  // The largest of the errors, each over what it may be.
  double Error() {
    const Numbers at = Inputs(parameters_), direction = Noise(parameters_.size(), 1);
    const Numbers ahead = Inputs(Plus(parameters_, kStep, direction));
    const Numbers behind = Inputs(Plus(parameters_, -kStep, direction));
    const Numbers change = Slope(ahead, behind), cotangent = Noise(Outputs(), 1);
    const Numbers slope = Slope(Call<double>(0, ahead, {}), Call<double>(0, behind, {}));
    const Numbers u = Call<double>(0, at, {}), pulled = Call<double>(kAdjoint, at, cotangent);
    const Numbers tangent = Call<double>(kTangent, at, change);
    const Numbers again = Call<double>(kTangent, at, change, true);
    double worst = Larger(Residual(at, u) / 1e-12, again == tangent ? 0 : INFINITY);
    worst = Larger(worst, Distance(tangent, slope) / 1e-5);
    worst = Larger(worst, std::abs(Dot(tangent, cotangent) - Dot(change, pulled)) / n_ / 1e-12);
    const double single = 2e-5 * n_;  // The coordinates grow with the nodes.
    worst = Larger(worst, Distance(Call<float>(0, at, {}), u) / single);
    worst = Larger(worst, Distance(Call<float>(kTangent, at, change), tangent) / single);
    return Larger(worst, Distance(Call<float>(kAdjoint, at, cotangent), pulled) / single);
  }

 private:
  static constexpr double kStep = 1e-4;
  using Point = std::complex<double>;

  bool Has(std::int32_t bits) const { return form_ & bits; }
  Index Outputs() const { return 2 * n_ + (Has(kFourthOrder) ? n_ : 1); }
  static double Larger(double a, double b) { return std::isnan(a + b) ? INFINITY : std::max(a, b); }
  static double Along(Point a, Point b) { return (a * std::conj(b)).real(); }

  Numbers Noise(Index count, double size) {
    Numbers own(count);
    for (double& value : own) value = std::uniform_real_distribution<>(-size, size)(random_);
    return own;
  }

  static Numbers Plus(Numbers a, double factor, const Numbers& b) {
    for (std::size_t i = 0; i < a.size(); ++i) a[i] += factor * b[i];
    return a;
  }

  static Numbers Slope(const Numbers& ahead, const Numbers& behind) {
    return Plus(Numbers(ahead.size()), 0.5 / kStep, Plus(ahead, -1, behind));
  }

  static double Dot(const Numbers& a, const Numbers& b) {
    double sum = 0;
    for (std::size_t i = 0; i < a.size(); ++i) sum += a[i] * b[i];
    return sum;
  }

  static double Distance(const Numbers& a, const Numbers& b) {
    double most = 0, size = 1;
    for (std::size_t i = 0; i < a.size(); ++i) {
      most = Larger(most, std::abs(a[i] - b[i])), size = Larger(size, std::abs(b[i]));
    }
    return most / size;
  }

  // Each end has a tilt, a push and a drag. For an odd number of nodes the last is fixed.
  Numbers Inputs(Numbers own) const {
    const Numbers ends(own.end() - 6, own.end());
    own.resize(1 + 4 * n_), own.resize(own.size() + kEndNumbers);
    double* const to = &own[1 + 4 * n_];
    for (int end = 0; end < 2 - n_ % 2; ++end) {
      const double along[] = {std::cos(ends[end]), std::sin(ends[end])};
      for (int i = 0; i < 2; ++i) {
        to[kForceAt + 2 * i + end] = ends[2 + end] * along[i];
        for (int j = 0; j < 2; ++j) {
          to[kFreeAt + 4 * i + 2 * j + end] = along[i] * along[j];
          to[kDragAt + 4 * i + 2 * j + end] = (0.2 + ends[4 + end]) * along[i] * along[j];
        }
      }
    }
    return own;
  }

  // Each array has an allocation of its own, so that the sanitizer sees past its end.
  template <class T>
  Numbers Call(std::int32_t mode, const Numbers& at, const Numbers& linear,
               bool is_solved = false) const {
    using Arrays = std::vector<std::vector<T>>;
    const auto split = [](const Numbers& row, std::initializer_list<Index> sizes) {
      Arrays own;
      auto next = row.begin();
      for (Index size : sizes) own.emplace_back(next, next + size), next += size;
      return own;
    };
    const auto inputs = [&](Arrays& own) -> StepInputs<T> {
      const auto given = [&](Form bit, int i) { return Has(bit) ? own[i].data() : nullptr; };
      return {own[0].data(),
              {own[1].data(), own[2].data()},
              given(kHasMobility, 3),
              given(kHasForce, 4),
              given(kHasEnds, 5)};
    };
    const auto sizes = {Index(1), n_, n_, n_, n_, Index(kEndNumbers)};
    Arrays point = split(at, sizes),
           change = split(mode == kTangent ? linear : Numbers(at.size()), sizes);
    Arrays results =
        split(mode == kAdjoint ? linear : Numbers(Outputs()), {n_, n_, Outputs() - 2 * n_});
    const StepTask<T> task = {n_,
                              form_ | mode,
                              is_solved,
                              inputs(point),
                              inputs(change),
                              {results[0].data(), results[1].data(), results[2].data()}, {}};
    BGN_DISPATCH(Step, task, host_);
    Numbers row;
    for (const auto& own : mode == kAdjoint ? change : results)
      row.insert(row.end(), own.begin(), own.end());
    return row;
  }

  // Of the equations in their weak form, element by element.
  double Residual(const Numbers& at, const Numbers& u) const {
    const auto x = [&](Index i) { return Point(at[1 + i], at[1 + n_ + i]); };
    const auto delta = [&](Index i) { return Point(u[i], u[n_ + i]); };
    const double tau = at[0], *const third = &u[2 * n_], *const ends = &at[1 + 4 * n_];
    std::vector<Point> normal(n_), forces(n_);
    Numbers mass(n_), diffused(n_);
    for (Index i = 0; i < n_ - Has(kHasEnds); ++i) {
      const Index j = (i + 1) % n_;
      const Point chord = x(j) - x(i), flux = (chord + (delta(j) - delta(i))) / std::abs(chord);
      const double rate = Has(kFourthOrder) ? tau * (third[j] - third[i]) / std::abs(chord) : 0;
      forces[i] -= flux, forces[j] += flux, diffused[i] -= rate, diffused[j] += rate;
      for (Index own : {i, j})
        normal[own] += chord * Point(0, -0.5), mass[own] += std::abs(chord) / 2;
    }
    double worst = 0, area = 0;
    for (Index i = 0; i < n_; ++i) {
      const double swept = Along(normal[i], delta(i));
      const double mobility = Has(kHasMobility) ? at[1 + 2 * n_ + i] : 1;
      const double force = *third + (Has(kHasForce) ? at[1 + 3 * n_ + i] : 0);
      const double kappa =
          Has(kFourthOrder) ? third[i] : force - swept / (tau * mobility * mass[i]);
      Point lack = forces[i] - kappa * normal[i];
      if (Has(kHasEnds) && (i == 0 || i == n_ - 1)) {
        const double* const own = ends + (i > 0);
        const auto times = [](const double* m, Point v) {
          return Point(Along({m[0], m[2]}, v), Along({m[4], m[6]}, v));
        };
        lack += times(own + kDragAt, delta(i)) - Point(own[kForceAt], own[kForceAt + 2]);
        lack = times(own + kFreeAt, lack - delta(i)) + delta(i);
      }
      worst =
          Larger(worst, std::abs(lack) + (Has(kFourthOrder) ? std::abs(swept + diffused[i]) : 0));
      area += swept;
    }
    if (Has(kFourthOrder)) return worst;
    return Larger(worst, std::abs(Has(kKeepsArea) ? area / n_ : *third));
  }

  Index n_;
  std::int32_t form_;
  Host host_;
  std::mt19937 random_;
  Numbers parameters_;
};

}  // namespace bgn
