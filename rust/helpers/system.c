// SPDX-License-Identifier: GPL-2.0

#include <linux/module.h>
#include <linux/suspend.h>
#include <linux/timekeeping.h>

void spi_rs_helper_uptime_ts64(struct timespec64 *time)
{
	ktime_get_boottime_ts64(time);
}

int spi_rs_helper_suspend_to(int state)
{
	return pm_suspend((__force suspend_state_t)state);
}

void spi_rs_helper_this_module_get(void)
{
	__module_get(THIS_MODULE);
}

void spi_rs_helper_this_module_put(void)
{
	module_put(THIS_MODULE);
}
