# SPDX-License-Identifier: GPL-2.0
"""A signal costs no caller its place in a queue."""

import signal
from functools import partial

import drivers  # noqa: F401
from abi import SPEED
from ext import echo
from processes import SharedBus, lasting, start_timer
from sensor import Sensor
from simulator import wait_for


def send_under_lock(file, data):
    return file.lock(10_000) or (file.write(data), file.unlock())[0]


class Turns(SharedBus):
    def queue_up(self, *calls):
        """Has the calls wait in this order, signals the second, and returns their results."""
        children = [self.child(call) for call in calls]
        self.lock()
        for child in children:
            child.start().blocked()
        self.interrupt(children[1])
        self.unlock()
        return [child.result() for child in children]

    def keeps_its_place(self, send, result=1):
        data = [b"a", b"b", b"c", b"d"]
        self.assertEqual(self.queue_up(*(partial(send, each) for each in data)), [result] * 4)
        self.assertEqual(self.sent(), data)

    def test_a_write(self):
        self.keeps_its_place(self.file.write)

    def test_an_extended_message(self):
        self.keeps_its_place(lambda data: self.file.run(echo(data)))

    def test_a_batch_on_a_shared_file(self):
        number = self.file.prepare(echo(b"."))
        self.keeps_its_place(lambda data: self.file.batch([number], data, 1)[0], 0)

    def test_a_lock(self):
        self.keeps_its_place(lambda data: send_under_lock(self.open(), data))

    def test_a_setting(self):
        calls = [partial(self.file.set, SPEED, hz) for hz in (1000, 2000, 3000, 4000)]
        self.assertEqual(self.queue_up(*calls), [0] * 4)
        self.assertEqual(self.file.get(SPEED), 4000)

    def test_a_stopped_caller_keeps_its_place_and_holds_up_nobody(self):
        children = [self.child(partial(self.file.write, bytes([data]))) for data in b"abcd"]
        self.lock()
        for child in children:
            child.start().blocked()
        children[1].stop()
        children[2].stop()
        children[2].send(signal.SIGCONT)
        children[2].blocked()
        self.unlock()
        self.assertEqual([children[index].result() for index in (0, 2, 3)], [1] * 3)
        children[1].send(signal.SIGCONT)
        self.assertEqual((children[1].result(), b"".join(self.sent())), (1, b"acdb"))

    def test_a_killed_caller_holds_up_nobody(self):
        children = [self.child(partial(send_under_lock, self.open(), d)) for d in (b"a", b"b")]
        self.lock()
        for child in children:
            child.start().blocked()
        children[0].send(signal.SIGKILL)
        self.assertEqual(children[0].ended(), signal.SIGKILL)
        self.unlock()
        self.assertEqual((children[1].result(), self.sent()), (1, [b"b"]))

    def test_the_configuration_of_a_sensor(self):
        """Each change at 4 Hz takes half a second."""

        def configure(accel_range):
            if accel_range == 4:
                start_timer()
            sensor.configure(rate=4, accel_range=accel_range)

        sensor = self.enterContext(Sensor())
        sensor.reading()
        children = [self.child(partial(configure, g)) for g in (2, 8, 4, 16)]
        for child in children:
            child.start().blocked()
        self.assertEqual([child.result() for child in children], [None] * 4)
        self.assertEqual(sensor.config().accel_range, 16)

    def test_a_process_with_a_timer_gets_its_share(self):
        def send(data):
            if data == b"t":
                start_timer()
            file, message = self.open(), lasting(33, data)
            while file.run(message) == 1:
                pass

        for data in b"a", b"b", b"c", b"t":
            self.child(partial(send, data)).start().blocked()
        before = len(self.sent())
        wait_for(lambda: len(self.sent()) >= before + 48)
        self.assertGreaterEqual(self.sent()[before:].count(b"t"), 6)
