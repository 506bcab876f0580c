cmake_minimum_required(VERSION 3.21...4.1)
project(cgfast LANGUAGES C)

option(CGFAST_OPENMP "Thread the vector passes, if the compiler has OpenMP" ON)
option(CGFAST_SANITIZE "Bounds checks, AddressSanitizer and UBSan" OFF)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module NumPy)
find_package(Cython MODULE REQUIRED)
include(UseCython)
include(CheckCSourceCompiles)
if(CGFAST_OPENMP)
  find_package(OpenMP COMPONENTS C)
endif()

# Cython resolves relative cimports by folder, so the sources are staged under their import path.
set(stage "${CMAKE_CURRENT_BINARY_DIR}/stage")
set(core "${stage}/cgfast/_core")
file(MAKE_DIRECTORY "${core}")
file(GLOB sources CONFIGURE_DEPENDS src/cgcore/*.pyx src/cgcore/*.pxd)
foreach(source IN LISTS sources)
  configure_file("${source}" "${core}/" COPYONLY)
endforeach()
file(CONFIGURE OUTPUT "${stage}/cgfast/__init__.py" CONTENT "")
file(CONFIGURE OUTPUT "${core}/__init__.py" CONTENT "")

if(CGFAST_SANITIZE)
  set(checked True)
  add_compile_options(-O1 -g1 -fsanitize=address,undefined -fno-sanitize-recover=all)
  add_link_options(-fsanitize=address,undefined)
else()
  set(checked False)
endif()
set(directives "boundscheck=${checked},initializedcheck=${checked},wraparound=False")
string(APPEND directives ",cdivision=True,cpow=True,auto_pickle=False,binding=False")

function(add_core_module name source)
  cython_transpile("${core}/${source}.pyx" LANGUAGE C
    MODULE_NAME "cgfast._core.${name}" INCLUDE_DIRECTORIES "${stage}"
    CYTHON_ARGS -3 -X "${directives}" OUTPUT "${CMAKE_CURRENT_BINARY_DIR}/${name}.c"
    OUTPUT_VARIABLE generated)
  python_add_library(${name} MODULE "${generated}" WITH_SOABI)
  target_include_directories(${name} PRIVATE src/cgcore python/cgfast/include)
  target_link_libraries(${name} PRIVATE Python::NumPy $<$<NOT:$<BOOL:${WIN32}>>:m>)
  target_compile_definitions(${name} PRIVATE NPY_NO_DEPRECATED_API=NPY_1_7_API_VERSION)
  if(NOT MSVC)
    # Fused multiply-adds are written out, so that no compiler's choices change the bits.
    target_compile_options(${name} PRIVATE -ffp-contract=off -fno-math-errno)
  endif()
  install(TARGETS ${name} DESTINATION cgfast/_core)
endfunction()

# One source of kernels, built once for each instruction set and chosen at run time.
function(add_kernels instruction_set)
  add_core_module(kernels_${instruction_set} kernels)
  target_compile_options(kernels_${instruction_set} PRIVATE ${ARGN})
  if(NOT MSVC)
    # The loop bodies rely on being specialized at each call, whatever their size.
    target_compile_definitions(kernels_${instruction_set} PRIVATE
      "CYTHON_INLINE=inline __attribute__((always_inline))")
  endif()
endfunction()

foreach(source IN LISTS sources)
  cmake_path(GET source STEM name)
  if(source MATCHES "pyx$" AND NOT name STREQUAL "kernels")
    add_core_module(${name} ${name})
  endif()
endforeach()

add_kernels(baseline)
check_c_source_compiles("
  #include \"${CMAKE_CURRENT_SOURCE_DIR}/src/cgcore/system.h\"
  int main(void) { char wide[CG_X86_VARIANTS ? 1 : -1]; return sizeof wide; }" CGFAST_X86)
if(CGFAST_X86)
  add_kernels(avx2 -mavx2 -mfma)
  add_kernels(avx512 -mavx512f -mavx512dq -mfma)
endif()

if(OpenMP_C_FOUND)
  target_link_libraries(vectors PRIVATE OpenMP::OpenMP_C)
endif()
