// What the XLA handlers share: buffers, and XLA's threads.
#pragma once

#include <algorithm>
#include <atomic>
#include <memory>
#include <new>
#include <thread>
#include <type_traits>

#include "host.h"
#include "threads.h"
#include "xla/ffi/api/ffi.h"

namespace ffi = xla::ffi;

namespace bgn {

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
        [[maybe_unused]] const FlushDenormals flush;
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

// Calls visit(begin, end, host) on ranges of members. `work` is the cost of one, in nodes. A single
// member has the threads to itself.
template <class Visit>
void ForMemberRanges(ffi::ThreadPool& threads, Index members, Index work, Visit visit) {
  const Host host = {Workspace, ForRanges, members == 1 ? &threads : nullptr};
  auto range = [&](Index begin, Index end) {
    [[maybe_unused]] const FlushDenormals flush;
    visit(begin, end, host);
  };
  const auto task = [](void* data, Index begin, Index end) {
    (*static_cast<decltype(range)*>(data))(begin, end);
  };
  ForRanges(members * work >= kNodesWorthThreads ? &threads : nullptr, members, task, &range);
}

// Calls visit(member, host) for each.
template <class Visit>
void ForMembers(ffi::ThreadPool& threads, Index members, Index work, Visit visit) {
  ForMemberRanges(threads, members, work, [&](Index begin, Index end, const Host& host) {
    for (Index member = begin; member < end; ++member) visit(member, host);
  });
}

// Of an operand whose first `rank` axes are those of the batch, or 1: the member that it holds
// for one of the batch.
inline Index BroadcastMember(Index member, const std::int64_t* own, const std::int64_t* batch,
                             Index rank) {
  Index index = 0;
  for (Index axis = rank, stride = 1; axis-- > 0; member /= batch[axis]) {
    if (own[axis] > 1) index += member % batch[axis] * stride;
    stride *= own[axis];
  }
  return index;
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
  Index Rank(Index i) const { return all_[i].rank; }
  const std::int64_t* Shape(Index i) const { return all_[i].shape; }
  Index LastSize(Index i) const { return Rank(i) ? Shape(i)[Rank(i) - 1] : 0; }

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
  static constexpr Index kMost = 15;

  void Take(Index i, const ffi::AnyBuffer& buffer) {
    const auto shape = buffer.dimensions();
    all_[i] = {buffer.untyped_data(), buffer.element_type(), Index(buffer.element_count()),
               Index(shape.size()), shape.begin()};
  }

  struct {
    void* data;
    ffi::DataType type;
    Index size, rank;
    const std::int64_t* shape;
  } all_[kMost] = {};
  Index operands_, results_;
};

// The first operand sets the precision.
template <auto kSingle, auto kDouble, class... Attributes>
ffi::Error Handle(ffi::ThreadPool threads, ffi::RemainingArgs operands, ffi::RemainingRets results,
                  Attributes... attributes) {
  try {
    const Buffers buffers(operands, results);
    const auto handler = buffers.Has<double>(0, buffers.Size(0)) ? kDouble : kSingle;
    return handler(buffers, threads, attributes...);
  } catch (const std::bad_alloc&) {
    return ffi::Error(ffi::ErrorCode::kResourceExhausted, "bgn-jax: the kernel is out of memory");
  }
}

inline auto BindBuffers() {
  return ffi::Ffi::Bind().Ctx<ffi::ThreadPool>().RemainingArgs().RemainingRets();
}

}  // namespace bgn

#define BGN_EXPORT_HANDLER(symbol, handler, binding)                                               \
  _Pragma("GCC visibility push(default)") XLA_FFI_DEFINE_HANDLER_SYMBOL(symbol, handler, binding); \
  _Pragma("GCC visibility pop")

#define BGN_DEFINE_HANDLER(symbol, function) \
  BGN_EXPORT_HANDLER(symbol, (bgn::Handle<function<float>, function<double>>), bgn::BindBuffers())
