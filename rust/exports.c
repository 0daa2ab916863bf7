// SPDX-License-Identifier: GPL-2.0
/* Exports the symbols of the crates and the helpers, and describes the module. */

#include <linux/export.h>
#include <linux/module.h>

#define EXPORT(symbol) extern int symbol; EXPORT_SYMBOL_GPL(symbol)

#include "exports_generated.h"

MODULE_DESCRIPTION("Library for SPI drivers in Rust");
MODULE_LICENSE("GPL");
