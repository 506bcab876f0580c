cmake_minimum_required(VERSION 3.21...4.1)
project(cgfast LANGUAGES C)

option(CGFAST_OPENMP "Thread the vector passes, if the compiler has OpenMP" ON)
option(CGFAST_SIMD "Build the fused kernels, if simd.h has registers for this target" ON)
option(CGFAST_SANITIZE "Bounds checks, AddressSanitizer and UBSan" OFF)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module NumPy)
find_package(Cython MODULE REQUIRED)
include(UseCython)
include(CheckCSourceCompiles)
if(CGFAST_OPENMP)
  find_package(OpenMP COMPONENTS C)
endif()

# The statuses are declared once, in Python. The core gets their numbers as `cimport statuses`.
set(generated "${CMAKE_CURRENT_BINARY_DIR}/generated")
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS python/cgfast/_status.py)
file(STRINGS python/cgfast/_status.py statuses REGEX "^    [A-Z_]+ = -?[0-9]+$")
list(JOIN statuses "\n" statuses)
file(CONFIGURE OUTPUT "${generated}/statuses.pxd" CONTENT "cdef enum:\n${statuses}\n")

if(CGFAST_SANITIZE)
  set(checked True)
  add_compile_options(-O1 -g1 -fsanitize=address,undefined -fno-sanitize-recover=all)
  add_link_options(-fsanitize=address,undefined)
else()
  set(checked False)
endif()
set(directives "boundscheck=${checked},initializedcheck=${checked},wraparound=False")
string(APPEND directives ",cdivision=True,cpow=True,auto_pickle=False,binding=False")
string(APPEND directives ",freethreading_compatible=True")

# Cython's own list of dependencies misses `from package cimport module`.
file(GLOB_RECURSE shared_sources CONFIGURE_DEPENDS src/*.pxd src/*.pxi)

# CMake counts clang-cl as MSVC. It takes GCC's options behind a prefix.
function(add_gnu_options name)
  if(MSVC AND CMAKE_C_COMPILER_ID STREQUAL "Clang")
    list(TRANSFORM ARGN PREPEND "/clang:")
  elseif(MSVC)
    return()
  endif()
  target_compile_options(${name} PRIVATE ${ARGN})
endfunction()

function(add_core_module name source)
  cython_transpile("src/cgcore/${source}.pyx" LANGUAGE C
    MODULE_NAME "cgfast._core.${name}"
    INCLUDE_DIRECTORIES "${CMAKE_CURRENT_SOURCE_DIR}/src" "${generated}"
    CYTHON_ARGS -3 -X "${directives}" OUTPUT "${CMAKE_CURRENT_BINARY_DIR}/${name}.c"
    OUTPUT_VARIABLE translated)
  add_custom_command(OUTPUT "${translated}" APPEND DEPENDS ${shared_sources})
  python_add_library(${name} MODULE "${translated}" WITH_SOABI)
  target_include_directories(${name} PRIVATE src/cgcore/vectors python/cgfast/include)
  target_link_libraries(${name} PRIVATE Python::NumPy $<$<NOT:$<BOOL:${WIN32}>>:m>)
  target_compile_definitions(${name} PRIVATE NPY_NO_DEPRECATED_API=NPY_1_7_API_VERSION)
  # Fused multiply-adds are written out, so that no compiler's choices change the bits.
  add_gnu_options(${name} -ffp-contract=off -fno-math-errno)
  install(TARGETS ${name} DESTINATION cgfast/_core)
endfunction()

# One source of kernels, built once for each instruction set and chosen at run time.
function(add_kernels instruction_set)
  foreach(name kernels_${instruction_set} kernels_${instruction_set}_single)
    add_core_module(${name} vectors/kernels)
    add_gnu_options(${name} ${ARGN})
    # The loop bodies rely on being specialized at each call, whatever their size.
    target_compile_definitions(${name} PRIVATE "CYTHON_INLINE=inline __attribute__((always_inline))")
  endforeach()
  target_compile_definitions(kernels_${instruction_set}_single PRIVATE CG_SINGLE_LANES=1)
endfunction()

add_core_module(engine engine)
add_core_module(parts extras/parts)
add_core_module(scalable extras/scalable)
add_core_module(sparse extras/sparse)

add_core_module(kernels_blas vectors/kernels_blas)
# Or GCC keeps a branch for each comparison, and does not vectorize the loop. No value changes.
add_gnu_options(kernels_blas -fno-trapping-math)

set(vectors "${CMAKE_CURRENT_SOURCE_DIR}/src/cgcore/vectors")
check_c_source_compiles("
  #include \"${vectors}/simd.h\"
  int main(void) { return CG_WIDTH; }" CGFAST_REGISTERS)
# This fails in a universal2 build, whose x86 half then has only the baseline kernels.
check_c_source_compiles("
  #include \"${vectors}/processor.h\"
  int main(void) { char wide[CG_X86_VARIANTS ? 1 : -1]; return sizeof wide; }" CGFAST_X86)
if(CGFAST_SIMD AND CGFAST_REGISTERS)
  add_kernels(baseline)
  if(CGFAST_X86)
    add_kernels(avx2 -mavx2 -mfma)
    add_kernels(avx512 -mavx512f -mavx512dq -mfma)
  endif()
endif()
target_compile_definitions(engine PRIVATE
  CG_FUSED_KERNELS=$<TARGET_EXISTS:kernels_baseline> CG_AVX_KERNELS=$<TARGET_EXISTS:kernels_avx2>)

if(OpenMP_C_FOUND)
  target_link_libraries(engine PRIVATE OpenMP::OpenMP_C)
  target_link_libraries(parts PRIVATE OpenMP::OpenMP_C)
endif()
