// The limit: the P1 step as a plain loop, with one curve in each vector lane and no checks.
// It is the bordered block LDLᵀ of numba_loop.py, with the assembly fused into it.
#include <vector>

#if defined(__AVX512F__)
constexpr int kLanes = 8;
#elif defined(__AVX__)
constexpr int kLanes = 4;
#else
constexpr int kLanes = 2;
#endif
typedef double Lanes __attribute__((vector_size(8 * kLanes)));

struct Edge {
  Lanes x, y, length, weight;
};

struct Row {
  Lanes a, b, d, f, g;
};

struct Factor {
  Lanes a, b, d, e00, e01, e10, e11, u, v;
};

static inline Edge Between(const Lanes* x, const Lanes* y, long from, long to) {
  const Lanes dx = x[to] - x[from], dy = y[to] - y[from];
  Lanes length = dx * dx + dy * dy;
  for (int lane = 0; lane < kLanes; ++lane) length[lane] = __builtin_sqrt(length[lane]);
  return {dx, dy, length, 1 / length};
}

static inline Row Assemble(const Edge& before, const Edge& after, double tau) {
  const Lanes nx = before.y + after.y, ny = -(before.x + after.x);
  const Lanes mass = 0.5 / tau / (before.length + after.length),
              both = before.weight + after.weight;
  return {both + mass * nx * nx, mass * nx * ny, both + mass * ny * ny,
          after.x * after.weight - before.x * before.weight,
          after.y * after.weight - before.y * before.weight};
}

static void Step(Lanes* x, Lanes* y, long last, double tau, Factor* factors) {
  Edge edge = Between(x, y, last, 0);
  Row border = Assemble(Between(x, y, last - 1, last), edge, tau), carried = {};
  Lanes c00 = -edge.weight, c01 = {}, c10 = {}, c11 = c00;
  for (long i = 0; i < last; ++i) {
    const Edge next = Between(x, y, i, i + 1);
    const Row own = Assemble(edge, next, tau);
    const Lanes a = own.a + carried.a, b = own.b + carried.b, d = own.d + carried.d;
    const Lanes f = own.f + carried.f, g = own.g + carried.g;
    Lanes w = next.weight;
    if (i == last - 1) c00 -= w, c11 -= w, w = Lanes{};
    const Lanes det = 1 / (a * d - b * b), ia = d * det, ib = -b * det, id = a * det;
    const Factor k = factors[i] = {w * ia,
                                   w * ib,
                                   w * id,
                                   ia * c00 + ib * c10,
                                   ia * c01 + ib * c11,
                                   ib * c00 + id * c10,
                                   ib * c01 + id * c11,
                                   ia * f + ib * g,
                                   ib * f + id * g};
    border.a -= c00 * k.e00 + c10 * k.e10, border.b -= c00 * k.e01 + c10 * k.e11;
    border.d -= c01 * k.e01 + c11 * k.e11;
    border.f -= c00 * k.u + c10 * k.v, border.g -= c01 * k.u + c11 * k.v;
    carried = {-w * k.a, -w * k.b, -w * k.d, w * k.u, w * k.v};
    c00 = w * k.e00, c01 = w * k.e01, c10 = w * k.e10, c11 = w * k.e11;
    edge = next;
  }
  const Lanes det = 1 / (border.a * border.d - border.b * border.b);
  const Lanes ub = (border.d * border.f - border.b * border.g) * det;
  const Lanes vb = (border.a * border.g - border.b * border.f) * det;
  x[last] += ub, y[last] += vb;
  Lanes u = {}, v = {};
  for (long i = last - 1; i >= 0; --i) {
    const Factor& k = factors[i];
    const Lanes new_u = k.u - k.e00 * ub - k.e01 * vb + k.a * u + k.b * v;
    v = k.v - k.e10 * ub - k.e11 * vb + k.b * u + k.d * v, u = new_u;
    x[i] += u, y[i] += v;
  }
}

// In place on points (members, nodes, 2), where the members fill their vectors.
extern "C" void Evolve(double* points, long members, long nodes, double tau, long steps) {
  std::vector<Lanes> x(nodes), y(nodes);
  std::vector<Factor> factors(nodes);
  for (double* own = points; own < points + 2 * nodes * members; own += 2 * nodes * kLanes) {
    for (int lane = 0; lane < kLanes; ++lane) {
      const double* from = own + 2 * nodes * lane;
      for (long i = 0; i < nodes; ++i) x[i][lane] = from[2 * i], y[i][lane] = from[2 * i + 1];
    }
    for (long step = 0; step < steps; ++step)
      Step(x.data(), y.data(), nodes - 1, tau, factors.data());
    for (int lane = 0; lane < kLanes; ++lane) {
      double* to = own + 2 * nodes * lane;
      for (long i = 0; i < nodes; ++i) to[2 * i] = x[i][lane], to[2 * i + 1] = y[i][lane];
    }
  }
}
