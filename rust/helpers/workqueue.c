// SPDX-License-Identifier: GPL-2.0

#include <linux/workqueue.h>

struct workqueue_struct *spi_rs_helper_alloc_freezable_workqueue(void)
{
	return alloc_ordered_workqueue("spi_rs_job", WQ_FREEZABLE);
}
