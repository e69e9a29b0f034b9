// Degree 1: reduces each chunk of a tile to a segment. It is Joint::Merge written out for a
// sparse coupling, which halves the work.
#pragma once

#include "segment.h"
#include "tile.h"

namespace bgn::BGN_ISA {

// An element's coupling: its weight times the scales.
template <class T, int B>
struct ScalarCoupling {
  Matrix<T, 1, 1> weight;

  static void Gather(const Ring<T>& ring, const Tile<T>& tile, ScalarCoupling* to) {
    tile.Gather(ring.weights, to->weight.at[0], 1);
  }

  template <int C>
  BGN_INLINE Matrix<T, B, C> Times(const Matrix<T, B, 1>& scales, const Matrix<T, B, C>& m) const {
    return m.ScaleRows(scales * weight);
  }

  BGN_INLINE Matrix<T, B, B> Plus(const Matrix<T, B, 1>& scales, const Matrix<T, B, B>& m) const {
    return m.AddDiagonal(scales * weight);
  }
};

// The same, but with a symmetric block for the first two components.
template <class T, int B>
struct TensorCoupling {
  typename Simd<T>::Packet entries[kTensorEntries + B - 2];  // then the weight, if it is used

  static void Gather(const Ring<T>& ring, const Tile<T>& tile, TensorCoupling* to) {
    for (int i = 0; i < kTensorEntries + B - 2; ++i) {
      const T* row = i < kTensorEntries ? ring.tensor[i] : ring.weights;
      tile.Gather(row, to->entries + i, kTensorEntries + B - 2);
    }
  }

  template <int C>
  BGN_INLINE Matrix<T, B, C> Times(const Matrix<T, B, 1>& scales, const Matrix<T, B, C>& m) const {
    Matrix<T, B, C> result;
    BGN_EACH(j, C) {
      BGN_EACH(i, 2) result.at[i][j] = entries[i] * m.at[0][j] + entries[i + 1] * m.at[1][j];
      if constexpr (B > 2) result.at[2][j] = scales.at[2][0] * entries[kTensorEntries] * m.at[2][j];
    }
    return result;
  }

  BGN_INLINE Matrix<T, B, B> Plus(const Matrix<T, B, 1>& scales, Matrix<T, B, B> m) const {
    BGN_EACH(i, 2)
      BGN_EACH(j, 2) m.at[i][j] += entries[i + j];
    if constexpr (B > 2) m.at[2][2] += scales.at[2][0] * entries[kTensorEntries];
    return m;
  }
};

template <class T, int B, class Coupling>
struct LinearChunks {
  using Block = Matrix<T, B, B>;
  using Vector = Matrix<T, B, 1>;
  using Upper = Matrix<T, B*(B + 1) / 2, 1>;
  static constexpr Index kLength = 32;

  struct Factors {
    Coupling* couplings;
    Upper* inverses;
    Block* from_left;
    Vector* values;  // the right-hand side, then the offsets, then the solution

    Factors(Arena& arena, int /*degree*/)
        : couplings(arena.Take<Coupling>(kLength)),
          inverses(arena.Take<Upper>(kLength)),
          from_left(arena.Take<Block>(kLength)),
          values(arena.Take<Vector>(kLength)) {}
  };

  struct Scratch {
    Scratch(Arena&, int /*degree*/) {}
  };

  static Segment<T, B> Factor(const Ring<T>& ring, const Tile<T> tile, const Factors f, Scratch) {
    Coupling::Gather(ring, tile, f.couplings);
    tile.Gather(ring.nodal, 1, ring.elements, f.inverses);
    const Vector scales = Vector::Broadcast(ring.scales);
    Block back = f.couplings[0].Plus(scales, Block::Zero());
    Block left = Block::Symmetric(f.inverses[0]), right = Block::Zero();
    for (Index j = 1; j < tile.length; ++j) {
      const Coupling next = f.couplings[j];
      const Block sum = right + Block::Symmetric(f.inverses[j]);
      const Block inverse = SymmetricInverse(next.Plus(scales, back) + sum);
      const Block from_left = inverse * back;
      f.inverses[j] = inverse.UpperTriangle();
      f.from_left[j] = from_left;
      back = next.Times(scales, from_left);
      right = next.Times(scales, inverse * sum);
      left = left + from_left.Transposed() * sum;
    }
    return {back.Transposed(), {left, right}};
  }

  static Load<T, B> Forward(const Ring<T>& ring, const Tile<T> tile, const Factors f, Scratch) {
    tile.Gather(ring.rhs, 1, ring.elements, f.values);
    const Vector scales = Vector::Broadcast(ring.scales);
    Vector left = f.values[0], right = Vector::Zero();
    for (Index j = 1; j < tile.length; ++j) {
      const Vector load = right + f.values[j];
      const Vector offset = Block::Symmetric(f.inverses[j]) * load;
      left = left + f.from_left[j].Transposed() * load;
      right = f.couplings[j].Times(scales, offset);
      f.values[j] = offset;
    }
    return {left, right};
  }

  static void Backward(const Ring<T>& ring, const Tile<T> tile, const Factors f, Scratch,
                       const Ends<Vector>& ends) {
    const Vector scales = Vector::Broadcast(ring.scales), left = ends.left;
    Vector value = ends.right;
    for (Index j = tile.length - 1; j > 0; --j) {
      value = f.values[j] + f.from_left[j] * left +
              Block::Symmetric(f.inverses[j]) * f.couplings[j].Times(scales, value);
      f.values[j] = value;
    }
    f.values[0] = left;
    tile.Scatter(f.values, 1, ring.elements, ring.solution);
  }
};

}  // namespace bgn::BGN_ISA
