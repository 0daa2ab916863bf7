# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=busybox
# For `make vm SHARE=dir`. These end the shell in place of the guest, and leave the command for the
# lab, which runs it once it has copied /share back.

end_later() {
	echo "$*" >/run/last-command
	kill -KILL $$
	exit
}

poweroff() { end_later poweroff "$@"; }
reboot() { end_later reboot "$@"; }
