# In your project: add_subdirectory(firmware), then target_link_libraries(app PRIVATE ironwood)
cmake_minimum_required(VERSION 3.13)
project(ironwood LANGUAGES C)

set(IRONWOOD_N 16 CACHE STRING "The strands of the network's profile: 16 or 32")
set(IRONWOOD_OUTBOX_SIZE 160 CACHE STRING "Bytes of readings that may wait for the gateway")
option(IRONWOOD_EXAMPLE "Build the Linux example, which needs mbed TLS" OFF)

file(GLOB sources CONFIGURE_DEPENDS src/*.c)
add_library(ironwood ${sources})
target_include_directories(ironwood PUBLIC include)
target_compile_features(ironwood PUBLIC c_std_99)
target_compile_definitions(ironwood PUBLIC
    IRONWOOD_N=${IRONWOOD_N} IRONWOOD_OUTBOX_SIZE=${IRONWOOD_OUTBOX_SIZE})
if(CMAKE_C_COMPILER_ID MATCHES "GNU|Clang")
    # So that --gc-sections drops what a program does not call
    target_compile_options(ironwood PRIVATE -ffunction-sections -fdata-sections)
endif()

# The paper's Home Device, which is built only for a program that links it
file(GLOB home_sources CONFIGURE_DEPENDS home/*.c)
add_library(ironwood_home EXCLUDE_FROM_ALL ${home_sources})
target_include_directories(ironwood_home PUBLIC include)
target_compile_features(ironwood_home PUBLIC c_std_99)
target_compile_definitions(ironwood_home PUBLIC IRONWOOD_N=${IRONWOOD_N})

if(IRONWOOD_EXAMPLE)
    add_executable(node example/sensor.c example/linux.c)
    target_link_libraries(node PRIVATE ironwood mbedcrypto)
endif()
