// SPDX-License-Identifier: GPL-2.0

#include <linux/device.h>
#include <linux/of.h>
#include <linux/property.h>
#include <linux/regulator/consumer.h>

/* These two are inline without CONFIG_REGULATOR. */
struct regulator *spi_rs_helper_supply_get(struct device *dev, const char *name)
{
	return regulator_get_optional(dev, name);
}

int spi_rs_helper_supply_set_load(struct regulator *regulator, int microamps)
{
	return regulator_set_load(regulator, microamps);
}

static struct device_node *get_regulator_node(struct device *dev, const char *name)
{
	struct device_node *node;
	char property[64];

	snprintf(property, sizeof(property), "%s-supply", name);
	node = of_parse_phandle(dev_of_node(dev), property, 0);
	if (node)
		return node;
	for_each_node_with_property(node, "regulator-name")
		if (!of_property_match_string(node, "regulator-name", name) &&
		    of_device_is_available(node))
			break;
	return node;
}

/*
 * Returns a reference to the device whose driver provides the supply @name to the driver of @dev,
 * or NULL. The regulator core does not tell, so this is the nearest bound device up the device
 * tree, as it is for fw_devlink. Like regulator_get(), it relies on that not being deleted meanwhile.
 */
struct device *spi_rs_helper_supply_get_provider(struct device *dev, const char *name)
{
	struct device_node *node = READ_ONCE(dev->driver) ? get_regulator_node(dev, name) : NULL;
	struct fwnode_handle *above = node ? &node->fwnode : NULL;

	for (; above; above = fwnode_get_next_parent(above)) {
		struct device *provider = get_dev_from_fwnode(above);

		if (provider && READ_ONCE(provider->driver)) {
			fwnode_handle_put(above);
			return provider;
		}
		put_device(provider);
	}
	return NULL;
}
