N ?= 16
BUILD ?= build
CFLAGS ?= -O2
STRICT := -std=c99 -pedantic -Wall -Wextra -Wconversion -Wshadow -Werror -Iinclude -DIRONWOOD_N=$(N)
LIBRARY := src/ironwood_node.c include/ironwood_node.h
NODE := $(wildcard src/* include/*)
CROSS := arm-none-eabi-gcc -mthumb -Os -ffreestanding -nostdlib

.PHONY: example cortex demo measure

# Needs mbed TLS (libmbedtls-dev)
example: $(BUILD)/node-$(N)

# Needs gcc-arm-none-eabi
cortex: $(BUILD)/cortex-m0-$(N).elf $(BUILD)/cortex-m3-$(N).elf

# These two also need qemu-system-arm, and measure needs clang, lld and mspdebug.
# They make ../.venv, unless given an INTERPRETER that has the package.
demo: $(BUILD)/sensor-m3-$(N).elf need-qemu-system-arm
	$(if $(INTERPRETER),,$(MAKE) -C .. .venv/.runtime)
	cd .. && $(or $(INTERPRETER),.venv/bin/python) -m firmware.board.demo $(abspath $<) $(N)

measure: need-arm-none-eabi-gcc need-qemu-system-arm need-clang need-ld.lld need-mspdebug
	$(if $(INTERPRETER),,$(MAKE) -C .. .venv/.test)
	cd .. && $(or $(INTERPRETER),.venv/bin/python) -m firmware.measure

$(BUILD)/node-$(N): $(NODE) $(wildcard example/*)
	@mkdir -p $(BUILD)
	$(CC) $(STRICT) $(CFLAGS) $(filter %.c,$^) -lmbedcrypto -o $@

# Linked with nothing, so its size is all that the handshake costs.
$(BUILD)/cortex-%-$(N).elf: src/ironwood_node.c include/ironwood_node.h
	@mkdir -p $(BUILD)
	$(CROSS) -mcpu=cortex-$* $(STRICT) -Wl,-Ttext=0x1000,--entry=ironwood_begin $< -o $@

include board/board.mk measure/measure.mk

TOOLS := arm-none-eabi-gcc qemu-system-arm clang ld.lld mspdebug
PACKAGE_arm-none-eabi-gcc := gcc-arm-none-eabi
PACKAGE_ld.lld := lld
.PHONY: $(TOOLS:%=need-%)
$(TOOLS:%=need-%): need-%:
	@command -v $* >/dev/null || { echo "$* is missing. On Debian: apt install $(or $(PACKAGE_$*),$*)" >&2; exit 1; }
