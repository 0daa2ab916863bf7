// SPDX-License-Identifier: GPL-2.0

#include <linux/spi/spi.h>

size_t spi_rs_helper_spi_max_message_size(struct spi_device *spi)
{
	return spi_max_message_size(spi);
}

size_t spi_rs_helper_spi_max_transfer_size(struct spi_device *spi)
{
	return spi_max_transfer_size(spi);
}
