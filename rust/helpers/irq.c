// SPDX-License-Identifier: GPL-2.0

#include <linux/irq.h>

u32 spi_rs_helper_irq_trigger(unsigned int irq)
{
	return irq_get_trigger_type(irq);
}
