/* SPDX-License-Identifier: GPL-2.0 WITH Linux-syscall-note */
/*
 * /dev/srxxx: NXP SR1xx ultra-wideband radios.
 */

#ifndef _UAPI_SR1XX_H
#define _UAPI_SR1XX_H

#include <linux/ioctl.h>
#include <linux/types.h>

/* The most that one read() or write() carries, header included. */
#define SR1XX_MAX_PACKET	4200

/* Each request takes its argument by value, although it is encoded as _IOW. */
#define SR1XX_IOC_MAGIC		0xEA
#define SR1XX_SET_PWR		_IOW(SR1XX_IOC_MAGIC, 0x01, __u32)
#define SR1XX_SET_FWD		_IOW(SR1XX_IOC_MAGIC, 0x02, __u32)

/* Arguments of SR1XX_SET_PWR */
#define SR1XX_PWR_OFF		0
#define SR1XX_PWR_ON		1
#define SR1XX_PWR_ABORT_READ	2
#define SR1XX_PWR_SUSPEND	3
#define SR1XX_PWR_RESUME	4

/* Arguments of SR1XX_SET_FWD */
#define SR1XX_FWD_UCI		0
#define SR1XX_FWD_HBCI		1

#endif /* _UAPI_SR1XX_H */
