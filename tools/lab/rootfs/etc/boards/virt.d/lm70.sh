# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=sh
spi-model-lm70 0.4 --background
case $STACK in
rust) modprobe lm70_rs ;;
c) modprobe lm70 ;;
esac
