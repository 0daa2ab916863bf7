/* SPDX-License-Identifier: GPL-2.0 */
/*
 * bindgen's main file. Kbuild adds every other header in this folder and every helper.
 *
 * bindgen cannot evaluate macros such as BIT(). Spell those as
 * `static const u32 RUST_CONST_HELPER_SPI_RS_NAME = NAME;` and Rust sees `NAME`.
 */
