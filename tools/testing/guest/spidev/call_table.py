# SPDX-License-Identifier: GPL-2.0
"""Calls on spidev, good and bad, with the result that the kernel's C driver gives for each.

Every row gets a freshly opened file in mode 0 with 8-bit words, from a driver loaded with
bufsiz=4096. `ours` marks a documented improvement. A result that the controller decides is a
`ByBoard`.
"""

import os
import select
import time
from collections import namedtuple

import flash
from abi import (
    BAD_ADDRESS,
    BITS_PER_WORD,
    LSB_FIRST,
    MODE,
    MODE32,
    NONE,
    PAGE,
    READ,
    SETTINGS,
    SPEED,
    WRITE,
    File,
    Transfer,
    address,
    attempt,
    command,
    page_before_hole,
)
from flash import CONTENT, ID, READ_ID

BUFSIZ = 4096
BOARD_SPEED = 20_000_000
INT_MAX = 2**31 - 1

Row = namedtuple("Row", "name call result ours")
ByBoard = namedtuple("ByBoard", "bcm2835 ecspi")
ROWS = []


def row(name, call, result, ours=None):
    ROWS.append(Row(name, call, result, result if ours is None else ours))


def case(result, ours=None):
    """A row of several steps, named after its function."""
    return lambda call: row(call.__name__.replace("_", " "), call, result, ours)


def set_and_get(setting, value, read_back=None):
    return lambda f: (f.set(setting, value), f.get(read_back or setting))


def message(*transfers):
    return lambda f: f.message(*transfers)


def ioctl(request, argument=0):
    return lambda f: f.ioctl(request, argument)


# Settings

row("defaults", lambda f: [f.get(s) for s in SETTINGS.values()], [0, 0, 8, BOARD_SPEED, 0])
for mode in range(4):
    row(f"mode {mode} reads back with a GPIO chip select", set_and_get(MODE, mode), (0, mode))
    row(f"32-bit mode {mode}", set_and_get(MODE32, mode), (0, mode))
row("both mode calls see one mode", set_and_get(MODE32, 2, MODE), (0, 2))
row("CS_HIGH is hidden with a GPIO chip select", set_and_get(MODE, 0x07), (0, 3))
row("NO_CS", set_and_get(MODE, 0x40), (0, 0x40))
row("3WIRE", set_and_get(MODE, 0x10), ByBoard((0, 0x10), ("EINVAL", 0)))
row("LOOP", set_and_get(MODE, 0x20), ByBoard(("EINVAL", 0), (0, 0x20)))
row("READY", set_and_get(MODE, 0x80), ByBoard(("EINVAL", 0), (0, 0x80)))
row("RX_CPHA_FLIP", set_and_get(MODE32, 1 << 16), ByBoard(("EINVAL", 0), (0, 1 << 16)))
row("MOSI_IDLE_LOW", set_and_get(MODE32, 1 << 17), ByBoard(("EINVAL", 0), (0, 1 << 17)))
row("3WIRE_HIZ", set_and_get(MODE32, 1 << 15), ("EINVAL", 0))
row("LSB_FIRST in the mode", set_and_get(MODE, 0x08), ("EINVAL", 0))
for bit in (8, 9, 10, 11, 13, 14):
    row(f"unsupported lane bit {bit} is dropped", set_and_get(MODE32, 1 << bit | 1), (0, 1))
row("dual and quad at once", set_and_get(MODE32, 0x300), ("EINVAL", 0))
for bit in (12, *range(18, 32)):
    row(f"mode bit {bit} is not for user space", set_and_get(MODE32, 1 << bit), ("EINVAL", 0))
row("LSB first off", set_and_get(LSB_FIRST, 0), (0, 0))
row("LSB first on", set_and_get(LSB_FIRST, 1), ("EINVAL", 0))
row("any non-zero value is LSB first", set_and_get(LSB_FIRST, 0x80), ("EINVAL", 0))
row("8-bit words", set_and_get(BITS_PER_WORD, 8), (0, 8))
row("0 means 8-bit words", set_and_get(BITS_PER_WORD, 0), (0, 8))
row("16-bit words", set_and_get(BITS_PER_WORD, 16), ByBoard(("EINVAL", 8), (0, 16)))
row("33-bit words", set_and_get(BITS_PER_WORD, 33), ("EINVAL", 8))
row("255-bit words", set_and_get(BITS_PER_WORD, 255), ("EINVAL", 8))
row("speed", set_and_get(SPEED, 1_000_000), (0, 1_000_000))
row("speed 0", set_and_get(SPEED, 0), ("EINVAL", BOARD_SPEED))
row("too high a speed reads back as given", set_and_get(SPEED, 2**32 - 1), (0, 2**32 - 1))

for name, (number, size) in SETTINGS.items():
    for prefix, direction in (("RD", READ), ("WR", WRITE)):
        request = command(direction, number, size)
        row(f"{prefix}_{name} at NULL", ioctl(request), "EFAULT")
        row(f"{prefix}_{name} at a kernel address", ioctl(request, 2**64 - 4096), "EFAULT")
        row(f"{prefix}_{name} with the wrong size", ioctl(command(direction, number, 2)), "ENOTTY")


@case(("EINVAL", 3))
def a_refused_mode_keeps_the_old_one(f):
    f.set(MODE, 3)
    return f.set(MODE, 0x08), f.get(MODE)


@case((0, 3))
def lsb_first_keeps_the_other_bits(f):
    f.set(MODE, 3)
    return f.set(LSB_FIRST, 0), f.get(MODE)


@case(ByBoard(0, 1))
def the_8_bit_mode_call_clears_the_high_bits(f):
    accepted = f.set(MODE32, 1 << 16) == 0
    assert f.set(MODE, 0) == 0 and f.get(MODE32) == 0
    return int(accepted)


@case((2, 1_000_000))
def settings_are_shared_between_files(f):
    with File() as other:
        other.set(MODE, 2)
        other.set(SPEED, 1_000_000)
    return f.get(MODE), f.get(SPEED)


@case((3, BOARD_SPEED))
def the_last_close_resets_the_speed_but_not_the_mode(f):
    f.set(MODE, 3)
    f.set(SPEED, 1_000_000)
    f.close()
    with File() as again:
        return again.get(MODE), again.get(SPEED)


# Commands that are not spidev's

row("another driver's ioctl", ioctl(command(READ, 1, 1, magic="j")), "ENOTTY")
row("TCGETS", ioctl(0x5401), "ENOTTY")
row("an unknown number", ioctl(command(READ, 6, 4)), "ENOTTY")
for direction in (NONE, READ, READ | WRITE):
    row(f"a message with direction {direction}", ioctl(command(direction, 0, 32)), "ENOTTY")

# Messages

row("no transfers", ioctl(command(WRITE, 0, 0), BAD_ADDRESS), 0)
for size in (1, 31, 33, 16383):
    row(f"descriptors of {size} bytes", ioctl(command(WRITE, 0, size), BAD_ADDRESS), "EINVAL")
row("descriptors at a bad address", ioctl(command(WRITE, 0, 32), BAD_ADDRESS), "EFAULT")
row("command, then read", flash.read_id, (4, ID))
row("full duplex", lambda f: f.exchange(Transfer(READ_ID + bytes(3), 4))[1][1:], ID)
row("a zero-length transfer", message(Transfer(b"", 0)), 0)
row("a zero-length transfer at a bad address", message(Transfer(length=0, tx_at=8, rx_at=8)), 0)
row("a transfer without buffers", message(Transfer(length=0)), 0)
row("a length without buffers", message(Transfer(length=4)), 4)
row("a length without buffers is not limited", message(Transfer(length=2 * BUFSIZ)), 2 * BUFSIZ)
row("a bad transmit address", message(Transfer(length=4, tx_at=BAD_ADDRESS)), "EFAULT")
row("a bad receive address", message(Transfer(length=4, rx_at=BAD_ADDRESS)), "EFAULT")
row("a speed per transfer", lambda f: flash.read_id(f, speed=500_000), (4, ID))
row("too high a speed per transfer", lambda f: flash.read_id(f, speed=2**32 - 1), (4, ID))
row("a word size per transfer", lambda f: flash.read_id(f, bits=8), (4, ID))
row("a word delay", lambda f: flash.read_id(f, word_delay=5), (4, ID))
row("one lane, spelt out", lambda f: flash.read_id(f, tx_nbits=1, rx_nbits=1), (4, ID))
row("the padding byte is ignored", lambda f: flash.read_id(f, pad=0xFF), (4, ID))
row("16-bit transfer", message(Transfer(bytes(2), bits=16)), ByBoard("EINVAL", 2))
row("half a word", message(Transfer(bytes(3), bits=16)), "EINVAL")
row("33-bit transfer", message(Transfer(bytes(8), bits=33)), "EINVAL")
for lanes in (2, 3, 4, 8, 15):
    row(f"{lanes} transmit lanes", message(Transfer(b"\0", tx_nbits=lanes)), "EINVAL")
    row(f"{lanes} receive lanes", message(Transfer(rx=1, rx_nbits=lanes)), "EINVAL")
row("only four bits of a lane count matter", message(Transfer(b"\0", tx_nbits=0x11)), 1)
row("lanes of an unused direction", message(Transfer(b"\0", rx_nbits=3)), 1)
for length in (1, 63, 64, 65, 127, 1000, BUFSIZ):
    row(
        f"reading {length} bytes",
        lambda f, length=length: flash.read(f, 5, length),
        (4 + length, CONTENT[5 : 5 + length]),
    )


@case("EFAULT")
def descriptors_that_run_into_a_hole(f):
    memory = page_before_hole()
    return f.ioctl(command(WRITE, 0, 64), address(memory) + PAGE - 32)


@case(ID)
def one_buffer_for_both_directions(f):
    data = bytearray(READ_ID + bytes(3))
    f.message(Transfer(length=4, tx_at=address(data), rx_at=address(data)))
    return bytes(data[1:])


@case(("EFAULT", False))
def a_bad_transmit_address_sends_nothing(f):
    first = Transfer(flash.WRITE_ENABLE, cs_change=1)
    return f.message(first, Transfer(length=1, tx_at=BAD_ADDRESS)), flash.write_enabled(f)


@case(("EFAULT", ID))
def a_bad_receive_address_keeps_earlier_data(f):
    good = Transfer(rx=3)
    return f.message(Transfer(READ_ID), good, Transfer(length=1, rx_at=BAD_ADDRESS)), good.received


@case((8, ID + ID))
def cs_change_ends_a_command(f):
    return f.exchange(
        Transfer(READ_ID), Transfer(rx=3, cs_change=0x80), Transfer(READ_ID), Transfer(rx=3)
    )


@case((4, CONTENT[:16]))
def cs_change_on_the_last_transfer_keeps_the_chip_selected(f):
    return f.message(Transfer(flash.read_command(0), cs_change=1)), f.read(16)


@case((4, ID))
def an_empty_transfer_inside_a_command(f):
    return f.exchange(Transfer(READ_ID), Transfer(b""), Transfer(rx=3))


@case(True)
def a_delay_takes_its_time(f):
    start = time.monotonic()
    assert f.message(*[Transfer(b"\0", delay=50_000)] * 4) == 4
    # Such delays count timer ticks, and an emulator on a busy machine delivers those in bunches.
    return time.monotonic() - start >= 0.1


# The same message again, which our driver does not rebuild


@case([CONTENT[at : at + 8] for at in range(0, 50, 10)])
def a_repeated_message_sends_new_data_to_new_buffers(f):
    return [flash.read(f, at, 8)[1] for at in range(0, 50, 10)]


@case([CONTENT[:n] for n in (4, 4, 4, 9, 9, 9, 2)])
def a_repeated_message_can_change_length(f):
    return [flash.read(f, 0, n)[1] for n in (4, 4, 4, 9, 9, 9, 2)]


@case([1, 1, 1, "EFAULT", 1, "EINVAL", "EINVAL", "EINVAL", 1])
def a_repeated_message_recovers_from_errors(f):
    good, bad = Transfer(b"\0"), Transfer(b"\0", tx_nbits=3)
    fault = Transfer(length=1, tx_at=BAD_ADDRESS)
    return [f.message(t) for t in (good, good, good, fault, good, bad, bad, bad, good)]


@case(ByBoard([3, 3, 3, 3], [3, 3, 3, "EINVAL"]))
def a_repeated_message_follows_the_word_size(f):
    results = [f.message(Transfer(bytes(3))) for _ in range(3)]
    f.set(BITS_PER_WORD, 16)
    return [*results, f.message(Transfer(bytes(3)))]


@case(ByBoard([1, 1, 1, "EINVAL"], [1, 1, 1, 1]))
def a_repeated_message_follows_the_mode(f):
    results = [f.message(Transfer(b"\0", 1)) for _ in range(3)]
    f.set(MODE, 0x10)
    return [*results, f.message(Transfer(b"\0", 1))]


# Limits

row("bufsiz in each direction", message(Transfer(bytes(BUFSIZ)), Transfer(rx=BUFSIZ)), 2 * BUFSIZ)
row("one byte more to send", message(Transfer(bytes(BUFSIZ + 1))), "EMSGSIZE")
row("one byte more to receive", message(Transfer(rx=BUFSIZ + 1)), "EMSGSIZE")
row("sent bytes add up", message(Transfer(bytes(BUFSIZ)), Transfer(b"\0")), "EMSGSIZE")
row("received bytes add up", message(Transfer(rx=BUFSIZ), Transfer(rx=1)), "EMSGSIZE")
row("a length above INT_MAX", message(Transfer(length=INT_MAX + 1)), "EMSGSIZE")
row("a total above INT_MAX", message(Transfer(length=INT_MAX), Transfer(length=1)), "EMSGSIZE")
row("a total that wraps", message(Transfer(b"\0"), Transfer(length=2**32 - 1, tx_at=8)), "EMSGSIZE")
row("size before address", message(Transfer(length=BUFSIZ + 1, tx_at=BAD_ADDRESS)), "EMSGSIZE")
row("address before word size", message(Transfer(length=8, tx_at=BAD_ADDRESS, bits=33)), "EFAULT")
row(
    "the first bad transfer decides",
    message(Transfer(length=1, tx_at=BAD_ADDRESS), Transfer(rx=BUFSIZ + 1)),
    "EFAULT",
)


def read_in_pairs(count):
    def call(f):
        pairs = (Transfer(rx=2) for _ in range(count))
        return f.exchange(Transfer(flash.read_command(0)), *pairs)

    return call


row("32 two-byte transfers", read_in_pairs(32), (68, CONTENT[:64]))
row("33 two-byte transfers", read_in_pairs(33), "EMSGSIZE", ours=(70, CONTENT[:66]))
row("511 transfers", read_in_pairs(510), "EMSGSIZE", ours=(1024, CONTENT[:1020]))
row("padding and bufsiz", message(Transfer(rx=BUFSIZ - 1), Transfer(rx=1)), "EMSGSIZE", ours=BUFSIZ)

# read and write

row("read nothing", lambda f: f.read_to(BAD_ADDRESS, 0), 0)
row("write nothing", lambda f: f.write_from(BAD_ADDRESS, 0), 0)
row("read bufsiz", lambda f: len(f.read(BUFSIZ)), BUFSIZ)
row("write bufsiz", lambda f: f.write(bytes(BUFSIZ)), BUFSIZ)
row("read one byte more", lambda f: f.read(BUFSIZ + 1), "EMSGSIZE")
row("write one byte more", lambda f: f.write(bytes(BUFSIZ + 1)), "EMSGSIZE")
row("read to a bad address", lambda f: f.read_to(BAD_ADDRESS, 4), "EFAULT")
row("write from a bad address", lambda f: f.write_from(BAD_ADDRESS, 4), "EFAULT")
row("read to NULL", lambda f: f.read_to(0, 4), "EFAULT")
row("write from NULL", lambda f: f.write_from(0, 4), "EFAULT")


@case(True)
def a_read_into_a_hole_is_short(f):
    memory = page_before_hole()
    f.message(Transfer(flash.read_command(0), cs_change=1))
    count = f.read_to(address(memory) + PAGE - 100, 300)
    # The kernel's copy may stop a few bytes before the fault.
    return 84 <= count <= 100 and memory[PAGE - 100 : PAGE][:count] == CONTENT[:count]


@case("EFAULT")
def a_write_from_a_hole_fails(f):
    memory = page_before_hole()
    return f.write_from(address(memory) + PAGE - 100, 300)


@case((260, CONTENT[::-1][:256]))
def write_programs_the_flash(f):
    flash.program(f, 0x10000, CONTENT[::-1][:256])
    result = flash.read(f, 0x10000, 256)
    flash.program(f, 0x10000, bytes(1))
    return result


@case((2, False))
def writev_is_one_message_per_buffer(f):
    return os.writev(f.fd, [flash.WRITE_ENABLE, flash.WRITE_DISABLE]), flash.write_enabled(f)


@case(ByBoard((3, 3), ("EINVAL", "EINVAL")))
def read_and_write_use_the_word_size(f):
    f.set(BITS_PER_WORD, 16)
    data = bytearray(3)
    return f.write(data), f.read_to(address(data), 3)


# The file

row("lseek", lambda f: attempt(os.lseek, f.fd, 0, os.SEEK_SET), "ESPIPE")
row("pread", lambda f: attempt(os.pread, f.fd, 1, 0), "ESPIPE")
row("pwrite", lambda f: attempt(os.pwrite, f.fd, b"\0", 0), "ESPIPE")
row("fsync", lambda f: attempt(os.fsync, f.fd), "EINVAL")
row("select", lambda f: [len(s) for s in select.select([f.fd], [f.fd], [f.fd], 0)], [1, 1, 0])
row("epoll", lambda f: attempt(select.epoll().register, f.fd), "EPERM")


@case(("EBADF", 0, (4, ID)))
def a_read_only_file_still_takes_ioctls(_):
    with File(flags=os.O_RDONLY) as f:
        return f.write(b"\0"), f.set(MODE, 0), flash.read_id(f)


@case((1, (4, ID)))
def o_nonblock_changes_nothing(_):
    with File(flags=os.O_RDWR | os.O_NONBLOCK) as f:
        return f.write(b"\0"), flash.read_id(f)
