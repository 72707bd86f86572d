cmake_minimum_required(VERSION 3.20)
project(slot_loop C)

find_package(rcflow REQUIRED)
add_executable(slot_loop slot_loop.c)
target_link_libraries(slot_loop PRIVATE rcflow::rcflow m)
target_compile_definitions(slot_loop PRIVATE MODEL="${rcflow_MODEL_DIR}/generic.rcflow")
