cmake_minimum_required(VERSION 3.20)
project(rcflow LANGUAGES NONE)

option(RCFLOW_WERROR "Treat compiler warnings as errors" OFF)

if(SKBUILD)
  # Without a suitable compiler the Python package still installs, and runs on ONNX Runtime.
  include(CheckLanguage)
  check_language(CXX)
  if(NOT CMAKE_CXX_COMPILER OR WIN32)
    message(WARNING "No GCC or Clang found: the native backend is left out.")
    return()
  endif()
endif()

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
enable_language(CXX)
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
add_compile_options(-Wall -Wextra -Wshadow -ffp-contract=fast $<$<BOOL:${RCFLOW_WERROR}>:-Werror>)
include_directories(kernels/include kernels/cpu)

add_library(rcflow SHARED
  kernels/cpu/api.cpp
  kernels/cpu/bundle.cpp
  kernels/cpu/conv_ops.cpp
  kernels/cpu/dispatch.cpp
  kernels/cpu/feature_ops.cpp
  kernels/cpu/impulses.cpp
  kernels/cpu/json.cpp
  kernels/cpu/measurement.cpp
  kernels/cpu/network.cpp
  kernels/cpu/operation.cpp
  kernels/cpu/pilots.cpp
  kernels/cpu/schedule.cpp
  kernels/cpu/solver.cpp
  kernels/cpu/spectral_ops.cpp
  kernels/cpu/transform.cpp)
if(NOT APPLE)
  target_link_options(rcflow PRIVATE
    "LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/kernels/cpu/exports.map")
endif()

# Only these objects get instruction-set flags; dispatch.cpp picks among them at run time.
function(add_kernels isa lanes registers)
  add_library(kernels_${isa} OBJECT kernels/cpu/simd/kernels.cpp)
  target_compile_definitions(kernels_${isa} PRIVATE
    RCFLOW_ISA=${isa} RCFLOW_LANES=${lanes} RCFLOW_REGISTERS=${registers})
  target_compile_options(kernels_${isa} PRIVATE ${ARGN})
  target_link_libraries(rcflow PRIVATE kernels_${isa})
endfunction()

add_kernels(baseline 4 16)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$")
  add_kernels(avx2 8 16 -mavx2 -mfma)
  add_kernels(avx512 16 32 -mavx512f -mfma)
  target_compile_definitions(rcflow PRIVATE RCFLOW_X86_KERNELS)
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "^(aarch64|arm64)$")
  add_kernels(neon 4 32)
  target_compile_definitions(rcflow PRIVATE RCFLOW_NEON_KERNELS)
endif()

if(SKBUILD)
  install(TARGETS rcflow LIBRARY DESTINATION rcflow/runtime/backends)
else()
  include(GNUInstallDirs)
  install(TARGETS rcflow)
  install(FILES kernels/include/rcflow.h TYPE INCLUDE)
endif()
