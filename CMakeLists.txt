cmake_minimum_required(VERSION 3.20)
project(rcflow VERSION 0.2.0 LANGUAGES NONE)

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

if(NOT CMAKE_BUILD_TYPE AND CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR)
  set(CMAKE_BUILD_TYPE Release)
endif()
enable_language(CXX)
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
add_compile_options(-Wall -Wextra -Wshadow -ffp-contract=fast -fno-math-errno
  $<$<BOOL:${RCFLOW_WERROR}>:-Werror>)

set(simd_sources kernels/cpu/simd/kernels.cpp kernels/cpu/simd/band_kernels.cpp
  kernels/cpu/simd/nr_kernels.cpp kernels/cpu/simd/portable_kernels.cpp)
file(GLOB_RECURSE sources CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR} kernels/cpu/*.cpp)
list(REMOVE_ITEM sources ${simd_sources})
add_library(rcflow_core OBJECT ${sources})
target_include_directories(rcflow_core PRIVATE kernels kernels/include kernels/cpu)
set(objects $<TARGET_OBJECTS:rcflow_core>)

# With CMAKE_UNITY_BUILD, each of these folders compiles as one file, in a third of the time.
set_target_properties(rcflow_core PROPERTIES UNITY_BUILD_MODE GROUP)
foreach(folder model narrowband wideband nr)
  set(group ${sources})
  list(FILTER group INCLUDE REGEX "/${folder}/")
  set_source_files_properties(${group} PROPERTIES UNITY_GROUP ${folder})
endforeach()

# Only these objects get instruction-set flags; dispatch.cpp picks among them at run time.
function(add_kernels isa lanes registers)
  add_library(rcflow_${isa} OBJECT ${simd_sources})
  set_target_properties(rcflow_${isa} PROPERTIES UNITY_BUILD OFF)
  target_include_directories(rcflow_${isa} PRIVATE kernels kernels/cpu)
  target_compile_definitions(rcflow_${isa} PRIVATE
    RCFLOW_ISA=${isa} RCFLOW_LANES=${lanes} RCFLOW_REGISTERS=${registers})
  target_compile_options(rcflow_${isa} PRIVATE ${ARGN})
  set(objects ${objects} $<TARGET_OBJECTS:rcflow_${isa}> PARENT_SCOPE)
endfunction()

add_kernels(baseline 4 16)
# These are no quicker with -O3, which would add 0.35 MB to the library.
set(compact "$<$<CONFIG:Release>:-O2>" "$<$<CONFIG:Release>:-ftree-vectorize>")
target_compile_options(rcflow_core PRIVATE ${compact})
target_compile_options(rcflow_baseline PRIVATE ${compact})
set_source_files_properties(kernels/cpu/simd/nr_kernels.cpp kernels/cpu/simd/portable_kernels.cpp
  PROPERTIES COMPILE_OPTIONS "${compact}")
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$")
  add_kernels(avx2 8 16 -mavx2 -mfma)
  add_kernels(avx512 16 32 -mavx512f -mfma)
  target_compile_definitions(rcflow_core PRIVATE RCFLOW_X86_KERNELS)
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "^(aarch64|arm64)$")
  add_kernels(neon 4 32)
  target_compile_definitions(rcflow_core PRIVATE RCFLOW_NEON_KERNELS)
endif()

add_library(rcflow SHARED ${objects})
set_target_properties(rcflow PROPERTIES LINKER_LANGUAGE CXX)
if(NOT APPLE)
  # Binding every symbol at load keeps the dynamic linker out of the first estimate.
  target_link_options(rcflow PRIVATE "LINKER:-z,now"
    "LINKER:--version-script=${PROJECT_SOURCE_DIR}/kernels/cpu/api/exports.map")
endif()

if(SKBUILD_STATE STREQUAL "editable")
  # Python then loads the whole package from the checkout, so the library goes there.
  add_custom_command(TARGET rcflow POST_BUILD COMMAND ${CMAKE_COMMAND} -E copy
    $<TARGET_FILE:rcflow> ${PROJECT_SOURCE_DIR}/runtime/backends)
elseif(SKBUILD)
  install(TARGETS rcflow LIBRARY DESTINATION rcflow/runtime/backends)
else()
  include(kernels/cmake/package.cmake)
endif()
