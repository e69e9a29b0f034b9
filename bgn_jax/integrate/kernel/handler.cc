// The entry points of whole runs: one for XLA, and one that Python calls with nothing to compile.
#include <cstring>

#include "../../fem/kernel/approach.h"
#include "../../linalg/kernel/ffi_tools.h"
#include "contract.h"

namespace bgn {
namespace {

template <class T>
double Clearance(const T* points, Index nodes) {
  ApproachSearch<T> search(points, static_cast<std::int32_t>(nodes));
  return search.SignedDistance(search.Find());
}

// `levels` has `count` times, or one number for equal steps. A trail has `kept` rows.
template <class T>
bool RunMember(RunTask<T> task, Index count, Index kept, const Host& host) {
  const Integers& own = *task.integers;
  const bool has_levels = own.block > 0 && (count == 1 || own.goal < count);
  bool fits =
      own.task == kBegin ||
      (own.accepted >= 0 && own.runs <= kMaxRuns &&
       (own.task == kOverLevels ? has_levels : own.task == kUnderErrorControl && own.runs > 1));
  if (kept) {
    fits &= own.task == kOverLevels && kept == own.block &&
            (own.code != kOk || own.goal - own.accepted <= kept);
  }
  if (count == 1) task.levels = nullptr;
  task.clearance = Clearance<T>;
  if (fits) BGN_DISPATCH(Run, task, host);
  return fits;
}

template <class T>
constexpr Index kReals = sizeof(Reals<T>) / sizeof(T);
constexpr Index kIntegers = sizeof(Integers) / sizeof(std::int32_t);

// Operands: x and y (..., n), reals, integers and levels. The first four are the results too,
// perhaps followed by the two arrays of a trail.
template <class T>
ffi::Error RunEach(const Buffers& buffers, ffi::ThreadPool& threads) {
  const Index members = buffers.Size(3) / kIntegers, nodes = buffers.LastSize(0);
  const Index count = buffers.LastSize(4), sizes[4] = {nodes, nodes, kReals<T>, kIntegers};
  const Index row = nodes + 2,
              kept = members ? buffers.Size(9) / (members * row) : buffers.results() > 4;
  bool fit = buffers.operands() == 5 && buffers.results() == (kept ? 6 : 4) && nodes >= 3 &&
             nodes <= kMaxPoints && count > 0 && buffers.Has<T>(4, members * count);
  for (Index i = 0; fit && i < 4; ++i) {
    for (Index own : {i, i + 5}) {
      fit &= i < 3 ? buffers.Has<T>(own, members * sizes[i])
                   : buffers.Has<std::int32_t>(own, members * sizes[i]);
    }
  }
  for (Index i = 9; kept && i < 11; ++i) fit &= buffers.Has<T>(i, members * kept * row);
  if (!fit) return ffi::Error::InvalidArgument("bgn_fused_run: the buffers don't fit together");

  for (Index i = 0; members && i < 4; ++i) {
    const Index bytes = members * sizes[i] * (i < 3 ? sizeof(T) : sizeof(std::int32_t));
    std::memmove(buffers.Data<char>(i + 5), buffers.Data<char>(i), bytes);
  }
  std::atomic<bool> valid{true};
  // A call takes many steps.
  ForMembers(threads, members, 32 * nodes, [&](Index member, const Host& host) {
    const auto result = [&](Index i) { return buffers.Data<T>(i + 5) + member * sizes[i]; };
    const auto trail = [&](Index i) {
      return kept ? buffers.Data<T>(i) + member * kept * row : nullptr;
    };
    const RunTask<T> task = {nodes,
                             {result(0), result(1)},
                             1,
                             buffers.Data<Reals<T>>(7) + member,
                             buffers.Data<Integers>(8) + member,
                             buffers.Data<T>(4) + member * count,
                             {trail(9), trail(10)},
                             nullptr};
    if (!RunMember(task, count, kept, host)) valid = false;
  });
  return valid ? ffi::Error::Success()
               : ffi::Error::InvalidArgument("bgn_fused_run: the task is not valid");
}

template <class T>
int RunDirectly(Index members, Index nodes, T* points, T* reals, std::int32_t* integers,
                const T* levels, Index count, Index threads) {
  [[maybe_unused]] const FlushDenormals as_in_xla;
  try {
    Team team(nodes < kNodesWorthThreads ? 1 : std::min(threads, 4 * nodes / kNodesWorthThreads));
    const Host host = {Workspace, Team::ForRanges, &team};
    for (Index member = 0; member < members; ++member) {
      T* const own = points + 2 * nodes * member;
      const RunTask<T> task = {nodes,
                               {own, own + 1},
                               2,
                               reinterpret_cast<Reals<T>*>(reals) + member,
                               reinterpret_cast<Integers*>(integers) + member,
                               levels ? levels + member * count : nullptr,
                               {},
                               nullptr};
      if (!RunMember(task, count, 0, host)) return 2;
    }
    return 0;
  } catch (const std::bad_alloc&) {
    return 1;
  }
}

}  // namespace
}  // namespace bgn

BGN_DEFINE_HANDLER(BgnFusedRun, bgn::RunEach)

// In place, on points (members, nodes, 2) and levels (members, count). Gives 0, 1 if it ran out of
// memory, or 2 for a task that is not valid.
extern "C" __attribute__((visibility("default"))) int BgnRunDirectly(
    bgn::Index item_size, bgn::Index members, bgn::Index nodes, void* points, void* reals,
    std::int32_t* integers, const void* levels, bgn::Index count, bgn::Index threads) {
  const auto run = [&](auto zero) {
    using T = decltype(zero);
    return bgn::RunDirectly(members, nodes, static_cast<T*>(points), static_cast<T*>(reals),
                            integers, static_cast<const T*>(levels), count, threads);
  };
  if (nodes < 3 || nodes > bgn::kMaxPoints) return 2;
  return item_size == sizeof(double) ? run(0.0) : run(0.0f);
}
