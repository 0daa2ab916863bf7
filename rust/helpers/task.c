// SPDX-License-Identifier: GPL-2.0

#include <linux/sched/signal.h>

bool spi_rs_helper_current_is_killed(void)
{
	return fatal_signal_pending(current);
}

void spi_rs_helper_current_cond_resched(void)
{
	cond_resched();
}

void spi_rs_helper_current_set_state(unsigned int state)
{
	set_current_state(state);
}
