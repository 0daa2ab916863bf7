# SPDX-License-Identifier: GPL-2.0
#
# Include this from the Kbuild file of a driver to give it the `spi` and `ext` crates.

# The build folder of spi-rs. A driver in another repository sets it.
SPI_RS_BUILD ?= .

rustflags-y += -L $(SPI_RS_BUILD)/rust --extern spi --extern ext

include $(dir $(lastword $(MAKEFILE_LIST)))lints.mk
