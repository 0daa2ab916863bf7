// SPDX-License-Identifier: GPL-2.0
/*
 * Some of these are inline in one configuration and exported in another, so the helpers have
 * names of their own.
 */

#include <linux/pinctrl/consumer.h>
#include <linux/pm_runtime.h>

int spi_rs_helper_runtime_pm_set_active(struct device *dev)
{
	return pm_runtime_set_active(dev);
}

int spi_rs_helper_runtime_pm_set_suspended(struct device *dev)
{
	return pm_runtime_set_suspended(dev);
}

void spi_rs_helper_runtime_pm_enable(struct device *dev)
{
	pm_runtime_enable(dev);
}

void spi_rs_helper_runtime_pm_disable(struct device *dev)
{
	pm_runtime_disable(dev);
}

void spi_rs_helper_runtime_pm_use_autosuspend(struct device *dev)
{
	pm_runtime_use_autosuspend(dev);
}

void spi_rs_helper_runtime_pm_dont_use_autosuspend(struct device *dev)
{
	pm_runtime_dont_use_autosuspend(dev);
}

void spi_rs_helper_runtime_pm_get_noresume(struct device *dev)
{
	pm_runtime_get_noresume(dev);
}

int spi_rs_helper_runtime_pm_get_sync(struct device *dev)
{
	return pm_runtime_get_sync(dev);
}

int spi_rs_helper_runtime_pm_resume_and_get(struct device *dev)
{
	return pm_runtime_resume_and_get(dev);
}

void spi_rs_helper_runtime_pm_put_autosuspend(struct device *dev)
{
	pm_runtime_put_autosuspend(dev);
}

void spi_rs_helper_runtime_pm_put_noidle(struct device *dev)
{
	pm_runtime_put_noidle(dev);
}

int spi_rs_helper_runtime_pm_force_suspend(struct device *dev)
{
	return pm_runtime_force_suspend(dev);
}

int spi_rs_helper_runtime_pm_force_resume(struct device *dev)
{
	return pm_runtime_force_resume(dev);
}

void spi_rs_helper_runtime_pm_set_autosuspend_delay(struct device *dev, int delay)
{
	pm_runtime_set_autosuspend_delay(dev, delay);
}

void spi_rs_helper_pins_select_sleep_state(struct device *dev)
{
	pinctrl_pm_select_sleep_state(dev);
}

void spi_rs_helper_pins_select_default_state(struct device *dev)
{
	pinctrl_pm_select_default_state(dev);
}
