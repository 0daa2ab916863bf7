// SPDX-License-Identifier: GPL-2.0
/* Uses everything in the header, and prints what it gets. */

#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "icm20608.h"

#define CHECK(condition) do { if (!(condition)) err(1, "%s", #condition); } while (0)

int main(void)
{
	struct icm20608_config original, config;
	struct icm20608_reading reading;
	struct icm20608_sample sample;
	struct icm20608_stats stats;
	int fd = open("/dev/icm20608", O_RDWR);

	CHECK(fd >= 0);
	CHECK(read(fd, &reading, sizeof(reading)) == sizeof(reading));
	printf("reading %d %d %d\n", reading.gyro[0], reading.accel[2], reading.temp);

	CHECK(ioctl(fd, ICM20608_IOC_GET_CONFIG, &original) == 0);
	config = original;
	config.accel_range_g = 2;
	config.rate_hz = 50;
	CHECK(ioctl(fd, ICM20608_IOC_SET_CONFIG, &config) == 0);
	CHECK(ioctl(fd, ICM20608_IOC_GET_CONFIG, &config) == 0);
	printf("config %u %u %u %u %u %u\n", config.accel_range_g, config.gyro_range_dps,
	       config.accel_filter_hz, config.gyro_filter_hz, config.rate_hz, config.period_us);

	CHECK(ioctl(fd, ICM20608_IOC_START) == 0);
	CHECK(read(fd, &sample, sizeof(sample)) == sizeof(sample));
	CHECK(read(fd, &sample, sizeof(sample)) == sizeof(sample));
	CHECK(ioctl(fd, ICM20608_IOC_STOP) == 0);
	printf("sample %llu %d %d %d %u\n", sample.sequence, sample.gyro[0], sample.accel[2],
	       sample.temp, sample.gap);

	CHECK(ioctl(fd, ICM20608_IOC_GET_STATS, &stats) == 0);
	printf("stats %llu %llu\n", stats.samples, stats.lost);
	CHECK(ioctl(fd, ICM20608_IOC_SET_CONFIG, &original) == 0);
	return 0;
}
