# What a C program links: both libraries, the header, the models, a CMake package and rcflow.pc.
include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

# The ABI only grows, so this number never changes.
set_target_properties(rcflow PROPERTIES SOVERSION 1)

set(cxx_runtime ${CMAKE_CXX_IMPLICIT_LINK_LIBRARIES})
list(FILTER cxx_runtime INCLUDE REGEX "^(stdc\\+\\+|c\\+\\+|m)$")
list(REMOVE_DUPLICATES cxx_runtime)
add_library(rcflow_static STATIC ${objects})
set_target_properties(rcflow_static PROPERTIES OUTPUT_NAME rcflow LINKER_LANGUAGE CXX)
target_link_libraries(rcflow_static INTERFACE ${cxx_runtime})

foreach(library rcflow rcflow_static)
  target_include_directories(${library} INTERFACE
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/kernels/include>
    $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
  add_library(rcflow::${library} ALIAS ${library})
endforeach()

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/rcflow)
set(model_dir ${CMAKE_INSTALL_DATADIR}/rcflow)
file(GLOB models ${PROJECT_SOURCE_DIR}/models/*.rcflow)
install(TARGETS rcflow rcflow_static EXPORT rcflow-targets)
install(FILES kernels/include/rcflow.h TYPE INCLUDE)
install(FILES ${models} DESTINATION ${model_dir})
install(EXPORT rcflow-targets NAMESPACE rcflow:: DESTINATION ${package_dir})

configure_package_config_file(${CMAKE_CURRENT_LIST_DIR}/rcflow-config.cmake.in rcflow-config.cmake
  INSTALL_DESTINATION ${package_dir} PATH_VARS model_dir)
write_basic_package_version_file(rcflow-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/rcflow-config.cmake
  ${PROJECT_BINARY_DIR}/rcflow-config-version.cmake DESTINATION ${package_dir})

# Paths are relative to the file, so `cmake --install --prefix` needs no new configuration.
set(pc_dir ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig)
file(RELATIVE_PATH pc_to_include ${pc_dir} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
file(RELATIVE_PATH pc_to_models ${pc_dir} ${CMAKE_INSTALL_FULL_DATADIR}/rcflow)
list(JOIN cxx_runtime " -l" pc_runtime)
configure_file(${CMAKE_CURRENT_LIST_DIR}/rcflow.pc.in rcflow.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/rcflow.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
