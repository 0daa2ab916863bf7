// SPDX-License-Identifier: GPL-2.0

#include <linux/device.h>

int spi_rs_helper_device_match_driver_override(struct device *dev, const struct device_driver *drv)
{
	return device_match_driver_override(dev, drv);
}
