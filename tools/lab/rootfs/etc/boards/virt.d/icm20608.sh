# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=sh
spi-model-icm20608 0.2 --background
case $STACK in
rust) modprobe icm20608_rs ;;
c) modprobe inv-mpu6050-spi ;;
esac
