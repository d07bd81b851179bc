cmake_minimum_required(VERSION 3.20)

set(CMAKE_SYSTEM_NAME Generic)
set(CMAKE_C_COMPILER arm-none-eabi-gcc)
set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
project(thermostat C ASM)

set(processor -mcpu=cortex-m4 -mthumb)
add_executable(thermostat.elf src/control.c src/filter.c src/log.c src/main.c src/sleep.s src/startup.c src/uart.c)
target_compile_definitions(thermostat.elf PRIVATE CLOCK_HZ=16000000)
target_compile_options(thermostat.elf PRIVATE ${processor} -O2 -g -Wall -ffreestanding -ffunction-sections -fdata-sections)
target_link_options(thermostat.elf PRIVATE ${processor} -nostdlib -Wl,--gc-sections -T${CMAKE_SOURCE_DIR}/memory.ld)
target_link_libraries(thermostat.elf PRIVATE gcc)

find_program(LOCKSTEP lockstep)
add_custom_target(validate
  COMMAND ${LOCKSTEP} validate compile_commands.json $<TARGET_FILE:thermostat.elf>
          --require 100 --waivers ${CMAKE_SOURCE_DIR}/waivers.txt
  DEPENDS thermostat.elf
  USES_TERMINAL)
