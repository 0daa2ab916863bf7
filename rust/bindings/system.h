/* SPDX-License-Identifier: GPL-2.0 */

#include <linux/reboot.h>
#include <linux/suspend.h>

static const int RUST_CONST_HELPER_SPI_RS_PM_SUSPEND_MEM = PM_SUSPEND_MEM;
static const int RUST_CONST_HELPER_SPI_RS_PM_SUSPEND_TO_IDLE = PM_SUSPEND_TO_IDLE;
