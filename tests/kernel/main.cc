// Runs the chosen instruction set on arrays of exactly the right size, and checks its answers.
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <memory>
#include <random>

#include "fem/kernel/approach.h"
#include "integrate/kernel/contract.h"
#include "linalg/kernel/cut.h"
#include "linalg/kernel/threads.h"
#include "step.h"

using namespace bgn;

// Exact-size workspace, so that the sanitizer sees any access past its end.
void* ExactWorkspace(bgn::Slot slot, std::size_t bytes) {
  static void* memory[3];
  static std::size_t sizes[3];
  const int i = static_cast<int>(slot);
  if (sizes[i] != bytes) {
    std::free(memory[i]);
    memory[i] = slot == bgn::Slot::kCut ? std::malloc(bytes) : std::aligned_alloc(64, bytes);
    sizes[i] = bytes;
  }
  return memory[i];
}

template <class T>
double Residual(Index elements, int degree, int block, bool has_tensor) {
  std::mt19937 random(elements);
  const auto filled = [&](Index size, T low, T high) {
    std::vector<T> values(size);
    for (T& value : values) value = std::uniform_real_distribution<T>(low, high)(random);
    return values;
  };
  const Index nodes = elements * degree;
  const std::vector<T> scales = filled(block, 1, 2);
  std::vector<T> weights = filled(degree * (degree + 1) / 2 * (elements + 1) - 1, 1, 2);
  std::vector<T> nodal[3][3], rhs[3], u[3];
  bgn::Ring<T> ring = {elements, degree, block, scales.data(), weights.data(),
                       {},       {},     {},    true,          false};
  for (int i = 0, entry = 0; i < block; ++i) {
    for (int j = i; j < block; ++j) {
      nodal[i][j] = i == j ? filled(nodes, 2, 3) : filled(nodes, -0.5, 0.5);
      ring.nodal[entry++] = nodal[i][j].data();
    }
  }
  std::vector<T> tensor[3];
  for (int i = 0; has_tensor && i < 3; ++i) {
    ring.tensor[i] =
        (tensor[i] = filled(weights.size(), i == 1 ? -0.5 : 1, i == 1 ? 0.5 : 2)).data();
  }
  const T free_ends[bgn::kEndEntries] = {1, 1, 0, 0, 0, 0, 1, 1};
  if (elements > 3 && elements % 3 != 1) {  // A chain with free ends is a ring without its link.
    ring.ends = free_ends;
    for (std::size_t link = elements - 1; link < weights.size(); link += elements + 1) {
      weights[link] = 0;
      for (int i = 0; has_tensor && i < 3; ++i) tensor[i][link] = 0;
    }
    for (Index spare = 2 * elements - 1; spare < nodes; spare += elements) {
      for (int i = 0; i < block; ++i) {
        for (int j = i; j < block; ++j) nodal[i][j][spare] = i == j;
      }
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
    const bgn::Host host = {ExactWorkspace, all_at_once, nullptr};
    ring.ends ? SolveCut(ring, host) : BGN_DISPATCH(Solve, ring, host);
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
            const Index own = pair * (elements + 1) + e;
            const auto rise = [&](int d) { return u[d][at(i)] - u[d][at(j)]; };
            const double flux = has_tensor && c < 2
                                    ? tensor[c][own] * rise(0) + tensor[c + 1][own] * rise(1)
                                    : scales[c] * weights[own] * rise(c);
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

// Each task of a run on a regular polygon, against the closed form of its step.
template <class T>
double RunError(Index nodes, const Host& host) {
  const double tau = 0.01, cosine = std::cos(M_PI / nodes);
  const auto stepped = [&](double r, double tau) {
    return r / (1 + tau / std::pow(r * cosine, 2));
  };
  std::vector<T> x(nodes), y(nodes);
  for (Index i = 0; i < nodes; ++i) {
    x[i] = std::cos(2 * M_PI * i / nodes), y[i] = std::sin(2 * M_PI * i / nodes);
  }
  Reals<T> reals = {};
  reals.stretch = reals.sampling = 1;
  Integers own = {};
  const auto clearance = [](const T* points, Index count) {
    ApproachSearch<T> search(points, count);
    return search.SignedDistance(search.Find());
  };
  const RunTask<T> run = {nodes, {x.data(), y.data()}, 1, &reals, &own, nullptr, {}, clearance};
  BGN_DISPATCH(Run, run, host);
  own.task = kOverLevels, own.goal = own.block = own.runs = 1, reals.tau = tau;
  BGN_DISPATCH(Run, run, host);
  own.task = kUnderErrorControl, own.goal = own.runs = 2, own.max_steps = 9,
  own.stops_at_contact = 1;
  reals.weights[1] = reals.tol = reals.max_step = 1,
  reals.proposal = reals.target = reals.end = tau;
  BGN_DISPATCH(Run, run, host);
  const double radius = stepped(stepped(stepped(1, tau), tau / 2), tau / 2);
  const double error = std::abs(std::hypot(x.back(), y.back()) - radius);
  return own.code == kOk && error == error ? error : INFINITY;
}

// Long edges, which send the search to its sweep line.
bool FindsACrossingAmongSpikes() {
  const int count = 3000;
  std::vector<double> points;
  for (int i = 0; i < count; ++i) {
    const double radius = i % 2 ? 1 : 0.01, angle = 2 * M_PI * (i == 2601 ? i + 4 : i) / count;
    points.insert(points.end(), {radius * std::cos(angle), radius * std::sin(angle)});
  }
  ApproachSearch<double> search(points.data(), count);
  ApproachSearch<double> open(points.data(), count, false);
  return search.SignedDistance(search.Find()) <= 0 && open.SignedDistance(open.Find()) <= 0;
}

bool StepsAreRight(Index nodes, const Host& host) {
  for (std::int32_t flow :
       {0, int(kHasForce), kHasMobility | kHasForce, int(kKeepsArea), int(kFourthOrder)}) {
    for (std::int32_t form : {flow, flow | kHasEnds}) {
      if (form != flow && nodes < 4) continue;
      if (const double error = StepCheck(nodes, form, host).Error(); !(error < 1)) {
        std::printf("form %d has %g times the error that it may\n", form, error);
        return false;
      }
    }
  }
  return RunError<double>(nodes, host) < 1e-12;
}

bool FlushesDenormals() {
  const auto halved = [] {
    volatile double least = std::numeric_limits<double>::min(), half = least / 2;
    return half;
  };
  const auto flushed = [&] {
    const FlushDenormals flush;
    return halved();
  };
  return flushed() == 0 && halved() > 0;
}

int main() {
  Team team(3);
  const Host host = {ExactWorkspace, Team::ForRanges, &team};
  if (!FlushesDenormals() || !StepsAreRight(kNodesWorthThreads + 3, host)) {
    std::printf("wrong with denormal numbers, or on several threads\n");
    return 1;
  }
  std::vector<Index> sizes = {255, 256, 257, 263, 264, 519, 1031, 4200};
  for (Index elements = 3; elements <= 70; ++elements) sizes.push_back(elements);
  for (Index elements : sizes) {
    bool right = StepsAreRight(elements, host) && RunError<float>(elements, host) < 1e-4;
    for (int degree : {1, 2, 4}) {
      for (int block : {2, 3}) {
        const bool has_tensor = (elements + block) % 3 == 0;
        right &= Residual<double>(elements, degree, block, has_tensor) < 1e-13 &&
                 Residual<float>(elements, degree, block, has_tensor) < 1e-4;
      }
    }
    if (!right) {
      std::printf("wrong for %td elements\n", elements);
      return 1;
    }
  }
  std::printf("sizes %zu\n", sizes.size());
  return !FindsACrossingAmongSpikes();
}
