// SPDX-License-Identifier: GPL-2.0
/* These are inline without CONFIG_REGULATOR. */

#include <linux/regulator/consumer.h>

struct regulator *spi_rs_helper_supply_get(struct device *dev, const char *name)
{
	return regulator_get_optional(dev, name);
}

int spi_rs_helper_supply_set_load(struct regulator *regulator, int microamps)
{
	return regulator_set_load(regulator, microamps);
}
