// SPDX-License-Identifier: GPL-2.0
/* The kernel's spi-amd, which shortens the transfers that it runs, with RAM for its registers. */

#include <linux/device/faux.h>
#include <linux/platform_device.h>

#undef module_platform_driver
#define module_platform_driver(driver) static void *const unregistered __maybe_unused = &(driver)

#include "spi-amd.c"

#define BUS_NUMBER 20

static u8 registers[256] __aligned(8);
module_param_array(registers, byte, NULL, 0444);

static int probe_in_ram(struct faux_device *parent)
{
	struct spi_controller *host = devm_spi_alloc_host(&parent->dev, sizeof(struct amd_spi));
	struct amd_spi *amd;

	if (!host)
		return -ENOMEM;
	amd = spi_controller_get_devdata(host);
	amd->io_remap_addr = (void __force __iomem *)registers;
	amd->version = AMD_SPI_V1;
	host->bus_num = BUS_NUMBER;
	return amd_spi_probe_common(&parent->dev, host);
}

static const struct faux_device_ops operations = { .probe = probe_in_ram };
static struct faux_device *parent;

static int __init test_amd_init(void)
{
	parent = faux_device_create(KBUILD_MODNAME, NULL, &operations);
	return parent ? 0 : -ENODEV;
}
module_init(test_amd_init);

static void __exit test_amd_exit(void)
{
	faux_device_destroy(parent);
}
module_exit(test_amd_exit);
