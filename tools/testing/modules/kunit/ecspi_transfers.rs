// SPDX-License-Identifier: GPL-2.0

//! The ECSPI driver on our register model, as a host and as a target.

use crate::{
    host_checks,
    imx::controller::{Ecspi as Driver, Wiring},
    model::{
        awkward_lengths,
        ecspi::{Ecspi, REFERENCE_HZ},
        Bench, Model,
    },
    rig::{check, eventually, Rig},
};
use kernel::prelude::*;
use spi::{Message, Mode, Transfer};

type EcspiBench = Bench<Driver<Model<Ecspi>>, Ecspi>;

const HOST: Wiring = Wiring {
    is_host: true,
    long_bursts: true,
    ready_control: 2,
    reference_hz: REFERENCE_HZ,
};
const IMX53: Wiring = Wiring {
    long_bursts: false,
    ..HOST
};
const TARGET: Wiring = Wiring {
    is_host: false,
    ..HOST
};

/// The model starts with a stale word in its FIFO, so every test covers that too.
fn bench(wiring: Wiring, mode: Mode) -> Result<EcspiBench> {
    let model = Model::new(Ecspi::new()?)?;
    let driver = Driver::new(model.share(), wiring, KVec::new());
    Ok(Bench::new(Rig::new(driver.config(), driver, mode)?, model))
}

fn host() -> Result<EcspiBench> {
    bench(HOST, Mode::NO_CS)
}

/// The windows of the native chip select that a message takes.
fn windows(bench: &EcspiBench, transfers: &[Transfer]) -> Result<usize> {
    bench.model.0.lock().bursts = 0;
    bench.run(Message::with_transfers(transfers)?)?;
    Ok(bench.model.0.lock().bursts)
}

/// The host clocks `clocked` bytes at a target that has armed `len`.
fn frame(bench: &EcspiBench, len: usize, clocked: usize, bits: u8) -> Result {
    bench.model.0.lock().host_frames = [clocked as u32, 0];
    bench.exchange(Transfer::duplex(len), bits)?;
    check!(!bench.model.0.lock().is_enabled());
    Ok(())
}

#[kunit_tests(spi_rs_ecspi)]
mod host_tests {
    use super::*;

    #[test]
    fn awkward_lengths_are_exact() -> Result {
        let mut bench = host()?;
        host_checks::awkward_lengths_are_exact(&mut bench, 8)?;
        host_checks::awkward_lengths_are_exact(&mut bench, 16)?;
        host_checks::awkward_lengths_are_exact(&mut bench, 32)
    }

    #[test]
    fn awkward_lengths_are_exact_on_the_imx53() -> Result {
        let mut bench = bench(IMX53, Mode::NO_CS)?;
        host_checks::awkward_lengths_are_exact(&mut bench, 8)?;
        check!(windows(&bench, &[Transfer::write(9)])? == 9);
        Ok(())
    }

    #[test]
    fn every_word_size_goes_out_top_bit_first() -> Result {
        let bench = host()?;
        for bits in 1..=32 {
            bench.exchange(Transfer::duplex(4), bits)?;
            bench.exchange(Transfer::duplex(268).speed_hz(1_000_000), bits)?;
        }
        Ok(())
    }

    #[test]
    fn one_way_and_empty_transfers() -> Result {
        host_checks::one_way_and_empty_transfers(&host()?)
    }

    #[test]
    fn only_brief_transfers_are_polled() -> Result {
        host_checks::only_brief_transfers_are_polled(&host()?)
    }

    #[test]
    fn a_stall_times_out_and_leaves_nothing_behind() -> Result {
        host_checks::a_stall_times_out_and_leaves_nothing_behind(&host()?)
    }

    #[test]
    fn timestamps_enclose_their_word() -> Result {
        let bench = host()?;
        [8, 16, 32]
            .into_iter()
            .try_for_each(|bits| host_checks::timestamps_enclose_their_word(&bench, bits, 32))
    }

    #[test]
    fn word_delay_is_honoured() -> Result {
        host_checks::word_delay_is_honoured(&host()?)
    }

    #[test]
    fn mode_and_speed_reach_the_hardware() -> Result {
        let bench = bench(
            HOST,
            Mode::MODE_3 | Mode::CS_HIGH | Mode::LOOP | Mode::READY,
        )?;
        check!(bench.model.0.lock().configreg == 0x1000);
        let cost = bench.exchange(Transfer::duplex(5).speed_hz(20_000_000), 8)?;
        check!(cost.speed_hz == Some(16_666_666));
        {
            let hardware = bench.model.0.lock();
            check!(hardware.conreg == 0x0272_20f1, "{:x}\n", hardware.conreg);
            check!(hardware.configreg == 0xf0_1fff && hardware.testreg == 1 << 31);
        }
        let cost = bench.exchange(Transfer::duplex(5), 8)?;
        check!(cost.speed_hz == Some(REFERENCE_HZ));
        Ok(())
    }

    /// Four kibibytes would take six minutes, so the time-out is tried on a shorter transfer.
    #[test]
    fn the_slowest_clock_completes_without_spinning() -> Result {
        let mut bench = host()?;
        let cost = bench.exchange(Transfer::duplex(4096).speed_hz(1), 8)?;
        check!(cost.speed_hz == Some(95));
        check!(cost.interrupts <= 2 * 4096 / 256, "{cost:?}\n");
        check!(cost.accesses <= 3 * 4096 / 4, "{cost:?}\n");
        bench.real_time = true;
        bench.exchange(Transfer::duplex(24).speed_hz(1), 8)?;
        Ok(())
    }

    #[test]
    fn a_native_chip_select_holds_for_one_burst() -> Result {
        let bench = bench(HOST, Mode::MODE_0)?;
        let (command, reply) = (Transfer::write(1), Transfer::read(3));
        check!(windows(&bench, &[Transfer::duplex(512)])? == 1);
        check!(windows(&bench, &[command.cs_change(true), reply])? == 2);
        check!(windows(&bench, &[command, reply])? == 2);
        check!(windows(&bench, &[Transfer::duplex(513)])? == 2);
        check!(windows(&bench, &[Transfer::write(4).bits_per_word(9)])? == 2);
        check!(windows(&bench, &[command.cs_off(true)])? == 1);
        bench.exchange(Transfer::duplex(2700), 8)?;
        bench.exchange(Transfer::duplex(4), 9)?;
        bench.rig.bus.setup(|s| s.mode = Mode::CS_WORD)?;
        check!(windows(&bench, &[command, reply])? == 4);
        Ok(())
    }
}

#[kunit_tests(spi_rs_ecspi_target)]
mod target_tests {
    use super::*;

    #[test]
    fn frames_are_exact_from_the_first_word() -> Result {
        let bench = bench(TARGET, Mode::MODE_0)?;
        for bits in [8, 16, 32] {
            let fits = |len: &usize| *len <= 512 && len % usize::from(bits / 8) == 0;
            for len in awkward_lengths().filter(fits) {
                frame(&bench, len, len, bits)?;
            }
        }
        Ok(())
    }

    #[test]
    fn each_transfer_of_a_message_is_a_frame() -> Result {
        let bench = bench(TARGET, Mode::MODE_0)?;
        bench.model.0.lock().host_frames = [3, 4];
        check!(windows(&bench, &[Transfer::read(3), Transfer::write(4)])? == 2);
        Ok(())
    }

    #[test]
    fn surplus_bytes_do_not_reach_the_next_frame() -> Result {
        let bench = bench(TARGET, Mode::MODE_0)?;
        bench.model.0.lock().host_frames = [40, 0];
        bench.run(Message::with_transfers(&[Transfer::read(4)])?)?;
        frame(&bench, 5, 5, 8)
    }

    #[test]
    fn a_short_frame_waits_until_it_is_aborted() -> Result {
        let bench = bench(TARGET, Mode::MODE_3)?;
        bench.model.0.lock().host_frames = [4, 0];
        let queued = bench
            .rig
            .submit(Message::with_transfers(&[Transfer::duplex(8)])?)?;
        check!(eventually(
            || bench.rig.controller.interrupt() && !bench.model.0.lock().shifter.sent.is_empty()
        ));
        check!(bench.model.0.lock().configreg == 0xf0_00ff);
        check!(queued.is_queued() && queued.cancel() == Err(EINTR));
        frame(&bench, 8, 8, 8)
    }

    #[test]
    fn an_overrun_is_an_error() -> Result {
        let mut bench = bench(TARGET, Mode::MODE_0)?;
        bench.latency_ns = 1_000_000;
        check!(frame(&bench, 512, 512, 8) == Err(EIO));
        frame(&bench, 256, 256, 8)
    }

    #[test]
    fn frames_longer_than_a_burst_are_refused() -> Result {
        let bench = bench(TARGET, Mode::MODE_0)?;
        check!(windows(&bench, &[Transfer::read(513)]) == Err(EMSGSIZE));
        check!(windows(&bench, &[Transfer::read(2).bits_per_word(12)]) == Err(EINVAL));
        Ok(())
    }
}
