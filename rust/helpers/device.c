// SPDX-License-Identifier: GPL-2.0

#include <linux/device.h>

int spi_rs_helper_device_is_registered(struct device *dev)
{
	return device_is_registered(dev);
}
