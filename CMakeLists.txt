# The compiled CPU back end. pip runs this through scikit-build-core, and installs without it if it fails.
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

# Each instruction set gets a module of its own, so that no code for one can be linked into another.
function(add_kernels name lanes)
  nanobind_add_module(_${name} NB_DOMAIN jaxevans_${name} NOMINSIZE NOSTRIP NB_SUPPRESS_WARNINGS jaxevans/native/src/module.cpp)
  target_compile_definitions(_${name} PRIVATE JAXEVANS_MODULE=_${name} JAXEVANS_LANES=${lanes})
  target_compile_options(_${name} PRIVATE -O3 -fno-math-errno -ffp-contract=fast -Wall -Wextra ${ARGN})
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

add_kernels(portable 2)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  add_kernels(avx2 4 -mavx2 -mfma)
  add_kernels(avx512 8 -mavx512f -mavx512dq -mfma -mprefer-vector-width=512)
endif()
