// Degree 1: reduces each chunk of a tile to a segment. It is Joint::Merge written out for a
// diagonal coupling, which halves the work.
#pragma once

#include "segment.h"
#include "tile.h"

namespace bgn::BGN_ISA {

template <class T, int B>
struct LinearChunks {
  using Block = Matrix<T, B, B>;
  using Vector = Matrix<T, B, 1>;
  using Upper = Matrix<T, B*(B + 1) / 2, 1>;
  using Weight = Matrix<T, 1, 1>;
  static constexpr Index kLength = 32;

  struct Factors {
    Weight* weights;
    Upper* inverses;
    Block* from_left;
    Vector* values;  // the right-hand side, then the offsets, then the solution

    Factors(Arena& arena, int /*degree*/)
        : weights(arena.Take<Weight>(kLength)),
          inverses(arena.Take<Upper>(kLength)),
          from_left(arena.Take<Block>(kLength)),
          values(arena.Take<Vector>(kLength)) {}
  };

  struct Scratch {
    Scratch(Arena&, int /*degree*/) {}
  };

  static Segment<T, B> Factor(const Ring<T>& ring, const Tile<T> tile, const Factors f, Scratch) {
    tile.Gather(&ring.weights, 1, ring.elements + 1, f.weights);
    tile.Gather(ring.nodal, 1, ring.elements, f.inverses);
    const Vector scales = Vector::Broadcast(ring.scales);
    Block back = Block::Diagonal(scales * f.weights[0]);
    Block left = Block::Symmetric(f.inverses[0]), right = Block::Zero();
    for (Index j = 1; j < tile.length; ++j) {
      const Vector next = scales * f.weights[j];
      const Block sum = right + Block::Symmetric(f.inverses[j]);
      const Block inverse = SymmetricInverse(back.AddDiagonal(next) + sum);
      const Block from_left = inverse * back;
      f.inverses[j] = inverse.UpperTriangle();
      f.from_left[j] = from_left;
      back = from_left.ScaleRows(next);
      right = (inverse * sum).ScaleRows(next);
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
      right = offset.ScaleRows(scales * f.weights[j]);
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
              Block::Symmetric(f.inverses[j]) * value.ScaleRows(scales * f.weights[j]);
      f.values[j] = value;
    }
    f.values[0] = left;
    tile.Scatter(f.values, 1, ring.elements, ring.solution);
  }
};

}  // namespace bgn::BGN_ISA
