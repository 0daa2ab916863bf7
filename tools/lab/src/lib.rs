// SPDX-License-Identifier: GPL-2.0

//! Builds kernels, modules and guests, and boots them in QEMU.
