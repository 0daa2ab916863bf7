// SPDX-License-Identifier: GPL-2.0

#include <linux/mutex.h>
#include <linux/sched.h>

#ifdef CONFIG_DEBUG_LOCK_ALLOC
int spi_rs_helper_mutex_lock_unless_signalled(struct mutex *lock)
{
	return mutex_lock_interruptible(lock);
}
#endif

/* The low bits of the owner are flags. mutex_get_owner() is not exported. */
bool spi_rs_helper_mutex_is_held_by_current(struct mutex *lock)
{
#ifdef CONFIG_PREEMPT_RT
	return ((unsigned long)READ_ONCE(lock->rtmutex.owner) & ~7UL) == (unsigned long)current;
#else
	return (atomic_long_read(&lock->owner) & ~7UL) == (unsigned long)current;
#endif
}
