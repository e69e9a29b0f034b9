// Solves one ring: the chunks of each tile reduce to segments, the chain of segments is
// solved, and each tile then recovers the nodes inside its chunks.
#include "chain.h"
#include "curved_chunks.h"
#include "linear_chunks.h"

namespace bgn::BGN_ISA {
namespace {

// Past the cache, factoring a tile again on the way up is faster than fetching its factors.
constexpr std::size_t kKeptBytes = std::size_t{2} << 20;
constexpr std::size_t kKeptBytesWhenShared = std::size_t{64} << 20;

template <class T, int B, class Chunks>
void SolveRing(const Ring<T>& ring, const Host& host) {
  using Factors = typename Chunks::Factors;
  using Scratch = typename Chunks::Scratch;
  const auto tile_at = [&](Index i) { return Tile<T>::At(i, ring.elements, Chunks::kLength); };
  static_assert(Chunks::kLength * Simd<T>::kLanes <= kMaxTile<T>);
  const auto data_of = [&](const Tile<T>& tile) -> const Ring<T>& {
    const bool is_outer = !tile.first || tile.first + tile.length * tile.lanes > ring.elements - 2;
    return ring.rim && is_outer ? *ring.rim : ring;
  };
  const Index tiles = Tile<T>::Count(ring.elements, Chunks::kLength);
  const Index segments = (tiles - 1) * Simd<T>::kLanes + tile_at(tiles - 1).lanes;

  const std::size_t factor_bytes = Bytes<Factors>(ring.degree);
  const bool keep =
      tiles * factor_bytes <= (ring.shared_matrix ? kKeptBytesWhenShared : kKeptBytes);
  const std::size_t kept_bytes = keep ? tiles * factor_bytes : 0;
  Arena arena(host.workspace(Slot::kRing, kept_bytes + Bytes<Chain<T, B>>(segments)));
  char* const kept = arena.Take<char>(kept_bytes);
  Chain<T, B> chain(arena, segments);

  const auto for_each_tile = [&](auto visit) {
    auto range = [&](Index begin, Index end) {
      Arena local(host.workspace(Slot::kTile, factor_bytes + Bytes<Scratch>(ring.degree)));
      char* const transient = local.Take<char>(factor_bytes);
      const Scratch scratch(local, ring.degree);
      for (Index i = begin; i < end; ++i) {
        Arena own(keep ? kept + i * factor_bytes : transient);
        visit(i, tile_at(i), Factors(own, ring.degree), scratch);
      }
    };
    const auto task = [](void* data, Index begin, Index end) {
      (*static_cast<decltype(range)*>(data))(begin, end);
    };
    host.for_ranges(host.pool, tiles, task, &range);
  };

  const bool factored = keep && ring.already_factored;
  for_each_tile([&](Index i, const Tile<T>& tile, const Factors& factors, const Scratch& scratch) {
    if (!factored) chain.segments[i] = Chunks::Factor(data_of(tile), tile, factors, scratch);
    chain.loads[i] = Chunks::Forward(data_of(tile), tile, factors, scratch);
  });
  chain.Condense(!factored);
  chain.Expand(chain.Closed());
  for_each_tile([&](Index i, const Tile<T>& tile, const Factors& factors, const Scratch& scratch) {
    if (!keep) {
      Chunks::Factor(data_of(tile), tile, factors, scratch);
      Chunks::Forward(data_of(tile), tile, factors, scratch);
    }
    Chunks::Backward(data_of(tile), tile, factors, scratch, chain.Values(i));
  });
}

template <class T, int B>
void SolveAnyDegree(const Ring<T>& ring, const Host& host) {
  if (ring.degree > 1) return SolveRing<T, B, CurvedChunks<T, B>>(ring, host);
  if (ring.tensor[0]) return SolveRing<T, B, LinearChunks<T, B, TensorCoupling<T, B>>>(ring, host);
  SolveRing<T, B, LinearChunks<T, B, ScalarCoupling<T, B>>>(ring, host);
}

template <class T>
void SolveAnyBlock(const Ring<T>& ring, const Host& host) {
  ring.block == 2 ? SolveAnyDegree<T, 2>(ring, host) : SolveAnyDegree<T, 3>(ring, host);
}

}  // namespace

void Solve(const Ring<float>& ring, const Host& host) { SolveAnyBlock(ring, host); }
void Solve(const Ring<double>& ring, const Host& host) { SolveAnyBlock(ring, host); }

}  // namespace bgn::BGN_ISA
