# SPDX-License-Identifier: GPL-2.0
#
# With CLIPPY=1, flag what can panic. A panic in the kernel is an oops.

rustflags-y += $(addprefix -Wclippy::,expect_used indexing_slicing panic todo unimplemented \
	unreachable unwrap_used)
