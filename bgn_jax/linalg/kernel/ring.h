// The contract between the XLA handler and the elimination, which is compiled once per
// instruction set. bgn_jax/linalg/system.py defines the matrix.
#pragma once

#include <cstddef>
#include <cstdint>

namespace bgn {

using Index = std::ptrdiff_t;

constexpr int kMaxBlock = 3, kTensorEntries = 3, kEndEntries = 16;

// Below this many nodes, waking a thread costs more than it saves.
constexpr Index kNodesWorthThreads = 1 << 15;

// The most elements in a tile.
template <class T>
constexpr Index kMaxTile = 32 * 64 / sizeof(T);

// One system. Every array is row-major with the element index last.
template <class T>
struct Ring {
  Index elements;
  int degree;
  int block;
  const T* scales;   // (block)
  const T* weights;  // degree (degree + 1) / 2 rows, elements + 1 apart
  const T* nodal[kMaxBlock * (kMaxBlock + 1) / 2];  // each (degree, elements)
  const T* rhs[kMaxBlock];                          // each (degree, elements)
  T* solution[kMaxBlock];                           // each (degree, elements)
  bool shared_matrix;                               // several right-hand sides use this matrix
  bool already_factored;  // this thread's previous call had the same matrix
  // Null, or like `weights`: the entries xx, xy and yy of a block for the first two components.
  const T* tensor[kTensorEntries];
  const T* ends;  // null, or for a chain the projection and then the drag, each (2, 2, ends)
  const Ring*
      rim;  // null, or the data for each tile that has one of the first or last two elements
};

enum class Slot { kRing, kTile, kCut };

// Memory and threads come from the handler. Inline library code must stay out of the
// per-instruction-set objects: the linker might keep the AVX-512 copy for every caller.
struct Host {
  // At least `bytes` bytes, aligned to 64, private to this thread and slot. The contents
  // survive until a larger size is asked for.
  void* (*workspace)(Slot slot, std::size_t bytes);
  // Calls task(data, begin, end) on ranges that cover [0, count), and waits for them.
  void (*for_ranges)(void* pool, Index count, void (*task)(void*, Index, Index), void* data);
  void* pool;  // null: stay on this thread
};

#define BGN_DECLARE_SOLVERS(isa)                \
  namespace isa {                               \
  void Solve(const Ring<float>&, const Host&);  \
  void Solve(const Ring<double>&, const Host&); \
  }

BGN_DECLARE_SOLVERS(baseline)
BGN_DECLARE_SOLVERS(avx2)
BGN_DECLARE_SOLVERS(avx512)

}  // namespace bgn
