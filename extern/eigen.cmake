# Defines the header-only target panelcraft_eigen. The system's Eigen is never used: the headers come from
# extern/eigen (a source distribution) or from the pinned build requirement cmeel-eigen (a checkout).
set(eigen_vendored "${CMAKE_CURRENT_LIST_DIR}/eigen")
set(eigen_candidates "${eigen_vendored}")
foreach(prefix IN LISTS CMAKE_PREFIX_PATH)
  list(APPEND eigen_candidates "${prefix}/cmeel.prefix/include/eigen3")
endforeach()

set(eigen_headers "")
foreach(candidate IN LISTS eigen_candidates)
  if(NOT eigen_headers AND EXISTS "${candidate}/Eigen/Core")
    set(eigen_headers "${candidate}")
  endif()
endforeach()
if(NOT eigen_headers)
  message(FATAL_ERROR "Eigen was not found. Run 'pip install cmeel-eigen==3.4.1' and add that environment's "
                      "site-packages folder to CMAKE_PREFIX_PATH.")
endif()

if(SKBUILD_STATE STREQUAL "sdist" AND NOT eigen_headers STREQUAL eigen_vendored)
  file(COPY "${eigen_headers}/Eigen" DESTINATION "${eigen_vendored}")
endif()

add_library(panelcraft_eigen INTERFACE)
target_include_directories(panelcraft_eigen SYSTEM INTERFACE "${eigen_headers}")
# Eigen's own threads would make results depend on the thread count.
target_compile_definitions(panelcraft_eigen INTERFACE EIGEN_MPL2_ONLY EIGEN_DONT_PARALLELIZE)
