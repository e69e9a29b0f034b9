// The XLA FFI entry point: checks the buffers, walks the batch and shares work among threads.
//
// Operands: scales (..., b), weights (..., k (k + 1) / 2, 1 + E), then the b (b + 1) / 2 nodal
// entries and the b right-hand sides. Those and the b results have shape (..., k, E).
#include <algorithm>
#include <atomic>
#include <memory>
#include <new>
#include <string>
#include <thread>

#include "host.h"
#include "xla/ffi/api/ffi.h"

namespace ffi = xla::ffi;

namespace bgn {
namespace {

// Below this many nodes, waking a thread costs more than it saves.
constexpr Index kNodesWorthThreads = 1 << 15;
constexpr Index kRangesPerThread = 8;

// The caller takes ranges too and waits only for those already running, so a busy pool
// can't deadlock it. A helper that starts late finds nothing left.
void ForRanges(void* pool, Index count, void (*task)(void*, Index, Index), void* data) {
  auto* threads = static_cast<ffi::ThreadPool*>(pool);
  const Index workers = threads ? std::min<Index>(threads->num_threads(), count) : 1;
  if (workers <= 1) return task(data, 0, count);

  struct Progress {
    std::atomic<Index> next{0}, done{0};
    std::atomic<bool> out_of_memory{false};
  };
  const auto progress = std::make_shared<Progress>();
  const Index ranges = std::min(count, workers * kRangesPerThread);
  const auto work = [=] {
    for (Index i; (i = progress->next++) < ranges; ++progress->done) {
      try {
        task(data, i * count / ranges, (i + 1) * count / ranges);
      } catch (const std::bad_alloc&) {
        progress->out_of_memory = true;
      }
    }
  };
  for (Index i = 1; i < workers; ++i) threads->Schedule([work] { work(); });
  work();
  while (progress->done < ranges) std::this_thread::yield();
  if (progress->out_of_memory) throw std::bad_alloc();
}

struct Call {
  ffi::AnyBuffer scales, weights;
  ffi::RemainingArgs fields;
  ffi::RemainingRets results;
  ffi::AnyBuffer solution;  // the first result, which sets the sizes
  std::size_t batch_rank = 0;
  Index block = 0, degree = 0, elements = 0, members = 1;

  // Where a member's part of a buffer starts. A batch dimension of 1 is broadcast.
  template <class T>
  T* Start(const ffi::AnyBuffer& buffer, Index member) const {
    const auto own = buffer.dimensions(), full = solution.dimensions();
    Index offset = 0, stride = 1;
    for (std::size_t axis = batch_rank; axis < own.size(); ++axis) stride *= own[axis];
    for (std::size_t axis = batch_rank; axis-- > 0;) {
      if (own[axis] > 1) offset += member % full[axis] * stride;
      member /= full[axis];
      stride *= own[axis];
    }
    return static_cast<T*>(buffer.untyped_data()) + offset;
  }

  template <class T>
  Ring<T> Member(Index member) const {
    Ring<T> ring = {};
    ring.elements = elements;
    ring.degree = static_cast<int>(degree);
    ring.block = static_cast<int>(block);
    ring.scales = Start<T>(scales, member);
    ring.weights = Start<T>(weights, member) + 1;
    const Index entries = block * (block + 1) / 2;
    for (Index i = 0; i < entries; ++i) {
      ring.nodal[i] = Start<T>(*fields.get<ffi::AnyBuffer>(i), member);
    }
    for (Index c = 0; c < block; ++c) {
      ring.rhs[c] = Start<T>(*fields.get<ffi::AnyBuffer>(entries + c), member);
      ring.solution[c] = Start<T>(**results.get<ffi::AnyBuffer>(c), member);
    }
    return ring;
  }

  bool Fits(const ffi::AnyBuffer& buffer, std::initializer_list<Index> tail) const {
    const auto own = buffer.dimensions(), full = solution.dimensions();
    if (buffer.element_type() != solution.element_type()) return false;
    if (own.size() != batch_rank + tail.size()) return false;
    for (std::size_t axis = 0; axis < batch_rank; ++axis) {
      if (own[axis] != full[axis] && own[axis] != 1) return false;
    }
    return std::equal(tail.begin(), tail.end(), own.begin() + batch_rank);
  }

  // Fills in the sizes. Returns what is wrong with the buffers, or null.
  const char* Describe() {
    const auto type = solution.element_type();
    if (type != ffi::F32 && type != ffi::F64) return "the result must be float32 or float64";
    const auto shape = solution.dimensions();
    if (shape.size() < 2) return "the results must have shape (..., degree, elements)";
    batch_rank = shape.size() - 2;
    block = results.size(), degree = shape[batch_rank], elements = shape[batch_rank + 1];
    for (std::size_t axis = 0; axis < batch_rank; ++axis) members *= shape[axis];
    if (block < 2 || block > kMaxBlock) return "there must be 2 or 3 results";
    if (degree < 1 || elements < 1) return "the degree and element count must be positive";
    for (Index c = 1; c < block; ++c) {
      auto other = results.get<ffi::AnyBuffer>(c);
      if (!other.has_value() || !Fits(**other, {degree, elements}) ||
          (*other)->element_count() != solution.element_count()) {
        return "the results differ in shape or type";
      }
    }
    if (!Fits(scales, {block})) return "scales has the wrong shape or type";
    if (!Fits(weights, {degree * (degree + 1) / 2, elements + 1})) {
      return "weights has the wrong shape or type";
    }
    if (static_cast<Index>(fields.size()) != block * (block + 3) / 2) {
      return "there must be b (b + 1) / 2 nodal entries and b right-hand sides";
    }
    for (std::size_t i = 0; i < fields.size(); ++i) {
      const auto field = fields.get<ffi::AnyBuffer>(i);
      if (!field.has_value() || !Fits(*field, {degree, elements})) {
        return "a nodal entry or right-hand side has the wrong shape or type";
      }
    }
    return nullptr;
  }
};

template <class T>
bool SameMatrix(const Ring<T>& a, const Ring<T>& b) {
  return a.scales == b.scales && a.weights == b.weights &&
         std::equal(std::begin(a.nodal), std::end(a.nodal), b.nodal);
}

template <class T>
void SolveMembers(const Call& call, Index begin, Index end, void* pool) {
  const Host host = {Workspace, ForRanges, pool};
  Ring<T> previous = {}, ring = call.Member<T>(begin);
  for (Index member = begin; member < end; ++member) {
    const Ring<T> next = member + 1 < end ? call.Member<T>(member + 1) : Ring<T>{};
    ring.already_factored = SameMatrix(ring, previous);
    ring.shared_matrix = ring.already_factored || SameMatrix(ring, next);
    ChosenInstructionSet().Solve(ring, host);
    previous = ring;
    ring = next;
  }
}

template <class T>
void SolveBatch(Call& call, ffi::ThreadPool& threads) {
  const bool large = call.members * call.degree * call.elements >= kNodesWorthThreads;
  void* pool = large ? &threads : nullptr;
  if (call.members == 1) return SolveMembers<T>(call, 0, 1, pool);
  const auto task = [](void* data, Index begin, Index end) {
    SolveMembers<T>(*static_cast<const Call*>(data), begin, end, nullptr);
  };
  if (call.members > 0) ForRanges(pool, call.members, task, &call);
}

ffi::Error RingSolve(ffi::ThreadPool threads, ffi::AnyBuffer scales, ffi::AnyBuffer weights,
                     ffi::RemainingArgs fields, ffi::RemainingRets results) {
  auto first = results.get<ffi::AnyBuffer>(0);
  if (!first.has_value()) return first.error();
  try {
    Call call = {scales, weights, fields, results, **first};
    if (const char* problem = call.Describe()) {
      return ffi::Error::InvalidArgument(std::string("bgn_ring_solve: ") + problem);
    }
    if (call.solution.element_type() == ffi::F64) {
      SolveBatch<double>(call, threads);
    } else {
      SolveBatch<float>(call, threads);
    }
    return ffi::Error::Success();
  } catch (const std::bad_alloc&) {
    return ffi::Error(ffi::ErrorCode::kResourceExhausted, "bgn_ring_solve: out of memory");
  }
}

}  // namespace
}  // namespace bgn

#pragma GCC visibility push(default)

XLA_FFI_DEFINE_HANDLER_SYMBOL(BgnRingSolve, bgn::RingSolve,
                              ffi::Ffi::Bind()
                                  .Ctx<ffi::ThreadPool>()
                                  .Arg<ffi::AnyBuffer>()
                                  .Arg<ffi::AnyBuffer>()
                                  .RemainingArgs()
                                  .RemainingRets());

extern "C" const char* BgnInstructionSet() { return bgn::ChosenInstructionSet().name; }

#pragma GCC visibility pop
