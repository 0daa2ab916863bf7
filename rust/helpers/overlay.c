// SPDX-License-Identifier: GPL-2.0

#include <linux/capability.h>
#include <linux/module.h>
#include <linux/security.h>

/* Each of these is inline in some configurations. */

int spi_rs_helper_security_locked_down(enum lockdown_reason what)
{
	return security_locked_down(what);
}

bool spi_rs_helper_try_module_get(struct module *module)
{
	return try_module_get(module);
}

void spi_rs_helper_module_put(struct module *module)
{
	module_put(module);
}

bool spi_rs_helper_capable(int cap)
{
	return capable(cap);
}
