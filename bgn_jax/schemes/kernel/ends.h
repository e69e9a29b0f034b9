// The two ends of an open polygon, once all nodes between them are eliminated. Each may move only
// in the range of its projection Π, and its equation holds only there.
#pragma once

#include "../../linalg/kernel/segment.h"
#include "contract.h"

namespace bgn::BGN_ISA {

template <class T, int B>
class EndSystem {
  using Packet = typename Simd<T>::Packet;
  using Block = Matrix<T, B, B>;
  using Vector = Matrix<T, B, 1>;

 public:
  using Both = Ends<Vector>;

  struct Loads {
    Both forces, moves;  // the moves are prescribed, across the ranges
  };

  // From numbers in the order of contract.h.
  static Block BlockAt(const T* numbers, int end) {
    Block block = Block::Zero();
    BGN_EACH(i, 2)
      BGN_EACH(j, 2) block.at[i][j] += numbers[4 * i + 2 * j + end];
    return block;
  }

  static Vector VectorAt(const T* numbers, int end) {
    Vector vector = Vector::Zero();
    BGN_EACH(i, 2) vector.at[i][0] += numbers[2 * i + end];
    return vector;
  }

  // The first end's matrix is L + C − C H Cᵀ, written so that the small row sums survive.
  __attribute__((noinline)) void Factor(const Segment<T, B>& whole, const T* numbers) {
    coupling_ = whole.coupling;
    sums_.left = whole.sums.left + BlockAt(numbers + kDragAt, 0);
    sums_.right = whole.sums.right + BlockAt(numbers + kDragAt, 1);
    const Block last = sums_.right + coupling_.Transposed(), held = Held(numbers, 1);
    inverses_.right = RestrictedInverse(last, held);
    const Block lag = held + inverses_.right * (sums_.right - last * held);
    inverses_.left = RestrictedInverse(sums_.left + coupling_ * lag, Held(numbers, 0));
  }

  // Gives the solution at the ends, and what their equations then lack: the reactions.
  __attribute__((noinline)) Both Solve(const Both& condensed, const Loads& own,
                                       Both& reactions) const {
    const Both loads = {condensed.left + own.forces.left, condensed.right + own.forces.right};
    const Both lack = Residual(own.moves, loads);
    const Vector first = inverses_.left * (lack.left + coupling_ * (inverses_.right * lack.right));
    const Vector last = inverses_.right * (lack.right + coupling_.Transposed() * first);
    const Both values = {own.moves.left - first, own.moves.right - last};
    reactions = Residual(values, loads);
    return values;
  }

 private:
  static Block Identity() {
    Block identity = Block::Zero();
    BGN_EACH(i, B) identity.at[i][i] += 1;
    return identity;
  }

  // I − Π. Nothing holds κ.
  static Block Held(const T* numbers, int end) {
    Block held = Identity() - BlockAt(numbers + kFreeAt, end);
    if constexpr (B > 2) held.at[2][2] = Packet{};
    return held;
  }

  // Π (Π M Π)⁻¹ Π.
  __attribute__((noinline)) static Block RestrictedInverse(const Block& m, const Block& held) {
    const Block free = Identity() - held;
    return free * SymmetricInverse(free * m * free + held.Scaled(m.at[0][0] + m.at[1][1])) * free;
  }

  __attribute__((noinline)) Both Residual(const Both& u, const Both& loads) const {
    return {sums_.left * u.left + coupling_ * (u.left - u.right) - loads.left,
            sums_.right * u.right + coupling_.Transposed() * (u.right - u.left) - loads.right};
  }

  Block coupling_;
  Ends<Block> sums_, inverses_;
};

}  // namespace bgn::BGN_ISA
