# The compiled CPU back end, and the launcher of the CUDA kernels. pip runs this through scikit-build-core, and installs
# without them if it fails. The CUDA kernels themselves are compiled on first use.
cmake_minimum_required(VERSION 3.18...3.31)
project(jaxevans LANGUAGES CXX)

option(JAXEVANS_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)
option(JAXEVANS_WERROR "Treat the compiler's warnings as errors" OFF)

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "The kernels use the vector types of GCC and Clang.")
endif()

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(Threads REQUIRED)
find_package(nanobind CONFIG REQUIRED)

function(add_module name source)
  nanobind_add_module(_${name} NB_DOMAIN jaxevans_${name} NOMINSIZE NOSTRIP NB_SUPPRESS_WARNINGS ${source})
  target_compile_options(_${name} PRIVATE -Wall -Wextra ${ARGN})
  target_link_libraries(_${name} PRIVATE Threads::Threads)
  if(JAXEVANS_WERROR)
    target_compile_options(_${name} PRIVATE -Werror)
  endif()
  if(JAXEVANS_SANITIZE)
    target_compile_options(_${name} PRIVATE -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_link_options(_${name} PRIVATE -fsanitize=address,undefined)
  endif()
  install(TARGETS _${name} LIBRARY DESTINATION jaxevans/native)
endfunction()

# Each instruction set gets a module of its own, so that no code for one can be linked into another.
function(add_kernels name lanes)
  add_module(${name} jaxevans/native/src/module.cpp -O3 -fno-math-errno -ffp-contract=fast ${ARGN})
  target_compile_definitions(_${name} PRIVATE JAXEVANS_MODULE=_${name} JAXEVANS_LANES=${lanes})
endfunction()

add_kernels(portable 2)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  add_kernels(avx2 4 -mavx2 -mfma)
  add_kernels(avx512 8 -mavx512f -mavx512dq -mfma -mprefer-vector-width=512)
endif()

# The launcher needs XLA's headers, which come with jaxlib, and nothing of CUDA.
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c "import importlib.util; print(importlib.util.find_spec('jaxlib').submodule_search_locations[0])"
  OUTPUT_VARIABLE JAXLIB OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
if(EXISTS "${JAXLIB}/include/xla/ffi/api/ffi.h")
  add_module(launch jaxevans/native/src/launch.cpp -O1)
  target_include_directories(_launch SYSTEM PRIVATE "${JAXLIB}/include")
endif()
