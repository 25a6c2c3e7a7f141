# Images for the emulated board, included by ../Makefile: $(BUILD)/{sensor,probe}-{m3,m0}-$(N).elf
BOARD_SOURCES := $(wildcard src/*.c) $(filter-out board/probe.c,$(wildcard board/*.c))
BOARD_HEADERS := $(wildcard include/*.h src/*.h board/*.h) example/board.h

define board_rules
$(BUILD)/$(1)-$(N)/%.o: %.c $(BOARD_HEADERS) | need-arm-none-eabi-gcc
	@mkdir -p $$(@D)
	@$(CROSS) -mcpu=cortex-$(1) $(STRICT) -Iexample -ffunction-sections -fdata-sections -c $$< -o $$@

# The probe keeps what it never calls, so that it shows the size of the whole library.
$(BUILD)/probe-$(1)-$(N).elf: $(BUILD)/$(1)-$(N)/board/probe.o
$(BUILD)/sensor-$(1)-$(N).elf: $(BUILD)/$(1)-$(N)/example/sensor.o
$(BUILD)/sensor-$(1)-$(N).elf: PRUNE := -Wl,--gc-sections
$(BUILD)/probe-$(1)-$(N).elf $(BUILD)/sensor-$(1)-$(N).elf: $(BOARD_SOURCES:%.c=$(BUILD)/$(1)-$(N)/%.o) board/mps2.ld
	@$(CROSS) -mcpu=cortex-$(1) -T board/mps2.ld $$(PRUNE) $$(filter %.o,$$^) -lgcc -o $$@
endef
$(foreach core,m3 m0,$(eval $(call board_rules,$(core))))
