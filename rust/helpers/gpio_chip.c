// SPDX-License-Identifier: GPL-2.0

#include <linux/gpio/driver.h>
#include <linux/irq_work.h>

#if defined(CONFIG_GPIOLIB_IRQCHIP) && defined(CONFIG_IRQ_WORK)
int spi_rs_helper_gpiochip_add_data(struct gpio_chip *chip, void *data)
{
	return gpiochip_add_data(chip, data);
}

void spi_rs_helper_init_irq_work(struct irq_work *work, void (*func)(struct irq_work *))
{
	init_irq_work(work, func);
}
#endif
