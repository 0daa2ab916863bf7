/* SPDX-License-Identifier: GPL-2.0 WITH Linux-syscall-note */
/*
 * /dev/icm20608: the InvenSense ICM-20608 accelerometer and gyroscope.
 *
 * Every structure has the same layout for 32-bit and 64-bit programs.
 */

#ifndef _UAPI_ICM20608_H
#define _UAPI_ICM20608_H

#include <linux/ioctl.h>
#include <linux/types.h>

/* What read() gives on a file that is not streaming. Raw counts, x y z. */
struct icm20608_reading {
	__s32 gyro[3];
	__s32 accel[3];
	__s32 temp;
};

/**
 * struct icm20608_config - the settings of one chip
 * @accel_range_g: 2, 4, 8 or 16
 * @gyro_range_dps: 250, 500, 1000 or 2000
 * @accel_filter_hz: 5 to 420; becomes the nearest of 5, 10, 21, 45, 99, 218, 420
 * @gyro_filter_hz: 5 to 176; becomes the nearest of 5, 10, 20, 41, 92, 176
 * @rate_hz: 4 to 1000; the period becomes the nearest whole millisecond
 * @period_us: the time between samples; ignored when setting
 * @reserved: must be zero
 */
struct icm20608_config {
	__u32 accel_range_g;
	__u32 gyro_range_dps;
	__u32 accel_filter_hz;
	__u32 gyro_filter_hz;
	__u32 rate_hz;
	__u32 period_us;
	__u32 reserved[2];
};

/* Why samples are missing just before this one. */
#define ICM20608_GAP_FIFO	(1 << 0)	/* the chip's FIFO overran */
#define ICM20608_GAP_QUEUE	(1 << 1)	/* the reader fell behind */
#define ICM20608_GAP_BUS	(1 << 2)	/* a transfer failed */
#define ICM20608_GAP_SUSPEND	(1 << 3)	/* the system slept */

/**
 * struct icm20608_sample - what read() gives on a streaming file
 * @timestamp_ns: when the chip took it, on CLOCK_MONOTONIC
 * @sequence: counts from 0, lost samples included
 * @gyro: raw counts, x y z
 * @accel: raw counts, x y z
 * @temp: raw counts
 * @gap: ICM20608_GAP_* bits, normally 0
 */
struct icm20608_sample {
	__s64 timestamp_ns;
	__u64 sequence;
	__s16 gyro[3];
	__s16 accel[3];
	__s16 temp;
	__u16 gap;
};

/**
 * struct icm20608_stats - the counts of a chip's current or latest stream
 * @samples: samples queued for the reader
 * @lost: samples lost; estimated from the clock unless the queue lost them
 * @fifo_overruns: gaps of the kind ICM20608_GAP_FIFO
 * @queue_overruns: gaps of the kind ICM20608_GAP_QUEUE
 * @bus_errors: gaps of the kind ICM20608_GAP_BUS
 */
struct icm20608_stats {
	__u64 samples;
	__u64 lost;
	__u64 fifo_overruns;
	__u64 queue_overruns;
	__u64 bus_errors;
};

#define ICM20608_IOC_MAGIC	0xB9

#define ICM20608_IOC_GET_CONFIG	_IOR(ICM20608_IOC_MAGIC, 0x60, struct icm20608_config)
#define ICM20608_IOC_SET_CONFIG	_IOW(ICM20608_IOC_MAGIC, 0x61, struct icm20608_config)
#define ICM20608_IOC_START	_IO(ICM20608_IOC_MAGIC, 0x62)
#define ICM20608_IOC_STOP	_IO(ICM20608_IOC_MAGIC, 0x63)
#define ICM20608_IOC_GET_STATS	_IOR(ICM20608_IOC_MAGIC, 0x64, struct icm20608_stats)

#endif /* _UAPI_ICM20608_H */
