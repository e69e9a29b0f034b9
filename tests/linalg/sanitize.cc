// Runs every instruction set on arrays of exactly the right size, and checks the residual.
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <memory>
#include <random>

#include "host.h"

using bgn::Index;

// Exact-size workspace, so that the sanitizer sees any access past its end.
void* ExactWorkspace(bgn::Slot slot, std::size_t bytes) {
  static void* memory[2];
  static std::size_t sizes[2];
  const int i = static_cast<int>(slot);
  if (sizes[i] != bytes) {
    std::free(memory[i]);
    memory[i] = std::aligned_alloc(64, sizes[i] = bytes);
  }
  return memory[i];
}

template <class T>
double Residual(const bgn::InstructionSet& set, Index elements, int degree, int block) {
  std::mt19937 random(elements);
  const auto filled = [&](Index size, T low, T high) {
    std::vector<T> values(size);
    for (T& value : values) value = std::uniform_real_distribution<T>(low, high)(random);
    return values;
  };
  const Index nodes = elements * degree;
  const std::vector<T> scales = filled(block, 1, 2);
  const std::vector<T> weights = filled(degree * (degree + 1) / 2 * (elements + 1) - 1, 1, 2);
  std::vector<T> nodal[3][3], rhs[3], u[3];
  bgn::Ring<T> ring = {elements, degree, block, scales.data(), weights.data(),
                       {},       {},     {},    true,          false};
  for (int i = 0, entry = 0; i < block; ++i) {
    for (int j = i; j < block; ++j) {
      nodal[i][j] = i == j ? filled(nodes, 2, 3) : filled(nodes, -0.5, 0.5);
      ring.nodal[entry++] = nodal[i][j].data();
    }
  }
  const auto all_at_once = [](void*, Index count, void (*task)(void*, Index, Index), void* data) {
    task(data, 0, count);
  };

  double worst = 0;
  for (int member = 0; member < 3; ++member) {  // The later ones reuse the factors.
    for (int c = 0; c < block; ++c) {
      ring.rhs[c] = (rhs[c] = filled(nodes, -1, 1)).data();
      ring.solution[c] = (u[c] = std::vector<T>(nodes)).data();
    }
    ring.already_factored = member > 0;
    set.Solve(ring, {ExactWorkspace, all_at_once, nullptr});
    for (int c = 0; c < block; ++c) {
      std::vector<double> left(rhs[c].begin(), rhs[c].end());
      for (int d = 0; d < block; ++d) {
        for (Index n = 0; n < nodes; ++n)
          left[n] -= nodal[std::min(c, d)][std::max(c, d)][n] * u[d][n];
      }
      for (Index e = 0; e < elements; ++e) {
        const auto at = [&](int j) { return j < degree ? j * elements + e : (e + 1) % elements; };
        for (int i = 0, pair = 0; i < degree; ++i) {
          for (int j = i + 1; j <= degree; ++j, ++pair) {
            const double flux =
                scales[c] * weights[pair * (elements + 1) + e] * (u[c][at(i)] - u[c][at(j)]);
            left[at(i)] -= flux;
            left[at(j)] += flux;
          }
        }
      }
      for (double value : left)
        worst = std::isnan(value) ? INFINITY : std::max(worst, std::abs(value));
    }
  }
  return worst;
}

int main() {
  std::vector<Index> sizes = {255, 256, 257, 263, 264, 519, 1031, 4200};
  for (Index elements = 3; elements <= 70; ++elements) sizes.push_back(elements);
  int solved = 0;
  for (const bgn::InstructionSet& set : bgn::SupportedInstructionSets()) {
    for (Index elements : sizes) {
      for (int degree : {1, 2, 4}) {
        for (int block : {2, 3}) {
          if (Residual<double>(set, elements, degree, block) > 1e-13 ||
              Residual<float>(set, elements, degree, block) > 1e-4) {
            std::printf("wrong: %s, %td elements, degree %d, block %d\n", set.name, elements,
                        degree, block);
            return 1;
          }
          ++solved;
        }
      }
    }
  }
  std::printf("solved %d\n", solved);
}
