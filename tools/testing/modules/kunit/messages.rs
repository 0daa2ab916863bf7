// SPDX-License-Identifier: GPL-2.0

//! What a protocol driver asks for is what the controller gets.

use crate::{
    rig::{add_device, check, eventually},
    scripted::{self, Event, Event::*, Options},
};
use kernel::{
    prelude::*,
    time::{Delta, Instant, Monotonic},
};
use spi::{
    controller::{Config, Registration, WordSizes},
    BusWidth, Delay, Message, Mode, Operation, Transfer as Xfer,
};

const SELECT: Event = Select {
    selected: true,
    high: false,
};
const DESELECT: Event = Select {
    selected: false,
    high: true,
};

/// Under four ticks. The core counts a longer pause in jiffies, and where an emulator has held up
/// the CPU that advances those, it ends early.
const PAUSE_US: u16 = (3_750_000 / kernel::bindings::CONFIG_HZ) as u16;

fn on_wire(event: &Event) -> bool {
    matches!(event, Select { .. } | Transfer(..))
}

fn capable() -> Config<'static> {
    Config::host()
        .modes(Mode::MODE_3 | Mode::TX_QUAD | Mode::RX_OCTAL)
        .word_sizes(WordSizes::of([8, 12, 32]))
        .speed_hz(1000..=8_000_000)
}

#[kunit_tests(spi_rs_messages)]
mod tests {
    use super::*;

    #[test]
    fn callbacks_come_in_order() -> Result {
        let (rig, log) = scripted::rig(Config::host(), Mode::MODE_0)?;
        let mut reply = [0xff; 2];
        rig.bus.write_then_read(&[7], &mut reply)?;
        check!(reply == [0, 0]);
        let expected = [
            PrepareHardware,
            Prepare,
            SELECT,
            Transfer(7, 1),
            Transfer(0, 2),
            DESELECT,
            Unprepare,
            UnprepareHardware,
        ];
        check!(log.shows(|_| true, &expected));
        Ok(())
    }

    #[test]
    fn transaction_exchanges_and_pauses() -> Result {
        let (rig, _) = scripted::rig(Config::host(), Mode::MODE_0)?;
        let mut data = [1, 2, 3];
        let start = Instant::<Monotonic>::now();
        rig.bus.transaction(&mut [
            Operation::Delay(Delay::Micros(PAUSE_US)),
            Operation::Exchange(&mut data),
        ])?;
        check!(start.elapsed() >= Delta::from_micros(PAUSE_US.into()));
        check!(data == [1, 2, 3]);
        check!(rig.bus.transaction(&mut []) == Err(EINVAL));
        Ok(())
    }

    #[test]
    fn chip_select_options_reach_the_wire() -> Result {
        let (rig, log) = scripted::rig(Config::host(), Mode::MODE_0)?;
        let pause = Delay::Micros(PAUSE_US);
        let mut message = Message::with_transfers(&[
            Xfer::write(1).cs_change(true).cs_change_delay(pause),
            Xfer::write(2),
            Xfer::write(3).cs_off(true),
        ])?;
        let start = Instant::<Monotonic>::now();
        rig.bus.sync(&mut message)?;
        check!(start.elapsed() >= Delta::from_micros(PAUSE_US.into()));
        let [one, two, three] = [1, 2, 3].map(|len| Transfer(0, len));
        check!(log.shows(
            on_wire,
            &[SELECT, one, DESELECT, SELECT, two, DESELECT, three]
        ));
        check!(message.actual_length() == 6);
        Ok(())
    }

    #[test]
    fn transfer_options_reach_the_controller() -> Result {
        let (rig, log) = scripted::rig(capable(), Mode::TX_QUAD | Mode::RX_OCTAL)?;
        let transfer = Xfer::duplex(4)
            .speed_hz(2000)
            .bits_per_word(12)
            .word_delay(Delay::Cycles(3))
            .tx_width(BusWidth::Dual)
            .rx_width(BusWidth::Octal);
        let mut message = Message::with_transfers(&[transfer])?;
        rig.bus.sync(&mut message)?;
        let expected = Options {
            speed_hz: 2000,
            bits_per_word: 12,
            word_delay: Delay::Cycles(3),
            widths: (BusWidth::Dual, BusWidth::Octal),
        };
        check!(log.0.lock().last_options == Some(expected));
        check!(message.effective_speed_hz(0) == Some(1000));
        Ok(())
    }

    #[test]
    fn what_the_controller_lacks_is_refused() -> Result {
        let (rig, log) = scripted::rig(capable().half_duplex(), Mode::MODE_0)?;
        for transfer in [
            Xfer::duplex(1),
            Xfer::write(2).bits_per_word(16),
            Xfer::write(3).bits_per_word(12),
            Xfer::write(1).speed_hz(999),
            Xfer::write(1).tx_width(BusWidth::Quad),
        ] {
            let result = rig.bus.sync(&mut Message::with_transfers(&[transfer])?);
            check!(result == Err(EINVAL), "{transfer:?}\n");
        }
        check!(log.shows(|_| true, &[]));
        Ok(())
    }

    #[test]
    fn reused_messages_follow_setup() -> Result {
        let (rig, log) = scripted::rig(capable(), Mode::MODE_0)?;
        for optimized in [false, true] {
            let mut message = Message::with_transfers(&[Xfer::duplex(4)])?;
            if optimized {
                rig.bus.optimize(&mut message)?;
            }
            for (speed_hz, bits) in [(5000, 32), (6000, 8)] {
                rig.bus
                    .setup(|s| (s.max_speed_hz, s.bits_per_word) = (speed_hz, bits))?;
                message.tx_mut(0)?.fill(bits);
                rig.bus.sync(&mut message)?;
                let seen = log.0.lock().last_options.unwrap();
                check!((seen.speed_hz, seen.bits_per_word) == (speed_hz, bits));
                check!(message.rx(0)? == [bits; 4]);
                check!(message.is_optimized() == optimized);
            }
        }
        Ok(())
    }

    #[test]
    fn failed_setup_changes_nothing() -> Result {
        let (rig, log) = scripted::rig(capable(), Mode::MODE_1)?;
        let before = rig.bus.device().settings();
        log.0.lock().refuse_cpol = true;
        check!(rig.bus.setup(|s| s.mode = Mode::MODE_2) == Err(ERANGE));
        check!(rig.bus.setup(|s| s.mode = Mode::LSB_FIRST) == Err(EINVAL));
        check!(rig.bus.setup(|s| s.bits_per_word = 9) == Err(EINVAL));
        check!(rig.bus.device().settings() == before);
        Ok(())
    }

    #[test]
    fn device_state_lasts_from_setup_to_cleanup() -> Result {
        let (rig, log) = scripted::rig(capable().chip_selects(2), Mode::MODE_0)?;
        rig.bus.setup(|_| {})?;
        log.0.lock().refuse_cpol = true;
        check!(add_device(&rig.controller, c"kunit-quiet", 1, Mode::MODE_3).is_err());
        drop(rig);
        let states = |e: &Event| matches!(e, Setup(_) | Cleanup(_));
        check!(log.shows(states, &[Setup(2), Cleanup(0), Cleanup(2)]));
        Ok(())
    }

    #[test]
    fn size_limits_split_and_refuse() -> Result {
        let config = Config::host().max_transfer_size(9).max_message_size(20);
        let (rig, log) = scripted::rig(config, Mode::MODE_0)?;
        check!(rig.bus.max_transfer_size()? == 8 && rig.bus.max_message_size()? == 20);
        let sent: [u8; 20] = core::array::from_fn(|i| i as u8);
        let mut data = sent;
        rig.bus.transaction(&mut [Operation::Exchange(&mut data)])?;
        check!(data == sent);
        check!(rig.bus.write(&[0; 21]) == Err(EMSGSIZE));
        let pieces = [Transfer(0, 8), Transfer(8, 8), Transfer(16, 4)];
        check!(log.shows(|e| matches!(e, Transfer(..)), &pieces));
        Ok(())
    }

    #[test]
    fn a_message_of_too_many_pieces_is_refused() -> Result {
        let (rig, _) = scripted::rig(Config::host().max_transfer_size(4), Mode::MODE_0)?;
        let optimize = |len| {
            rig.bus
                .optimize(&mut Message::with_transfers(&[Xfer::write(len)])?)
        };
        check!(optimize(4 * 16385) == Err(EMSGSIZE));
        optimize(4 * 4200)
    }

    #[test]
    fn bus_numbers_are_fixed_or_dynamic() -> Result {
        let (rig, _) = scripted::rig(Config::host().bus_number(77), Mode::MODE_0)?;
        check!(rig.bus.device().bus_number() == 77);
        let register = |config| {
            let parent = rig.parent.as_ref().as_ref();
            Registration::new(parent, config, Ok(scripted::new()?.0)).map(|r| r.bus_number())
        };
        check!(register(Config::target().bus_number(77)) == Err(EBUSY));
        check!(register(Config::host().bus_number(40_000)) == Err(EINVAL));
        check!(register(Config::host())? != 77);
        Ok(())
    }

    #[test]
    fn interrupt_finishes_or_fails_a_transfer() -> Result {
        let (rig, log) = scripted::rig(Config::host(), Mode::MODE_0)?;
        log.0.lock().defer = true;
        let mut message = Message::with_transfers(&[Xfer::duplex(2)])?;
        message.tx_mut(0)?.copy_from_slice(&[4, 2]);
        let mut queued = rig.submit(message)?;
        check!(eventually(|| rig.controller.interrupt()));
        queued.wait()?;
        check!(queued.buffers()?.rx(0)? == [4, 2]);

        log.0.lock().interrupt_error = Some(ECOMM);
        queued.submit()?;
        check!(eventually(|| rig.controller.interrupt()));
        check!(queued.wait() == Err(ECOMM));
        check!(log.count(HandleErr) == 1 && log.count(Cancel) == 0);
        Ok(())
    }

    #[test]
    fn hardware_that_cannot_be_prepared_gets_no_transfer() -> Result {
        let (rig, log) = scripted::rig(Config::host(), Mode::MODE_0)?;
        log.0.lock().hardware_error = Some(EIO);
        let message = || Message::with_transfers(&[Xfer::write(1)]);
        let queued = [rig.submit(message()?)?, rig.submit(message()?)?];
        check!(queued.iter().all(|message| message.wait() == Err(EIO)));
        drop(rig);
        check!(log.count(Transfer(0, 1)) == 0 && log.count(UnprepareHardware) == 0);
        Ok(())
    }

    #[test]
    fn idle_hardware_is_powered_down_and_woken_for_use() -> Result {
        let (controller, log) = scripted::new()?;
        let config = Config::host().autosuspend_ms(20);
        let rig = crate::rig::Rig::new(config, controller, Mode::MODE_0)?;
        let is_off = || log.0.lock().events.last() == Some(&PowerOff);
        check!(eventually(is_off));
        log.clear();
        rig.bus.write(&[1])?;
        check!(eventually(is_off));
        drop(rig);
        let power = |e: &Event| matches!(e, PowerOn | PowerOff | Transfer(..) | Dropped);
        check!(log.shows(
            power,
            &[PowerOn, Transfer(1, 1), PowerOff, PowerOn, Dropped]
        ));
        Ok(())
    }
}
