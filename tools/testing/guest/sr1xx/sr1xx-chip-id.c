// SPDX-License-Identifier: GPL-2.0
/*
 * Prints an SR1xx's OTP information and chip id, by the calls that NXP's test program makes.
 * With a second argument it uses the requests that older drivers declare with a long.
 */

#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "../../../../rust/uapi/sr1xx.h"

static unsigned char answer[SR1XX_MAX_PACKET];

static void request(int fd, unsigned long number, int argument)
{
	if (ioctl(fd, number, argument))
		err(1, "ioctl %#lx", number);
}

static void exchange(int fd, const char *header, int length)
{
	if (write(fd, header, 4) != 4 || read(fd, answer, length) != length)
		err(1, "exchange");
	for (int i = 0; i < length; i++)
		printf("%02x", answer[i]);
	printf("\n");
}

int main(int argc, char **argv)
{
	unsigned long power = argc > 2 ? _IOW(SR1XX_IOC_MAGIC, 1, long) : SR1XX_SET_PWR;
	unsigned long framing = argc > 2 ? _IOW(SR1XX_IOC_MAGIC, 2, long) : SR1XX_SET_FWD;
	int fd = argc > 1 ? open(argv[1], O_RDWR) : -1;

	if (fd < 0)
		errx(2, "usage: %s NODE [long]", argv[0]);
	request(fd, power, SR1XX_PWR_OFF);
	request(fd, power, SR1XX_PWR_ON);
	request(fd, framing, SR1XX_FWD_HBCI);
	exchange(fd, "\x01\x36\x00\x00", 4);
	exchange(fd, "\x04\x01\x00\x00", answer[2]);
	exchange(fd, "\x01\x31\x00\x00", 4);
	exchange(fd, "\x04\x01\x00\x00", answer[2]);
	request(fd, framing, SR1XX_FWD_UCI);
	return 0;
}
