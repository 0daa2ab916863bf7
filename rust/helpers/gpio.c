// SPDX-License-Identifier: GPL-2.0

#include <linux/device.h>
#include <linux/gpio/consumer.h>
#include <linux/gpio/driver.h>
#include <linux/gpio/machine.h>
#include <linux/gpio/property.h>

/*
 * gpiolib finds only properties that end in "gpios" or "gpio", so show it the same reference under
 * such a name, in a short-lived software node. The macros that build one have no Rust equivalent.
 */
struct gpio_desc *spi_rs_helper_gpiod_get_unsuffixed(struct device *dev, const char *name,
						     enum gpiod_flags flags)
{
	/* These have the same values in a device tree as in a software node. */
	const u64 common = GPIO_ACTIVE_LOW | GPIO_PULL_UP | GPIO_PULL_DOWN | GPIO_PULL_DISABLE;
	struct fwnode_reference_args ref = {};
	struct fwnode_handle *node;
	struct gpio_desc *line;
	int error;

	if (!device_property_present(dev, name))
		return ERR_PTR(-ENOENT);
	error = fwnode_property_get_reference_args(dev_fwnode(dev), name, "#gpio-cells", 0, 0, &ref);
	if (error)
		return ERR_PTR(error);

	const struct property_entry properties[] = {
		PROPERTY_ENTRY_GPIO("gpios", ref.fwnode, ref.args[0], ref.args[1] & common),
		{}
	};

	node = ref.nargs == 2 ? fwnode_create_software_node(properties, NULL) : ERR_PTR(-EINVAL);
	if (IS_ERR(node)) {
		line = ERR_CAST(node);
	} else {
		line = fwnode_gpiod_get_index(node, NULL, 0, flags, name);
		fwnode_remove_software_node(node);
	}
	fwnode_handle_put(ref.fwnode);
	return line;
}

#ifdef CONFIG_GPIOLIB
struct provider_search {
	struct gpio_device *chip;
	struct device **found;
};

/* A chip's ancestors are safe to follow only while gpiolib holds back its removal, as it does here. */
static int note_provider(struct gpio_chip *chip, const void *data)
{
	const struct provider_search *search = data;
	struct device *provider = chip->parent;

	if (chip->gpiodev != search->chip)
		return 0;
	/* A bank of lines may be a device with no driver of its own. */
	while (provider && !READ_ONCE(provider->driver))
		provider = provider->parent;
	*search->found = get_device(provider);
	return 0;
}

/*
 * Returns a reference to the device whose driver provides @line, NULL if it is no driver's, or an
 * error if its chip is going or gone.
 */
struct device *spi_rs_helper_gpiod_get_provider(struct gpio_desc *line)
{
	struct device *found = ERR_PTR(-EPROBE_DEFER);
	struct provider_search search = { gpiod_to_gpio_device(line), &found };

	gpio_device_find(&search, note_provider);
	return found;
}
#endif
