# Builds the native kernel. Without a suitable compiler it builds nothing, and the
# package runs on its portable back end.
cmake_minimum_required(VERSION 3.18)
project(bgn_jax LANGUAGES NONE)

macro(portable_only reason)
  message(WARNING "${reason}: bgn-jax will use its slower portable back end.")
  return()
endmacro()

include(CheckLanguage)
check_language(CXX)
if(NOT CMAKE_CXX_COMPILER)
  portable_only("No C++ compiler was found")
endif()
enable_language(CXX)
if(MSVC OR NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang" OR CMAKE_CXX_COMPILER_VERSION VERSION_LESS 9)
  portable_only("The kernel needs GCC or Clang, version 9 or later")
endif()

find_package(Python REQUIRED COMPONENTS Interpreter)
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c
          "import importlib.util as u; print(u.find_spec('jaxlib').submodule_search_locations[0])"
  OUTPUT_VARIABLE jaxlib OUTPUT_STRIP_TRAILING_WHITESPACE)
if(NOT EXISTS "${jaxlib}/include/xla/ffi/api/ffi.h")
  portable_only("The XLA headers of jaxlib were not found")
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
file(GLOB handlers bgn_jax/*/kernel/handler.cc)
file(GLOB vectorised bgn_jax/*/kernel/*.cc)
list(REMOVE_ITEM vectorised ${handlers})

# bgn_jax/linalg/native.py finds the same digest, and refuses a library from other sources.
file(GLOB sources bgn_jax/*/kernel/*.cc bgn_jax/*/kernel/*.h)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${sources})
foreach(source ${sources})
  file(SHA256 ${source} digest)
  list(APPEND digests ${digest})
endforeach()
list(SORT digests)
string(SHA256 digest "${digests}")

find_package(Threads)
if(NOT Threads_FOUND)
  portable_only("No thread library was found")
endif()
add_library(bgn_ring MODULE EXCLUDE_FROM_ALL ${handlers})
set_target_properties(bgn_ring PROPERTIES PREFIX lib SUFFIX .so)
target_compile_definitions(bgn_ring PRIVATE BGN_SOURCE_DIGEST="${digest}")
target_include_directories(bgn_ring SYSTEM PRIVATE "${jaxlib}/include")
target_link_libraries(bgn_ring PRIVATE Threads::Threads)

# One copy of the vectorised code per instruction set; the handlers pick one at run time.
function(add_instruction_set name vector_bytes)
  add_library(ring_${name} OBJECT EXCLUDE_FROM_ALL ${vectorised})
  target_compile_definitions(ring_${name} PRIVATE BGN_ISA=${name} BGN_VECTOR_BYTES=${vector_bytes})
  target_compile_options(ring_${name} PRIVATE -O2 -ffp-contract=fast -fno-math-errno -fno-signed-zeros ${ARGN})
  target_link_libraries(bgn_ring PRIVATE ring_${name})
endfunction()

add_instruction_set(baseline 16)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  target_compile_definitions(bgn_ring PRIVATE BGN_X86)
  add_instruction_set(avx2 32 -mavx2 -mfma)
  add_instruction_set(avx512 64 -mavx512f -mfma)
endif()

# It is built while installing, where a compiler that fails need not fail the rest.
install(CODE "
  execute_process(
    COMMAND \"${CMAKE_COMMAND}\" --build \"${CMAKE_BINARY_DIR}\" --target bgn_ring --parallel
            --config \"$<CONFIG>\"
    RESULT_VARIABLE failed)
  if(failed)
    file(REMOVE \"$<TARGET_FILE:bgn_ring>\")
    message(WARNING \"The kernel did not compile: bgn-jax will use its slower portable back end.\")
  endif()")
install(PROGRAMS "$<TARGET_FILE:bgn_ring>" DESTINATION bgn_jax/linalg OPTIONAL)
