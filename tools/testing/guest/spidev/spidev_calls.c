// SPDX-License-Identifier: GPL-2.0
/* Makes each kind of spidev call from a 32-bit process, and prints one line per result. */

#include <errno.h>
#include <fcntl.h>
#include <linux/spi/spidev.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

static void report(const char *name, long result, unsigned long value)
{
	printf("%s %ld %lx\n", name, result < 0 ? -errno : result, value);
}

static void setting(int fd, const char *name, unsigned long set, unsigned long get, uint32_t value)
{
	uint32_t read_back = 0;
	int result = ioctl(fd, set, &value);

	if (!result)
		result = ioctl(fd, get, &read_back);
	report(name, result, read_back);
}

/* `high` is what a careless cast can leave above a 32-bit pointer. */
static void read_id(int fd, const char *name, uint64_t high)
{
	uint8_t command = 0x9f, id[3] = { 0 };
	struct spi_ioc_transfer transfers[2] = {
		{ .tx_buf = high | (uintptr_t)&command, .len = 1 },
		{ .rx_buf = high | (uintptr_t)id, .len = 3 },
	};
	int result = ioctl(fd, SPI_IOC_MESSAGE(2), transfers);

	report(name, result, id[0] << 16 | id[1] << 8 | id[2]);
}

int main(int argc, char **argv)
{
	struct spi_ioc_transfer only_high = { .tx_buf = 1ULL << 32, .len = 0x10000000 };
	struct spi_ioc_transfer bad = { .tx_buf = 8, .len = 1 };
	uint8_t bytes[4] = { 0 };
	int fd = argc == 2 ? open(argv[1], O_RDWR) : -1;

	if (fd < 0)
		return 1;

	report("pointer", sizeof(void *), 0);
	setting(fd, "mode", SPI_IOC_WR_MODE, SPI_IOC_RD_MODE, 3);
	setting(fd, "mode32", SPI_IOC_WR_MODE32, SPI_IOC_RD_MODE32, 0);
	setting(fd, "lsb", SPI_IOC_WR_LSB_FIRST, SPI_IOC_RD_LSB_FIRST, 0);
	setting(fd, "bits", SPI_IOC_WR_BITS_PER_WORD, SPI_IOC_RD_BITS_PER_WORD, 8);
	setting(fd, "speed", SPI_IOC_WR_MAX_SPEED_HZ, SPI_IOC_RD_MAX_SPEED_HZ, 0x100000);
	read_id(fd, "id", 0);
	read_id(fd, "sign-extended", 0xffffffff00000000);
	report("high-half-is-null", ioctl(fd, SPI_IOC_MESSAGE(1), &only_high), 0);
	report("empty", ioctl(fd, SPI_IOC_MESSAGE(0), NULL), 0);
	report("bad-buffer", ioctl(fd, SPI_IOC_MESSAGE(1), &bad), 0);
	report("bad-size", ioctl(fd, _IOW(SPI_IOC_MAGIC, 0, char[31]), &bad), 0);
	report("unknown", ioctl(fd, _IOR(SPI_IOC_MAGIC, 6, uint32_t), bytes), 0);
	report("write", write(fd, bytes, sizeof(bytes)), 0);
	report("read", read(fd, bytes, sizeof(bytes)), 0);
	return 0;
}
