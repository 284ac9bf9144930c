cmake_minimum_required(VERSION 3.26)
project(otfs_scma LANGUAGES C CXX)

set(OTFS_SCMA_SANITIZE "" CACHE STRING "An instruction set to build with AddressSanitizer and UBSan")
option(OTFS_SCMA_WERROR "Treat warnings in the kernels as errors" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module ${SKBUILD_SABI_COMPONENT})
find_package(Threads REQUIRED)
include(UseCython)

set(PACKAGE ${CMAKE_CURRENT_SOURCE_DIR}/src/otfs_scma)
include_directories(${PACKAGE})
if(OTFS_SCMA_SANITIZE)
  add_compile_options(-O1 -g1 -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
  add_link_options(-fsanitize=address,undefined)
endif()

function(add_kernels target)
  add_library(${target} OBJECT ${ARGN})
  if(NOT MSVC)
    target_compile_options(${target} PRIVATE -Wall -Wextra -fno-math-errno -fno-trapping-math -fno-strict-aliasing
                           $<$<BOOL:${OTFS_SCMA_WERROR}>:-Werror>)
  endif()
endfunction()

function(add_extension layer name)
  string(MAKE_C_IDENTIFIER ${layer}${name} target)
  cython_transpile(${PACKAGE}/${layer}/${name}.pyx LANGUAGE CXX OUTPUT ${target}.cpp
                   OUTPUT_VARIABLE generated)
  if(SKBUILD_SABI_COMPONENT)
    set(stable_abi USE_SABI 3.11)
  endif()
  python_add_library(${target} MODULE WITH_SOABI ${stable_abi} ${generated})
  set_target_properties(${target} PROPERTIES OUTPUT_NAME ${name} LIBRARY_OUTPUT_DIRECTORY ${layer}
                        ARCHIVE_OUTPUT_DIRECTORY ${layer})
  target_link_libraries(${target} PRIVATE Threads::Threads ${ARGN})
  install(TARGETS ${target} LIBRARY DESTINATION otfs_scma/${layer})
endfunction()

include(CheckCXXSourceCompiles)
check_cxx_source_compiles("
  #if !defined(__x86_64__) && !defined(_M_X64)
  #error not x86-64
  #endif
  int main() {}" TARGET_IS_X86_64)
set(INSTRUCTION_SETS portable)
if(TARGET_IS_X86_64)
  list(APPEND INSTRUCTION_SETS avx2 avx512)
  add_compile_definitions(OTFS_HAS_X86_KERNELS)
endif()
if(MSVC)
  set(FLAGS_avx2 /arch:AVX2)
  set(FLAGS_avx512 /arch:AVX512)
else()
  set(FLAGS_avx2 -mavx2 -mfma -mf16c)
  set(FLAGS_avx512 -mavx512f -mavx512dq -mavx512bw -mfma)
endif()

# One source, compiled once for each instruction set; dispatch.cpp picks at run time.
function(add_vector_extension layer folder)
  string(MAKE_C_IDENTIFIER ${layer} stem)
  set(parts ${stem}_dispatch)
  add_kernels(${stem}_dispatch ${PACKAGE}/${layer}/${folder}/dispatch.cpp)
  foreach(isa ${INSTRUCTION_SETS})
    add_kernels(${stem}_${isa} ${PACKAGE}/${layer}/${folder}/kernels.cpp)
    target_compile_definitions(${stem}_${isa} PRIVATE OTFS_ISA=${isa} OTFS_ISA_${isa})
    target_compile_options(${stem}_${isa} PRIVATE ${FLAGS_${isa}})
    if(OTFS_SCMA_SANITIZE AND NOT isa STREQUAL OTFS_SCMA_SANITIZE)  # It need only link.
      target_compile_options(${stem}_${isa} PRIVATE -O0 -g0 -fno-sanitize=all)
    endif()
    list(APPEND parts ${stem}_${isa})
  endforeach()
  add_extension(${layer} _${folder} ${parts} ${ARGN})
  if(NOT MSVC)  # The wrapper does no work, and is slow to optimise.
    target_compile_options(${stem}_${folder} PRIVATE -O1)
  endif()
endfunction()

add_kernels(runner ${PACKAGE}/_native/runner.cpp)
add_vector_extension(grid/_waveforms kernels runner)
add_vector_extension(channels/_linear kernels runner)
add_vector_extension(detectors kernels runner)
add_vector_extension(codes kernels)
add_vector_extension(estimators kernels)
add_vector_extension(estimators/_bilinear kernels runner)
