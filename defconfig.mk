# SPDX-License-Identifier: GPL-2.0
#
# Kconfig does not run outside the kernel tree, so every tristate of our Kconfig files becomes a
# module here, except for the tests. Override one on the command line: CONFIG_SPI_IMX_RS=n.
# A Kbuild file checks the kernel options that its drivers depend on.

spi-rs-kconfigs := $(shell find $(src)/Kconfig $(src)/drivers -name Kconfig)
spi-rs-options := $(shell sed -n 's/^\(menu\)\{0,1\}config /CONFIG_/p' $(spi-rs-kconfigs))

CONFIG_SPI_RS_TESTS ?= n
$(foreach option,$(spi-rs-options),$(eval export $(option) ?= m))
