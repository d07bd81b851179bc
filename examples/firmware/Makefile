# `make validate` builds the image under Bear, which records each compiler command, and then checks it.
CC = arm-none-eabi-gcc
CPU = -mcpu=cortex-m4 -mthumb
CFLAGS = $(CPU) -O2 -g -Wall -ffreestanding -ffunction-sections -fdata-sections -DCLOCK_HZ=16000000 $(EXTRA)
LINK = $(CC) $(CPU) $(EXTRA) -nostdlib -Wl,--gc-sections
LIBRARIES = $(shell arm-none-eabi-gcc $(CPU) -print-libgcc-file-name)
LOCKSTEP = lockstep
OBJECTS = $(patsubst src/%,build/%.o,$(wildcard src/*.c src/*.s))

build/thermostat.hex: build/thermostat.elf
	arm-none-eabi-objcopy -O ihex $< $@

build/thermostat.elf: $(OBJECTS) memory.ld
	$(LINK) -T memory.ld $(OBJECTS) $(LIBRARIES) -o $@

build/%.c.o: src/%.c src/thermostat.h | build
	$(CC) $(CFLAGS) -c $< -o $@

build/%.s.o: src/%.s | build
	$(CC) $(CPU) -c $< -o $@

build:
	mkdir build

# Bear sees only the commands that run, so everything is built again.
.PHONY: record validate
record: | build
	bear --output build/compile_commands.json -- $(MAKE) --always-make --old-file=build

validate: record
	$(LOCKSTEP) validate
