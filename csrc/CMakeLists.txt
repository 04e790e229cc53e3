# The kernels as a library with no Python in it, so that tests can cross-compile it.
add_library(edgevitals_kernels STATIC
  image.cpp cpu/crop.cpp cpu/difference.cpp cpu/dispatch.cpp cpu/flow.cpp
  cpu/grids.cpp cpu/masked_mean.cpp cpu/patch_mean.cpp cpu/rows_scalar.cpp cpu/series.cpp)
target_include_directories(edgevitals_kernels PUBLIC .)
target_compile_features(edgevitals_kernels PUBLIC cxx_std_17)
set_target_properties(edgevitals_kernels PROPERTIES
  POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)

if(CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang" AND NOT MSVC)
  target_compile_options(edgevitals_kernels PRIVATE -Wall -Wextra -ffp-contract=fast -fno-trapping-math)
  # Only these files get the wider instructions, so the library loads on any processor.
  if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$")
    target_sources(edgevitals_kernels PRIVATE cpu/rows_avx2.cpp cpu/rows_avx512.cpp)
    target_compile_definitions(edgevitals_kernels PRIVATE EV_HAS_X86)
    set_source_files_properties(cpu/rows_avx2.cpp PROPERTIES COMPILE_OPTIONS "-mavx2;-mfma")
    # GCC 12 reports the deliberately undefined values inside its own AVX-512 header.
    set_source_files_properties(cpu/rows_avx512.cpp PROPERTIES COMPILE_OPTIONS
      "-mavx512f;-mavx512bw;-mavx512vbmi;-mfma;-Wno-uninitialized;$<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>")
  elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "^(aarch64|arm64|ARM64)$")
    target_sources(edgevitals_kernels PRIVATE cpu/rows_neon.cpp)
    target_compile_definitions(edgevitals_kernels PRIVATE EV_HAS_NEON)
  endif()
endif()

if(EDGEVITALS_SANITIZE)
  set(sanitizers -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
  target_compile_options(edgevitals_kernels PUBLIC ${sanitizers})
  target_link_options(edgevitals_kernels PUBLIC ${sanitizers})
endif()
