// SPDX-License-Identifier: GPL-2.0

//! The simulator, judged by the kernel's own drivers where there are any.

use std::time::Duration;
use testing::*;

const MANUAL_MODEL: &str = include_str!("../../../Documentation/simulator/registers.py");

pub fn plan(suite: &mut Suite) {
    let boot = Boot::new(Board::Virt).bare();
    suite
        .boot("configfs", boot.file("/opt/registers.py", MANUAL_MODEL))
        .python("sim/test_buses.py")
        .python("sim/test_models.py")
        .python("sim/test_frames.py")
        // The kernel's test checks the elapsed time, unless the device names no clock rate.
        .test("loopback_test_immediate", |guest| {
            loopback_test(guest, "", 0, "immediate", 0).map(drop)
        })
        .test("loopback_test_timer", |guest| {
            loopback_test(guest, "", 0, "timer", 400_000_000).map(drop)
        })
        .test("at25_driver", at25_driver)
        .test("unloads", |guest| {
            guest.sh("modprobe spi_sim_rs; mkdir /sys/kernel/config/spi-sim/busy")?;
            assert_ne!(guest.run("rmmod spi_sim_rs")?.status, 0);
            guest.sh("rmdir /sys/kernel/config/spi-sim/busy; rmmod spi_sim_rs")?;
            Ok(())
        });
    suite
        .boot("board", Boot::new(Board::Virt))
        .test("has_its_devices", board)
        .python("sim/test_overlays.py")
        .python("sim/test_sd.py")
        .test("device_tree", device_tree);
}

/// With DMA, returns the transfers that it did and the bytes that it has left.
pub fn loopback_test(
    guest: &mut Guest,
    parameters: &str,
    dma_min_bytes: u32,
    completion: &str,
    hz: u32,
) -> Result<String> {
    let script = format!(
        "set -e
        modprobe spi_sim_rs
        modprobe spi-loopback-test loopback=1 delay_ms=0 {parameters}
        cd /sys/kernel/config/spi-sim
        mkdir loop; echo 9 >loop/bus_number; echo {dma_min_bytes} >loop/dma_min_bytes
        echo 1 >loop/live
        echo {completion} >/sys/class/spi_master/spi9/device/completion
        echo spi-loopback-test 0 {hz} >/sys/class/spi_master/spi9/new_device
        cat /sys/class/spi_master/spi9/statistics/messages
        dma=/sys/class/spi_master/spi9/device/dma
        [ ! -e $dma ] || echo $(cat $dma/transfers $dma/pending_bytes)
        rmdir loop; rmmod spi-loopback-test"
    );
    guest.kernel_log()?;
    let output = guest.run_within(&script, Duration::from_secs(900))?;
    let log = guest.kernel_log()?;
    let last_lines: Vec<_> = log.lines().rev().take(20).collect();
    let passed = log.contains("Finished spi-loopback-tests with return: 0");
    ensure!(passed, "{output}\n{last_lines:#?}");
    ensure!(!log.contains("timed out"), "a message had to be sent again");
    let (messages, dma) = output.stdout.split_once('\n').unwrap_or_default();
    ensure!(messages.parse::<u32>()? > 1000, "{output}");
    Ok(dma.into())
}

fn at25_driver(guest: &mut Guest) -> Result<()> {
    let (mut image, patch) = (noise(1, 32768), noise(2, 1000));
    guest.put("/tmp/image", &image)?;
    guest.put("/tmp/patch", &patch)?;
    guest.sh(
        "modprobe spi_sim_rs; modprobe at25; spictl overlay add sim-at25
        echo 20000 >/sys/bus/platform/devices/spi-2/timeout_ms
        bus=$(ls /sys/bus/platform/devices/spi-2/spi_master)
        test ! -e /sys/bus/spi/devices/$bus.0/driver
        spi-model-at25 $bus.0 --background --image /tmp/image --write-time 1000
        eeprom=$(echo /sys/bus/spi/devices/$bus.0/*/nvmem)
        cat $eeprom >/tmp/before
        dd if=/tmp/patch of=$eeprom bs=1000 seek=3 conv=notrunc
        cat $eeprom >/tmp/after
        spi-model $bus.0 save /tmp/saved
        spictl overlay remove sim-at25",
    )?;
    same_bytes(&guest.get("/tmp/before")?, &image)?;
    image[3000..4000].copy_from_slice(&patch);
    same_bytes(&guest.get("/tmp/after")?, &image)?;
    same_bytes(&guest.get("/tmp/saved")?, &image)
}

fn device_tree(guest: &mut Guest) -> Result<()> {
    guest.kernel_log()?;
    guest.sh("spictl overlay add sim-test")?;
    let exchange = r#"cd /sys/bus/platform/devices
        until [ -e spi-90/spi_slave/spi*/spi*.0/spidev ]; do sleep 0.1; done
        echo 20000 >spi-91/cs0/ready_timeout_ms
        cat spi-91/completion
        python3 -c "if 1:
            import sys; sys.path.append('/opt/tests')
            from concurrent.futures import ThreadPoolExecutor
            from simulator import Spidev
            host, target = (Spidev(bus[3:] + '.0') for bus in sys.argv[1:])
            received = ThreadPoolExecutor().submit(target.message, b'pong')
            print(host.message(b'ping'), received.result())
        " $(ls spi-91/spi_master) $(ls spi-90/spi_slave)"#;
    assert_eq!(guest.sh(exchange)?, "timer\nb'pong' b'ping'\n");
    guest.sh("cd /sys/bus/platform/drivers
        echo spi-91 >spi-sim/unbind; echo spi-91 >spi-sim/bind
        echo spi-90 >spi-sim-target/unbind; echo spi-90 >spi-sim-target/bind")?;
    assert_eq!(guest.sh(exchange)?, "timer\nb'pong' b'ping'\n");
    guest.sh("spictl overlay remove sim-test")?;
    let log = guest.kernel_log()?;
    for line in [
        "spi-92: connection 1 is not",
        "'linux,connections' is missing",
    ] {
        ensure!(log.contains(line), "no {line:?} in {log}");
    }
    Ok(())
}

fn board(guest: &mut Guest) -> Result<()> {
    assert_eq!(guest.sh("spictl xfer 0.0 5a a5")?, "5a a5\n");
    let wiring = guest.sh("cd /sys/class/spi_master/spi0/device
        test -c /dev/spidev0.1; test -e /sys/class/spi_slave/spi1/slave
        cat cs1/target_bus cs?/connection")?;
    assert_eq!(wiring, "1\nloopback\ntarget\nmodel\nmodel\nmodel\n");
    Ok(())
}
