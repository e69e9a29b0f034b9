// The floating-point mode, and threads for a call that does not come from XLA.
#pragma once

#include <atomic>
#include <system_error>
#include <thread>
#include <vector>

#ifdef __x86_64__
#include <xmmintrin.h>
#endif

#include "ring.h"

namespace bgn {

// Couplings decay along a chunk, and denormal numbers are slow on x86. XLA flushes them on every
// processor, so a direct call must too if it is to give the same bits.
class FlushDenormals {
 public:
  FlushDenormals() { Set(before_ | kFlush); }
  ~FlushDenormals() { Set(before_); }

 private:
#if defined(__x86_64__)
  static constexpr std::uint64_t kFlush = 0x8040;
  static std::uint64_t Get() { return _mm_getcsr(); }
  static void Set(std::uint64_t mode) { _mm_setcsr(mode); }
#elif defined(__aarch64__)
  static constexpr std::uint64_t kFlush = 1 << 24;
  static std::uint64_t Get() {
    std::uint64_t mode;
    __asm__ __volatile__("mrs %0, fpcr" : "=r"(mode));
    return mode;
  }
  static void Set(std::uint64_t mode) {
    __asm__ __volatile__("msr fpcr, %0" ::"r"(mode) : "memory");
  }
#else
  static constexpr std::uint64_t kFlush = 0;
  static std::uint64_t Get() { return 0; }
  static void Set(std::uint64_t) {}
#endif

  const std::uint64_t before_ = Get();
};

// The caller and its helpers. These stay awake for the one call, since a step is too short to wake
// them for.
class Team {
 public:
  explicit Team(Index threads) {
    helpers_.reserve(threads > 1 ? threads - 1 : 0);
    try {
      for (Index i = 1; i < threads; ++i) helpers_.emplace_back([this] { Help(); });
    } catch (const std::system_error&) {  // Fewer will do.
    }
  }

  ~Team() {
    is_over_ = true;
    for (std::thread& helper : helpers_) helper.join();
  }

  // A Host's for_ranges. The task must not throw.
  static void ForRanges(void* team, Index count, void (*task)(void*, Index, Index), void* data) {
    Team& own = *static_cast<Team*>(team);
    own.task_ = task, own.data_ = data, own.first_ = own.end_;
    own.end_ += count;
    while (own.done_ < own.end_) own.WorkOrYield();
  }

 private:
  void Help() {
    [[maybe_unused]] const FlushDenormals flush;
    while (!is_over_) WorkOrYield();
  }

  // Tickets are never used again, so a thread that was held up can't take one of a later task.
  void WorkOrYield() {
    Index ticket = next_;
    if (ticket >= end_) return std::this_thread::yield();
    if (!next_.compare_exchange_strong(ticket, ticket + 1)) return;
    task_(data_, ticket - first_, ticket - first_ + 1);
    ++done_;
  }

  void (*task_)(void*, Index, Index) = nullptr;
  void* data_ = nullptr;
  Index first_ = 0;
  std::atomic<Index> next_{0}, end_{0}, done_{0};
  std::atomic<bool> is_over_{false};
  std::vector<std::thread> helpers_;
};

}  // namespace bgn
