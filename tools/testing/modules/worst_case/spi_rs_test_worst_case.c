// SPDX-License-Identifier: GPL-2.0
/*
 * Turns every controller into a C one that assumes of a message, and changes in it, all that any of
 * the kernel's does. The controller still moves the data, so any test can run on top.
 * Documentation/c-controllers.rst names the drivers behind each rule.
 */

#include <linux/mm.h>
#include <linux/module.h>
#include <linux/slab.h>
#include <linux/spi/spi.h>

static unsigned int messages;
module_param(messages, uint, 0444);
MODULE_PARM_DESC(messages, "how many messages of out-of-tree drivers were checked");

static unsigned int cs_change_delay;
module_param(cs_change_delay, uint, 0444);
MODULE_PARM_DESC(cs_change_delay, "that value in the last transfer that was checked");

static unsigned int max_transfer_size = UINT_MAX;
module_param(max_transfer_size, uint, 0644);
MODULE_PARM_DESC(max_transfer_size, "the core splits longer transfers");

static unsigned int max_speed_hz;
module_param(max_speed_hz, uint, 0644);
MODULE_PARM_DESC(max_speed_hz, "the highest rate of controllers that appear from now on, or 0");

/* The controller's own callbacks. */
struct original {
	int (*prepare_message)(struct spi_controller *ctlr, struct spi_message *message);
	int (*unprepare_message)(struct spi_controller *ctlr, struct spi_message *message);
	size_t (*max_transfer_size)(struct spi_device *spi);
};

static void release_original(struct device *dev, void *original)
{
	module_put(THIS_MODULE);
}

static struct original *original_of(struct spi_controller *ctlr)
{
	return devres_find(&ctlr->dev, release_original, NULL, NULL);
}

static const char *buffer_defect(const void *buffer, unsigned int len, bool is_piece)
{
	if (!buffer)
		return NULL;
	if (is_vmalloc_addr(buffer)) {
		if (len <= KMALLOC_MAX_SIZE && !is_piece)
			return "is needlessly vmalloc memory";
	} else if (!virt_addr_valid(buffer)) {
		return "is no memory";
	}
	/* The core chooses where a piece starts. */
	if (is_piece)
		return NULL;
	if (!IS_ALIGNED((unsigned long)buffer, ARCH_DMA_MINALIGN))
		return "shares a cache line";
	if (offset_in_page(buffer) && offset_in_page(buffer) + len > PAGE_SIZE)
		return "straddles pages";
	/* For KASAN: some drivers touch a whole word, or the first bytes of an empty buffer. */
	for (unsigned int at = len & ~3; at < max(ALIGN(len, 4), 8U); at++)
		READ_ONCE(((const u8 *)buffer)[at]);
	return NULL;
}

static const char *transfer_defect(const struct spi_transfer *xfer, bool is_piece)
{
	if (xfer->error || xfer->tx_dma || xfer->rx_dma || xfer->tx_sg.nents)
		return "has the state of an earlier run";
	return buffer_defect(xfer->tx_buf, xfer->len, is_piece) ?:
	       buffer_defect(xfer->rx_buf, xfer->len, is_piece);
}

static int check_message(struct spi_message *message)
{
	struct device_driver *driver = message->spi->dev.driver;
	struct spi_transfer *xfer;
	const char *defect;

	/* With a large bufsiz, the kernel's own spidev straddles pages. */
	if (!driver || !driver->owner || !test_bit(TAINT_OOT_MODULE, &driver->owner->taints))
		return 0;
	messages++;
	list_for_each_entry(xfer, &message->transfers, transfer_list) {
		cs_change_delay = xfer->cs_change_delay.value;
		defect = transfer_defect(xfer, !list_empty(&message->resources));
		if (WARN_ONCE(defect, "a transfer of %u bytes %s\n", xfer->len, defect))
			return -EPROTO;
	}
	return 0;
}

static void spoil_transfer(struct spi_transfer *xfer, bool has_failed)
{
	if (xfer->tx_buf)
		xfer->tx_buf += xfer->len;
	/* After a success the kernel's own spidev follows this pointer. */
	if (xfer->rx_buf && has_failed)
		xfer->rx_buf += xfer->len;
	xfer->len = 0;
	xfer->speed_hz /= 2;
	xfer->bits_per_word = xfer->bits_per_word == 8 ? 16 : 8;
	xfer->cs_change = !xfer->cs_change;
	xfer->delay.value = 0;
	xfer->error = SPI_TRANS_FAIL_IO | SPI_TRANS_FAIL_NO_START;
	xfer->tx_dma = xfer->rx_dma = 1;
	xfer->tx_sg.nents = 1;
}

static int prepare_message(struct spi_controller *ctlr, struct spi_message *message)
{
	struct original *original = original_of(ctlr);
	int error = check_message(message);

	if (error || !original->prepare_message)
		return error;
	return original->prepare_message(ctlr, message);
}

static int unprepare_message(struct spi_controller *ctlr, struct spi_message *message)
{
	struct original *original = original_of(ctlr);
	struct spi_transfer *xfer;
	int error = 0;

	if (original->unprepare_message)
		error = original->unprepare_message(ctlr, message);
	list_for_each_entry(xfer, &message->transfers, transfer_list)
		spoil_transfer(xfer, message->status);
	return error;
}

static size_t longest_transfer(struct spi_device *spi)
{
	struct original *original = original_of(spi->controller);
	size_t own = original->max_transfer_size ? original->max_transfer_size(spi) : SIZE_MAX;

	return min_t(size_t, own, max_transfer_size);
}

/* spi_rs knows its own controllers by this callback. */
static void put_offload(struct spi_offload *offload)
{
	WARN(1, "offloads are not passed on\n");
}

static int take_over(struct device *dev, void *unused)
{
	struct spi_controller *ctlr = to_spi_device(dev)->controller;
	struct original *original;

	if (original_of(ctlr))
		return 0;
	original = devres_alloc(release_original, sizeof(*original), GFP_KERNEL | __GFP_NOFAIL);
	original->prepare_message = ctlr->prepare_message;
	original->unprepare_message = ctlr->unprepare_message;
	original->max_transfer_size = ctlr->max_transfer_size;
	__module_get(THIS_MODULE);
	devres_add(&ctlr->dev, original);

	ctlr->prepare_message = prepare_message;
	ctlr->unprepare_message = unprepare_message;
	ctlr->max_transfer_size = longest_transfer;
	ctlr->put_offload = put_offload;
	ctlr->can_dma = NULL;
	ctlr->ptp_sts_supported = false;
	ctlr->max_speed_hz = max_speed_hz ?: ctlr->max_speed_hz;
	return 0;
}

static int bus_changed(struct notifier_block *block, unsigned long action, void *dev)
{
	if (action == BUS_NOTIFY_ADD_DEVICE)
		take_over(dev, NULL);
	return NOTIFY_DONE;
}

static struct notifier_block notifier = { .notifier_call = bus_changed };

static int __init worst_case_init(void)
{
	bus_for_each_dev(&spi_bus_type, NULL, NULL, take_over);
	return bus_register_notifier(&spi_bus_type, &notifier);
}
module_init(worst_case_init);

static void __exit worst_case_exit(void)
{
	bus_unregister_notifier(&spi_bus_type, &notifier);
}
module_exit(worst_case_exit);

MODULE_DESCRIPTION("Makes every SPI controller treat messages as the worst C driver does");
MODULE_LICENSE("GPL");
