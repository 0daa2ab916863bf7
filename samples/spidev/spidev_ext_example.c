// SPDX-License-Identifier: GPL-2.0
/*
 * Reads a flash chip's JEDEC id in each of the ways that spidev_ext.h adds.
 *
 *	cc -I rust/uapi -o spidev_ext_example samples/spidev/spidev_ext_example.c
 *	./spidev_ext_example /dev/spidev0.0
 */

#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/io_uring.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "spidev_ext.h"

static const uint8_t read_id = 0x9f;

static void show(const char *how, const uint8_t *id)
{
	printf("%s: %02x %02x %02x\n", how, id[0], id[1], id[2]);
}

/* Prepares the message once, and runs it twice in one call. */
static void run_batch(int fd, const struct spidev_message *message)
{
	const uint8_t tx[2] = { read_id, read_id };
	uint8_t rx[2][3];
	int id = ioctl(fd, SPIDEV_IOC_PREPARE, message);
	struct spidev_batch batch = {
		.ids = (uintptr_t)&id,
		.count = 1,
		.repeat = 2,
		.tx_buf = (uintptr_t)tx,
		.tx_len = sizeof(tx),
		.rx_buf = (uintptr_t)rx,
		.rx_len = sizeof(rx),
	};

	if (id < 0)
		err(1, "SPIDEV_IOC_PREPARE");
	if (ioctl(fd, SPIDEV_IOC_BATCH, &batch) < 0)
		err(1, "SPIDEV_IOC_BATCH, after %u messages", batch.done);
	show("batch", rx[0]);
	show("batch", rx[1]);
	ioctl(fd, SPIDEV_IOC_UNPREPARE, id);
}

static void *map(int ring, size_t size, off_t part)
{
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, ring, part);

	if (memory == MAP_FAILED)
		err(1, "mmap");
	return memory;
}

/* Uses a new ring for one message. A real program would keep one, with liburing. */
static void run_queued(int fd, const struct spidev_message *message)
{
	const struct spidev_uring_message command = { .message = (uintptr_t)message };
	struct io_uring_params params = { 0 };
	int ring = syscall(SYS_io_uring_setup, 1, &params);
	struct io_uring_sqe *sqe;
	struct io_uring_cqe *cqe;
	char *sq, *cq;

	if (ring < 0)
		err(1, "io_uring_setup");
	sq = map(ring, params.sq_off.array + sizeof(uint32_t), IORING_OFF_SQ_RING);
	cq = map(ring, params.cq_off.cqes + sizeof(*cqe), IORING_OFF_CQ_RING);
	sqe = map(ring, sizeof(*sqe), IORING_OFF_SQES);
	cqe = (void *)(cq + params.cq_off.cqes);

	sqe->opcode = IORING_OP_URING_CMD;
	sqe->fd = fd;
	sqe->cmd_op = SPIDEV_URING_MESSAGE;
	memcpy(sqe->cmd, &command, sizeof(command));
	__atomic_store_n((uint32_t *)(sq + params.sq_off.tail), 1, __ATOMIC_RELEASE);

	if (syscall(SYS_io_uring_enter, ring, 1, 1, IORING_ENTER_GETEVENTS, NULL, 0) < 0)
		err(1, "io_uring_enter");
	if (cqe->res < 0) {
		errno = -cqe->res;
		err(1, "SPIDEV_URING_MESSAGE");
	}
	close(ring);
}

int main(int argc, char **argv)
{
	uint8_t id[3];
	struct spidev_transfer transfers[] = {
		{ .tx_buf = (uintptr_t)&read_id, .len = 1, .speed_hz = 1000000 },
		{ .rx_buf = (uintptr_t)id, .len = sizeof(id), .speed_hz = 1000000 },
	};
	struct spidev_message message = {
		.transfers = (uintptr_t)transfers,
		.count = 2,
		.transfer_size = sizeof(transfers[0]),
		.flags = SPIDEV_MESSAGE_REPORT_SPEED,
	};
	int fd;

	if (argc != 2)
		errx(2, "name a node, such as /dev/spidev0.0");
	fd = open(argv[1], O_RDWR);
	if (fd < 0)
		err(1, "%s", argv[1]);

	if (ioctl(fd, SPIDEV_IOC_MESSAGE, &message) < 0)
		err(1, "SPIDEV_IOC_MESSAGE");
	show("message", id);
	printf("clock: %u Hz\n", transfers[1].effective_speed_hz);
	message.flags = 0;

	run_batch(fd, &message);

	memset(id, 0, sizeof(id));
	run_queued(fd, &message);
	show("io_uring", id);
	return 0;
}
