// SPDX-License-Identifier: GPL-2.0
/*
 * usage: message_cost NODE
 *
 * Prints the nanoseconds that a short message on a loopback takes, in each way of sending it.
 */

#include <sched.h>
#include <time.h>

#include "../client.h"

#define MESSAGES 256

static uint64_t now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * 1000000000ull + time.tv_nsec;
}

/* The length changes after every `repeats` messages. The best of several rounds has no tick in it. */
static void measure(const char *name, int fd, enum way way, int repeats)
{
	uint64_t best = UINT64_MAX, tx = 0, rx;

	for (int round = 0; round < 16; round++) {
		uint64_t start = now(), took;

		for (int i = 0; i < MESSAGES; i++) {
			struct spidev_transfer transfer = {
				.tx_buf = ADDRESS(&tx),
				.rx_buf = ADDRESS(&rx),
				.len = 4 + i / repeats % 2,
			};

			tx++;
			if (send_message(way, fd, &transfer, 1) != (long)transfer.len ||
			    memcmp(&tx, &rx, 4))
				errx(1, "%s: the message did not come back", name);
		}
		took = now() - start;
		best = took < best ? took : best;
	}
	printf("%s %u\n", name, (unsigned int)(best / MESSAGES));
}

int main(int argc, char **argv)
{
	int fd;

	if (argc != 2)
		errx(2, "usage: message_cost NODE");
	/* Otherwise whether the bus's thread preempts us depends on who has run lately. */
	if (sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){ .sched_priority = 1 }))
		err(1, "sched_setscheduler");
	fd = must_open(argv[1], O_RDWR);
	ring_open();
	measure("repeated", fd, CLASSIC, MESSAGES);
	measure("changing", fd, CLASSIC, 1);
	measure("in_pairs", fd, CLASSIC, 2);
	measure("extended", fd, EXTENDED, MESSAGES);
	measure("prepared", fd, BATCH, MESSAGES);
	measure("uring", fd, URING, MESSAGES);
	return 0;
}
