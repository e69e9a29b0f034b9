// What the XLA handlers share: buffers, threads and the floating-point mode.
#pragma once

#include <algorithm>
#include <atomic>
#include <memory>
#include <new>
#include <thread>
#include <type_traits>

#ifdef BGN_X86
#include <xmmintrin.h>
#endif

#include "host.h"
#include "xla/ffi/api/ffi.h"

namespace ffi = xla::ffi;

namespace bgn {

// Below this many nodes, waking a thread costs more than it saves.
constexpr Index kNodesWorthThreads = 1 << 15;

// Couplings decay along a chunk, and denormal numbers are slow on x86.
class FlushDenormals {
#ifdef BGN_X86
 public:
  FlushDenormals() { _mm_setcsr(before_ | 0x8040); }
  ~FlushDenormals() { _mm_setcsr(before_); }

 private:
  const unsigned before_ = _mm_getcsr();
#endif
};

// The caller takes ranges too and waits only for those already running, so a busy pool
// can't deadlock it. A helper that starts late finds nothing left.
inline void ForRanges(void* pool, Index count, void (*task)(void*, Index, Index), void* data) {
  constexpr Index kRangesPerThread = 8;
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

inline constexpr Host kLocalHost = {Workspace, ForRanges, nullptr};

// Calls visit(member) for each. `work` is the cost of one, in nodes.
template <class Visit>
void ForMembers(ffi::ThreadPool& threads, Index members, Index work, Visit visit) {
  const auto task = [](void* data, Index begin, Index end) {
    [[maybe_unused]] const FlushDenormals flush;
    for (Index member = begin; member < end; ++member) (*static_cast<Visit*>(data))(member);
  };
  const bool large = members > 1 && members * work >= kNodesWorthThreads;
  ForRanges(large ? &threads : nullptr, members, task, &visit);
}

// The operands of a call, and then its results. One that is missing is empty.
class Buffers {
 public:
  Buffers(const ffi::RemainingArgs& operands, const ffi::RemainingRets& results)
      : operands_(operands.size()), results_(results.size()) {
    for (Index i = 0; i < std::min(operands_ + results_, kMost); ++i) {
      if (i < operands_) {
        if (const auto own = operands.get<ffi::AnyBuffer>(i); own.has_value()) Take(i, *own);
      } else if (auto own = results.get<ffi::AnyBuffer>(i - operands_); own.has_value()) {
        Take(i, **own);
      }
    }
  }

  Index operands() const { return operands_; }
  Index results() const { return results_; }
  Index Size(Index i) const { return all_[i].size; }
  Index LastSize(Index i) const { return all_[i].last_size; }

  template <class T>
  bool Has(Index i, Index size) const {
    const auto type = std::is_integral_v<T> ? ffi::S32 : sizeof(T) == 8 ? ffi::F64 : ffi::F32;
    return all_[i].type == type && all_[i].size == size;
  }

  template <class T>
  T* Data(Index i) const {
    return static_cast<T*>(all_[i].data);
  }

 private:
  static constexpr Index kMost = 9;

  void Take(Index i, const ffi::AnyBuffer& buffer) {
    const auto shape = buffer.dimensions();
    all_[i] = {buffer.untyped_data(), buffer.element_type(), Index(buffer.element_count()),
               shape.size() ? Index(shape.back()) : 0};
  }

  struct {
    void* data;
    ffi::DataType type;
    Index size, last_size;
  } all_[kMost] = {};
  Index operands_, results_;
};

using Handler = ffi::Error (*)(const Buffers&, ffi::ThreadPool&);

// The first operand sets the precision.
template <Handler kSingle, Handler kDouble>
ffi::Error Handle(ffi::ThreadPool threads, ffi::RemainingArgs operands,
                  ffi::RemainingRets results) {
  try {
    const Buffers buffers(operands, results);
    return (buffers.Has<double>(0, buffers.Size(0)) ? kDouble : kSingle)(buffers, threads);
  } catch (const std::bad_alloc&) {
    return ffi::Error(ffi::ErrorCode::kResourceExhausted, "bgn-jax: the kernel is out of memory");
  }
}

}  // namespace bgn

#define BGN_DEFINE_HANDLER(symbol, function)                                    \
  _Pragma("GCC visibility push(default)") XLA_FFI_DEFINE_HANDLER_SYMBOL(        \
      symbol, (bgn::Handle<function<float>, function<double>>),                 \
      ffi::Ffi::Bind().Ctx<ffi::ThreadPool>().RemainingArgs().RemainingRets()); \
  _Pragma("GCC visibility pop")
