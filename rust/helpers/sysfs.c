// SPDX-License-Identifier: GPL-2.0

#include <linux/sysfs.h>

void spi_rs_helper_sysfs_attr_init(struct attribute *attribute)
{
	sysfs_attr_init(attribute);
}
