// SPDX-License-Identifier: GPL-2.0

#include <linux/sched.h>
#include <linux/wait_bit.h>

void spi_rs_helper_bit_lock(unsigned long *word, int bit)
{
	wait_on_bit_lock(word, bit, TASK_UNINTERRUPTIBLE);
}

void spi_rs_helper_bit_unlock(unsigned long *word, int bit)
{
	clear_and_wake_up_bit(bit, word);
}
