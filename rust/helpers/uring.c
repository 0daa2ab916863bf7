// SPDX-License-Identifier: GPL-2.0

#include <linux/io_uring/cmd.h>

/* The kernel's bindings know struct io_uring_cmd only by name. */

struct file *spi_rs_helper_uring_cmd_file(struct io_uring_cmd *cmd)
{
	return cmd->file;
}

u32 spi_rs_helper_uring_cmd_op(struct io_uring_cmd *cmd)
{
	return cmd->cmd_op;
}

u32 spi_rs_helper_uring_cmd_flags(struct io_uring_cmd *cmd)
{
	return cmd->flags;
}

const void *spi_rs_helper_uring_cmd_payload(struct io_uring_cmd *cmd)
{
	return cmd->sqe->cmd;
}

void *spi_rs_helper_uring_cmd_pdu(struct io_uring_cmd *cmd)
{
	return cmd->pdu;
}

void spi_rs_helper_uring_cmd_mark_cancelable(struct io_uring_cmd *cmd, unsigned int issue_flags)
{
	io_uring_cmd_mark_cancelable(cmd, issue_flags);
}

void spi_rs_helper_uring_cmd_complete_in_task(struct io_uring_cmd *cmd, io_req_tw_func_t work)
{
	io_uring_cmd_complete_in_task(cmd, work);
}

struct io_uring_cmd *spi_rs_helper_uring_cmd_from_task_work(struct io_tw_req work)
{
	return io_uring_cmd_from_tw(work);
}

void spi_rs_helper_uring_cmd_done_in_task_work(struct io_uring_cmd *cmd, s32 result)
{
	io_uring_cmd_done(cmd, result, IO_URING_CMD_TASK_WORK_ISSUE_FLAGS);
}
