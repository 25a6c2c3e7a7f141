# Images for the emulators, included by ../Makefile: $(BUILD)/PROGRAM-{msp430,m3,m0}-$(N).elf
# Each has one program's own code and the helpers that the compiler calls, so its size is their cost.
HOME_DEVICE := $(wildcard home/*) include/ironwood_home.h
SOURCES_handshake := $(LIBRARY)
SOURCES_step8 := measure/step_8.c
SOURCES_step8tables := measure/step_8_by_tables.c home/matrices.c home/field.c
SOURCES_sha256 := board/demo_sha256.c board/demo_crypto.h
SOURCES_literal := $(HOME_DEVICE)
SOURCES_shortcut := $(HOME_DEVICE)
ENTRY_handshake := ironwood_begin ironwood_hello ironwood_finish ironwood_hmac
ENTRY_step8 := step_8
ENTRY_step8tables := step_8
ENTRY_sha256 := demo_sha256_start demo_sha256_update demo_sha256_finish
ENTRY_literal := ironwood_home_respond_literally
ENTRY_shortcut := ironwood_home_respond

SPLIT := -ffunction-sections -fdata-sections
entries = --gc-sections --entry=$(firstword $(ENTRY_$(1))) $(ENTRY_$(1):%=--undefined=%)
comma := ,

define image_rules
$(BUILD)/$(1)-m3-$(N).elf $(BUILD)/$(1)-m0-$(N).elf: $(BUILD)/$(1)-%-$(N).elf: $(SOURCES_$(1)) $(LIBRARY) $(HOME_DEVICE) | need-arm-none-eabi-gcc
	@mkdir -p $(BUILD)
	@$(CROSS) -mcpu=cortex-$$* $(STRICT) $(SPLIT) -Wl,-Ttext=0x1000 $(addprefix -Wl$(comma),$(call entries,$(1))) \
	    $(filter %.c,$(SOURCES_$(1))) -o $$@

$(BUILD)/$(1)-msp430-$(N).elf: $(patsubst %.c,$(BUILD)/msp430-$(N)/%.o,$(filter %.c,$(SOURCES_$(1))) measure/msp430_helpers.c) | need-ld.lld
	@ld.lld --nmagic -Ttext=0x4000 $(call entries,$(1)) $$^ -o $$@
endef
$(foreach program,handshake step8 step8tables sha256 literal shortcut,$(eval $(call image_rules,$(program))))

$(BUILD)/msp430-$(N)/%.o: %.c $(LIBRARY) $(filter %.h,$(HOME_DEVICE)) | need-clang
	@mkdir -p $(@D)
	@clang --target=msp430 -Oz -ffreestanding $(STRICT) $(SPLIT) -c $< -o $@
