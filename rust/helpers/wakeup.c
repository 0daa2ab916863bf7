// SPDX-License-Identifier: GPL-2.0

#include <linux/device.h>

int spi_rs_helper_wakeup_enable_until_unbind(struct device *dev)
{
	return devm_device_init_wakeup(dev);
}

bool spi_rs_helper_wakeup_is_enabled(struct device *dev)
{
	return device_may_wakeup(dev);
}

void spi_rs_helper_wakeup_report(struct device *dev, unsigned int msec)
{
	pm_wakeup_event(dev, msec);
}

void spi_rs_helper_wakeup_abort_sleep(struct device *dev)
{
	pm_wakeup_hard_event(dev);
}
