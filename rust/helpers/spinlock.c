// SPDX-License-Identifier: GPL-2.0

#include <linux/spinlock.h>

unsigned long spi_rs_helper_spinlock_lock_irqsave(spinlock_t *lock)
{
	unsigned long flags;

	spin_lock_irqsave(lock, flags);
	return flags;
}

void spi_rs_helper_spinlock_unlock_irqrestore(spinlock_t *lock, unsigned long flags)
{
	spin_unlock_irqrestore(lock, flags);
}
