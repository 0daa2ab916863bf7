// SPDX-License-Identifier: GPL-2.0
/* A model that answers each transfer with what the uapi header makes of it. */

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "../../../../rust/uapi/spi_sim.h"

int main(int argc, char **argv)
{
	static char mosi[SPI_SIM_MAX_TRANSFER];
	static struct {
		struct spi_sim_command command;
		char miso[SPI_SIM_MAX_TRANSFER];
	} reply;
	struct spi_sim_event event;
	int fd = argc == 2 ? open(argv[1], O_RDWR) : -1;

	while (read(fd, &event, sizeof(event)) == sizeof(event)) {
		if (read(fd, mosi, event.len) < 0)
			break;
		if (event.type != SPI_SIM_EVENT_TRANSFER)
			continue;
		memset(&reply, 0, sizeof(reply));
		reply.command.type = SPI_SIM_COMMAND_REPLY;
		reply.command.id = event.id;
		reply.command.len = event.len;
		snprintf(reply.miso, event.len, "cs %u flags %u mode %u %u Hz %u ns %u bits %u/%u %c",
			 event.chip_select, event.flags, event.mode, event.speed_hz,
			 event.word_delay_ns, event.bits_per_word, event.tx_nbits, event.rx_nbits,
			 mosi[0]);
		if (write(fd, &reply, sizeof(reply.command) + event.len) < 0)
			break;
	}
	perror("describing_model");
	return 1;
}
