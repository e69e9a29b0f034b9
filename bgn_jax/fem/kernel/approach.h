// Finds where a polygon comes closest to itself. bgn_jax/fem/approach.py states the result
// and has the same tree search in JAX.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <numeric>
#include <set>
#include <vector>

namespace bgn {

constexpr std::int64_t kMaxPoints = 1 << 29;

struct Approach {
  enum Kind : std::int32_t { kApart, kCrossed, kNonfinite };
  std::int32_t node, edge, kind;
};

// Edge i runs from point i to the next. `points` has x and y of each in turn.
template <class T>
class ApproachSearch {
  using Index = std::int32_t;

 public:
  ApproachSearch(const T* points, Index count, bool closed = true)
      : points_(points), count_(count), edges_(closed ? count : count - 1) {}

  Approach Find() {
    if (!BuildTree()) return {0, 1, Approach::kNonfinite};
    budget_ = kFreeTests + std::int64_t{2} * count_ * std::ilogb(count_);
    Search(1, 1);
    if (!Settled() && budget_ < 0) Sweep();
    return found_;
  }

  double SignedDistance(const Approach& found) const {
    if (found.kind == Approach::kNonfinite) return NAN;
    return found.kind == Approach::kCrossed ? -std::sqrt(least_) : std::sqrt(least_);
  }

 private:
  static constexpr Index kLeaf = 4, kFreeTests = 1 << 16;

  struct Point {
    double x, y;
    Point operator-(Point other) const { return {x - other.x, y - other.y}; }
    bool operator<(Point other) const { return x < other.x || (x == other.x && y < other.y); }
    double Dot(Point other) const { return x * other.x + y * other.y; }
    double Cross(Point other) const { return x * other.y - y * other.x; }
  };

  // Consecutive edges. Bit d of `sides` says that none of them runs against direction d · 45°.
  struct Run {
    Point low = {INFINITY, INFINITY}, high = {-INFINITY, -INFINITY};
    unsigned sides = 0xff;

    Run operator+(const Run& other) const {
      return {{std::min(low.x, other.low.x), std::min(low.y, other.low.y)},
              {std::max(high.x, other.high.x), std::max(high.y, other.high.y)},
              sides & other.sides};
    }

    double SquaredDistance(const Run& other) const {
      const Point gap = {std::max({low.x - other.high.x, other.low.x - high.x, 0.0}),
                         std::max({low.y - other.high.y, other.low.y - high.y, 0.0})};
      return gap.Dot(gap);
    }
  };

  // Edges within one quadrant come no closer to each other than the shortest is long.
  static bool InOneQuadrant(unsigned sides) { return sides & (sides >> 2 | sides << 6); }

  Index Next(Index i) const { return i + 1 == count_ ? 0 : i + 1; }
  Point At(Index i) const { return {points_[2 * std::size_t(i)], points_[2 * std::size_t(i) + 1]}; }
  bool Settled() const { return found_.kind == Approach::kCrossed || least_ == 0; }

  Run Box(Index edge) const {
    const Point a = At(edge), b = At(Next(edge));
    return {{std::min(a.x, b.x), std::min(a.y, b.y)}, {std::max(a.x, b.x), std::max(a.y, b.y)}};
  }

  bool BuildTree() {
    while (leaves_ * kLeaf < edges_) leaves_ *= 2;
    thread_local std::vector<Run> storage;
    storage.resize(std::max<std::size_t>(storage.size(), 2 * leaves_));
    tree_ = storage.data();
    double shortest = INFINITY, total = 0;
    Index shortest_edge = 0;
    for (Index leaf = 0; leaf < leaves_; ++leaf) {
      Run run;
      for (Index i = leaf * kLeaf; i < std::min((leaf + 1) * kLeaf, edges_); ++i) {
        const Point e = At(Next(i)) - At(i);
        const double along[4] = {e.x, e.x + e.y, e.y, e.y - e.x}, squared = e.Dot(e);
        Run own = Box(i);
        own.sides = 0;
#pragma GCC unroll 4
        for (int d = 0; d < 4; ++d) own.sides |= (along[d] >= 0) << d | (along[d] <= 0) << (d + 4);
        run = run + own;
        total += squared;
        if (squared < shortest) shortest = squared, shortest_edge = i;
      }
      tree_[leaves_ + leaf] = run;
    }
    if (!std::isfinite(total)) return false;
    for (Index i = leaves_ - 1; i > 0; --i) tree_[i] = tree_[2 * i] + tree_[2 * i + 1];
    if (Next(shortest_edge) < edges_) {
      TestNode(shortest_edge, Next(shortest_edge));
    } else {
      TestNode(edges_, shortest_edge - 1);
    }
    return true;
  }

  void TestNode(Index node, Index edge) {
    if (node == edge || node == Next(edge)) return;
    const Point e = At(Next(edge)) - At(edge), p = At(node) - At(edge);
    const double along = p.Dot(e), length = e.Dot(e), side = e.Cross(p);
    const Point beyond = At(node) - At(Next(edge));
    const double squared = along <= 0        ? p.Dot(p)
                           : along >= length ? beyond.Dot(beyond)
                                             : side * side / length;
    if (squared < least_) least_ = squared, found_.node = node, found_.edge = edge;
  }

  bool Straddles(Index edge, Index line) const {
    const Point start = At(line), e = At(Next(line)) - start;
    const double a = e.Cross(At(edge) - start), b = e.Cross(At(Next(edge)) - start);
    return (a < 0 && b > 0) || (a > 0 && b < 0);
  }

  void TestEdges(Index i, Index j) {
    if (Settled() || Box(i).SquaredDistance(Box(j)) >= least_) return;
    if (Next(i) != j && Next(j) != i && Straddles(i, j) && Straddles(j, i)) {
      found_.kind = Approach::kCrossed;
      least_ = INFINITY;
    }
    TestNode(i, j), TestNode(Next(i), j), TestNode(j, i), TestNode(Next(j), i);
  }

  // All pairs of edges from the runs a ≤ b, which lie on one level of the tree.
  void Search(Index a, Index b) {
    if (Settled() || --budget_ < 0) return;
    if (b - a <= 1 && InOneQuadrant(tree_[a].sides & tree_[b].sides)) return;
    if (tree_[a].SquaredDistance(tree_[b]) >= least_) return;
    if (a < leaves_) {
      Search(2 * a, 2 * b), Search(2 * a, 2 * b + 1), Search(2 * a + 1, 2 * b + 1);
      if (a != b) Search(2 * a + 1, 2 * b);
      return;
    }
    budget_ -= kLeaf * kLeaf;
    const Index first = (a - leaves_) * kLeaf, second = (b - leaves_) * kLeaf;
    for (Index i = first; i < first + kLeaf; ++i) {
      for (Index j = std::max(second, i + 1); j < std::min(second + kLeaf, edges_); ++j) {
        TestEdges(i, j);
      }
    }
  }

  // Many long edges in each other's boxes make the tree search quadratic. The sweep of Shamos and
  // Hoey tests only edges that are neighbours on a vertical line, and still finds a contact.
  void Sweep() {
    const auto left = [&](Index edge) { return std::min(At(edge), At(Next(edge))); };
    const auto right = [&](Index edge) { return std::max(At(edge), At(Next(edge))); };
    const auto below = [&](Index a, Index b) {
      const bool swapped = left(b) < left(a) || (!(left(a) < left(b)) && b < a);
      if (swapped) std::swap(a, b);
      const Point e = right(a) - left(a);
      double side = e.Cross(left(b) - left(a));
      if (side == 0) side = e.Cross(right(b) - left(a));
      return a != b && (side >= 0) != swapped;
    };
    std::set<Index, decltype(below)> cut(below);
    std::vector<typename decltype(cut)::iterator> places(count_);
    std::vector<Index> order(count_);
    std::iota(order.begin(), order.end(), 0);
    std::sort(order.begin(), order.end(), [&](Index a, Index b) { return At(a) < At(b); });
    for (Index i = 1; i < count_; ++i) {
      TestEdges(std::min(order[i - 1], edges_ - 1), std::min(order[i], edges_ - 1));
    }
    for (Index node : order) {
      if (Settled()) return;
      const Index edges[2] = {(node ? node : count_) - 1, node};
      for (Index edge : edges) {
        if (edge == edges_ || !(left(edge) < At(node))) continue;
        const auto above = cut.erase(places[edge]);
        if (above != cut.begin() && above != cut.end()) TestEdges(*std::prev(above), *above);
      }
      for (Index edge : edges) {
        if (edge == edges_ || left(edge) < At(node)) continue;
        const auto place = places[edge] = cut.insert(edge).first;
        if (place != cut.begin()) TestEdges(*std::prev(place), edge);
        if (std::next(place) != cut.end()) TestEdges(*std::next(place), edge);
      }
    }
  }

  const T* points_;
  Index count_, edges_, leaves_ = 1;
  Run* tree_ = nullptr;      // a heap: run i joins the runs 2i and 2i + 1
  std::int64_t budget_ = 0;  // tests that the tree search may still make
  double least_ = INFINITY;  // squared distance
  Approach found_ = {0, 1, Approach::kApart};
};

}  // namespace bgn
