// SPDX-License-Identifier: GPL-2.0

//! The bugs of C drivers that the crate rules out at run time. Those that the compiler rules out
//! are in `tools/testing/compile-fail`.

use crate::{
    rig::{add_device, check, eventually, Rig, FAREWELL},
    scripted::{self, Event, Event::*},
};
use core::sync::atomic::{AtomicI32, AtomicUsize, Ordering::Relaxed};
use kernel::{
    prelude::*,
    sync::Arc,
    time::{delay::fsleep, Delta, Instant, Monotonic},
};
use spi::{
    controller::Config, AsyncMessage, Completed, Delay, Handle, Message, Mode, Next,
    Transfer as Xfer,
};

/// A message that resubmits itself for ever, and the number of its completions.
fn endless(bus: &Handle) -> Result<(AsyncMessage, Arc<AtomicUsize>)> {
    let completions = Arc::new(AtomicUsize::new(0), GFP_KERNEL)?;
    let counter = completions.clone();
    let count = move |_: &mut Completed<'_>, _: Result| {
        counter.fetch_add(1, Relaxed);
        Next::Resubmit
    };
    let message = Message::with_transfers(&[Xfer::duplex(4).delay(Delay::Micros(100))])?;
    let queued = AsyncMessage::new(bus, message, count)?;
    queued.submit()?;
    Ok((queued, completions))
}

fn stays_at(counter: &AtomicUsize) -> bool {
    let before = counter.load(Relaxed);
    fsleep(Delta::from_millis(50));
    counter.load(Relaxed) == before
}

/// Reads in another thread. The result holds 1 until the read has returned its errno.
fn read_elsewhere(bus: &Handle) -> Result<Arc<AtomicI32>> {
    let status = Arc::new(AtomicI32::new(1), GFP_KERNEL)?;
    let (bus, report) = (bus.clone(), status.clone());
    ext::release::unbound_workqueue().try_spawn(GFP_KERNEL, move || {
        let result = bus.read(&mut [0; 4]);
        report.store(result.map_or_else(Error::to_errno, |()| 0), Relaxed);
    })?;
    Ok(status)
}

#[kunit_tests(spi_rs_guarantees)]
mod tests {
    use super::*;

    #[test]
    fn buffers_have_their_cache_lines_to_themselves() -> Result {
        let sizes = [1, 127, 128, 129, 1 << 20, 3];
        let mut message = Message::with_transfers(&sizes.map(Xfer::duplex))?;
        let mut earlier = KVec::<(usize, usize)>::new();
        for (index, size) in sizes.into_iter().enumerate() {
            let tx = message.tx_mut(index)?.as_ptr().addr();
            for start in [tx, message.rx(index)?.as_ptr().addr()] {
                let end = start + size;
                check!(start % 128 == 0);
                check!(earlier.iter().all(|&(from, to)| start >= to || end <= from));
                earlier.push((start, end), GFP_KERNEL)?;
            }
        }
        Ok(())
    }

    #[test]
    fn reused_memory_shows_no_old_data() -> Result {
        let mut message = Message::new();
        message.push_write(&[0xaa; 300])?;
        message.clear();
        message.push(Xfer::read(300))?;
        check!(message.rx(0)? == [0; 300]);
        Ok(())
    }

    #[test]
    fn queued_buffers_are_out_of_reach() -> Result {
        let (rig, log) = scripted::rig(Config::host(), Mode::MODE_0)?;
        log.0.lock().defer = true;
        let mut queued = rig.submit(Message::with_transfers(&[Xfer::duplex(1)])?)?;
        check!(queued.buffers().err() == Some(EBUSY));
        check!(queued.edit(|_| Ok(())) == Err(EBUSY));
        check!(queued.submit() == Err(EBUSY));
        check!(eventually(|| rig.controller.interrupt()));
        queued.wait()?;
        check!(queued.buffers().is_ok());
        Ok(())
    }

    #[test]
    fn dropping_a_message_waits_for_it() -> Result {
        let (rig, _) = scripted::rig(Config::host(), Mode::MODE_0)?;
        let (queued, completions) = endless(&rig.bus)?;
        check!(eventually(|| completions.load(Relaxed) > 3));
        drop(queued);
        check!(stays_at(&completions));
        Ok(())
    }

    #[test]
    fn a_forgotten_message_stops_at_unbind() -> Result {
        let (mut rig, _) = scripted::rig(Config::host(), Mode::MODE_0)?;
        let (queued, completions) = endless(&rig.bus)?;
        // As good as `mem::forget` until the end, and then no leak for the scan to find.
        let forgotten = core::mem::ManuallyDrop::new(queued);
        check!(eventually(|| completions.load(Relaxed) > 3));
        rig.unbind();
        check!(stays_at(&completions));
        drop(core::mem::ManuallyDrop::into_inner(forgotten));
        Ok(())
    }

    #[test]
    fn an_unfinished_transfer_times_out_and_a_late_interrupt_finds_nothing() -> Result {
        let (rig, log) = scripted::rig(Config::host(), Mode::MODE_0)?;
        log.0.lock().defer = true;
        log.0.lock().timeout_ms = Some(20);
        let mut message = Message::with_transfers(&[Xfer::duplex(2)])?;
        message.tx_mut(0)?.fill(9);
        check!(rig.bus.sync(&mut message) == Err(ETIMEDOUT));
        check!(!rig.controller.interrupt());
        check!(message.rx(0)? == [0, 0]);
        let recovery = |e: &Event| matches!(e, Arm | Cancel | HandleErr);
        check!(log.shows(recovery, &[Arm, Cancel, HandleErr]));

        log.0.lock().defer = false;
        rig.bus.sync(&mut message)?;
        check!(message.rx(0)? == [9, 9]);
        Ok(())
    }

    #[test]
    fn a_second_interrupt_does_not_finish_the_next_transfer() -> Result {
        let (rig, log) = scripted::rig(Config::host(), Mode::MODE_0)?;
        log.0.lock().defer = true;
        let queued = rig.submit(Message::with_transfers(&[Xfer::write(1)])?)?;
        check!(eventually(|| rig.controller.interrupt()));
        check!(!rig.controller.interrupt());
        queued.wait()?;
        log.0.lock().timeout_ms = Some(20);
        check!(rig.bus.write(&[1]) == Err(ETIMEDOUT));
        Ok(())
    }

    #[test]
    fn chip_select_is_right_in_both_polarities() -> Result {
        for (mode, active) in [(Mode::MODE_0, false), (Mode::CS_HIGH, true)] {
            let (rig, log) = scripted::rig(Config::host().modes(Mode::CS_HIGH), mode)?;
            rig.bus.write(&[1])?;
            let expected = [(true, active), (false, !active)];
            let expected = expected.map(|(selected, high)| Select { selected, high });
            check!(log.shows(|e| matches!(e, Select { .. }), &expected));
        }
        Ok(())
    }

    #[test]
    fn hardware_outlives_the_last_transfer_of_its_children() -> Result {
        let (controller, log) = scripted::new()?;
        let rig = Rig::with_device(Config::host(), controller, Mode::MODE_0, c"kunit-farewell")?;
        drop(rig);
        let teardown = |e: &Event| matches!(e, Transfer(..) | Cleanup(_) | Dropped);
        check!(log.shows(teardown, &[Transfer(FAREWELL, 1), Cleanup(1), Dropped]));
        Ok(())
    }

    #[test]
    fn handles_and_messages_outlive_the_controller() -> Result {
        let (rig, _) = scripted::rig(Config::host().max_transfer_size(4), Mode::MODE_0)?;
        let bus = rig.bus.clone();
        let mut split = Message::with_transfers(&[Xfer::duplex(16)])?;
        bus.optimize(&mut split)?;
        let idle = rig.submit(Message::with_transfers(&[Xfer::write(1)])?)?;
        drop(rig);
        check!(!bus.is_bound());
        check!(bus.sync(&mut split) == Err(ESHUTDOWN));
        check!(bus.write(&[1]) == Err(ESHUTDOWN));
        check!(bus.setup(|_| {}) == Err(ESHUTDOWN));
        check!(bus.with_bus_locked(|_| Ok(())) == Err(ESHUTDOWN));
        check!(idle.submit() == Err(ESHUTDOWN));
        check!(bus.device().modalias() == c"kunit-quiet");
        Ok(())
    }

    #[test]
    fn unbind_does_not_wait_for_a_blocked_reader() -> Result {
        let (mut rig, log) = scripted::rig(Config::target(), Mode::MODE_0)?;
        log.0.lock().defer = true;
        let readers = [read_elsewhere(&rig.bus)?, read_elsewhere(&rig.bus)?];
        check!(eventually(|| log.count(Arm) == 1));
        let start = Instant::<Monotonic>::now();
        rig.unbind();
        check!(start.elapsed() < Delta::from_secs(1));
        for reader in readers {
            check!(eventually(|| reader.load(Relaxed) == ESHUTDOWN.to_errno()));
        }
        check!(log.count(Abort) >= 1 && log.count(Cancel) == 1);
        Ok(())
    }

    #[test]
    fn a_target_with_a_queued_message_refuses_setup() -> Result {
        let (rig, log) = scripted::rig(Config::target(), Mode::MODE_0)?;
        log.0.lock().defer = true;
        let queued = rig.submit(Message::with_transfers(&[Xfer::read(1)])?)?;
        check!(rig.bus.setup(|_| ()) == Err(EBUSY));
        check!(queued.cancel() == Err(EINTR));
        rig.bus.setup(|_| ())
    }

    #[test]
    fn a_cancelled_target_message_leaves_no_abort_behind() -> Result {
        let (rig, log) = scripted::rig(Config::target(), Mode::MODE_0)?;
        log.0.lock().defer = true;
        let queued = rig.submit(Message::with_transfers(&[Xfer::read(1)])?)?;
        for _ in 0..50 {
            check!(queued.cancel() == Err(EINTR));
            queued.submit()?;
            check!(eventually(|| rig.controller.interrupt()));
            queued.wait()?;
            queued.submit()?;
        }
        Ok(())
    }

    #[test]
    fn a_locked_bus_refuses_its_holder_and_holds_off_others() -> Result {
        let (rig, log) = scripted::rig(Config::host().chip_selects(2), Mode::MODE_0)?;
        let sibling = add_device(&rig.controller, c"kunit-quiet", 1, Mode::MODE_0)?;
        let idle = rig.submit(Message::with_transfers(&[Xfer::write(1)])?)?;
        idle.wait()?;
        log.clear();
        let other = rig.bus.with_bus_locked(|bus| {
            check!(rig.bus.write(&[1]) == Err(EDEADLK));
            check!(sibling.write(&[1]) == Err(EDEADLK));
            check!(idle.submit() == Err(EBUSY));
            let other = read_elsewhere(&sibling)?;
            bus.write(&[2])?;
            fsleep(Delta::from_millis(50));
            bus.write(&[3])?;
            Ok(other)
        })?;
        check!(eventually(|| other.load(Relaxed) == 0));
        let order = [Transfer(2, 1), Transfer(3, 1), Transfer(0, 4)];
        check!(log.shows(|e| matches!(e, Transfer(..)), &order));

        let mut nested = Ok(());
        rig.bus.setup(|_| nested = rig.bus.write(&[1]))?;
        check!(nested == Err(EDEADLK));
        check!(rig.bus.with_bus_locked(|_| Err::<(), _>(EIO)) == Err(EIO));
        rig.bus.write(&[4])
    }

    #[test]
    fn absurd_values_are_errors() -> Result {
        let (rig, _) = scripted::rig(Config::host(), Mode::MODE_0)?;
        let mut message = Message::new();
        check!(message.push(Xfer::write(usize::MAX)) == Err(EMSGSIZE));
        check!(message.reserve(usize::MAX, usize::MAX) == Err(ENOMEM));
        check!(message.rx(0) == Err(EINVAL) && message.effective_speed_hz(0).is_none());
        check!(rig.bus.sync(&mut message) == Err(EINVAL));
        message.push(Xfer::write(1).bits_per_word(255))?;
        check!(rig.bus.sync(&mut message) == Err(EINVAL));
        check!(Delay::Cycles(u16::MAX).as_nanos(0) == 65_535_000_000_000);
        Ok(())
    }
}
