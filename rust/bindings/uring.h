/* SPDX-License-Identifier: GPL-2.0 */

#include <linux/io_uring/cmd.h>

static const u32 RUST_CONST_HELPER_SPI_RS_URING_ISSUE_CANCEL = IO_URING_F_CANCEL;
static const u32 RUST_CONST_HELPER_SPI_RS_URING_CMD_USER_FLAGS = IORING_URING_CMD_MASK;
static const size_t RUST_CONST_HELPER_SPI_RS_URING_CMD_PDU_BYTES =
	sizeof_field(struct io_uring_cmd, pdu);
static const size_t RUST_CONST_HELPER_SPI_RS_URING_CMD_PAYLOAD_BYTES =
	sizeof(struct io_uring_sqe) - offsetof(struct io_uring_sqe, cmd);
