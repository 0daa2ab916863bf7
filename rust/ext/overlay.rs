// SPDX-License-Identifier: GPL-2.0

//! Device-tree overlays.
