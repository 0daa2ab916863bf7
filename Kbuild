# SPDX-License-Identifier: GPL-2.0

include $(src)/defconfig.mk

obj-m += rust/ drivers/ dts/
obj-$(CONFIG_SPI_RS_SAMPLES) += samples/
obj-$(CONFIG_SPI_RS_TESTS) += tools/testing/modules/

# Drivers are compiled against the metadata of the crates in rust/.
$(obj)/drivers $(obj)/samples $(obj)/tools/testing/modules: $(obj)/rust
