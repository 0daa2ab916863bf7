#!/bin/sh
# SPDX-License-Identifier: GPL-2.0

# The model takes any bytes as firmware.
head -c 5000 /dev/zero >/lib/firmware/sr1xx-model.bin
spi-model-sr1xx 0.3 --background

# The kernel has no driver for this chip.
if [ "$STACK" = rust ]; then
	modprobe sr1xx_rs
fi
