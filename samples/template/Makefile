# SPDX-License-Identifier: GPL-2.0

# The kernel's build directory, and the crates that spi-rs has installed for that kernel.
KDIR ?= /lib/modules/$(shell uname -r)/build
SPI_RS ?= $(INSTALL_MOD_PATH)/lib/modules/$(shell cat $(KDIR)/include/config/kernel.release)/spi-rs

export SPI_RS_BUILD := $(abspath $(SPI_RS))
ifeq ($(wildcard $(SPI_RS_BUILD)/Module.symvers),)
$(error spi-rs is not installed in $(SPI_RS_BUILD); install it for this kernel, or set KDIR or SPI_RS)
endif

.DEFAULT_GOAL := modules
include $(SPI_RS_BUILD)/scripts/kernel.mk

kbuild = $(kernel-arguments) M='$(CURDIR)' MO='$(CURDIR)/build' \
	KBUILD_EXTRA_SYMBOLS='$(SPI_RS_BUILD)/Module.symvers'
destination := $(abspath $(INSTALL_MOD_PATH))

.PHONY: modules modules_install clean

modules: check-kernel
	$(MAKE) $(kbuild) modules

modules_install:
	$(MAKE) $(kbuild) INSTALL_MOD_PATH='$(destination)' cmd_depmod=: modules_install
	PATH="$$PATH:/sbin" depmod -b '$(destination)/' '$(kernel-release)'

clean:
	rm -rf build
