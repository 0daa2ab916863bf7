// SPDX-License-Identifier: GPL-2.0

//! PTP system timestamps. The KUnit suite checks them against the register models too.

use testing::*;

pub fn plan(suite: &mut Suite) {
    suite
        .boot(Board::Virt, Boot::new(Board::Virt).bare())
        .python("features/test_timestamps.py");
    for board in [Board::Raspi3b, Board::Imx8mpEvk] {
        let boot = Boot::new(board).icount().flash(noise(1, 256));
        let session = suite.boot(board, boot.file("/tmp/flash", noise(1, 256)));
        if board == Board::Imx8mpEvk {
            session.python("features/test_slow_timestamps.py");
        }
        session
            .kernel(Flavour::Release)
            .test("the_window_is_a_tenth_of_cs", move |guest| {
                the_window_is_a_tenth_of_cs(guest, board)
            });
    }
}

/// For each setting of `timestamp_irqs_off`: the narrowest, the median and the widest.
fn windows<const N: usize>(guest: &mut Guest, settings: [&str; N]) -> Result<[[u64; 3]; N]> {
    let output = guest.sh(&format!(
        "python3 /opt/tests/spidev/windows.py {}",
        settings.join(" ")
    ))?;
    let line = |line: &str| -> Result<[u64; 3]> {
        let widths: Result<Vec<_>, _> = line.split(' ').map(str::parse).collect();
        Ok(widths?.as_slice().try_into()?)
    };
    Ok(output
        .lines()
        .map(line)
        .collect::<Result<Vec<_>>>()?
        .as_slice()
        .try_into()?)
}

fn the_window_is_a_tenth_of_cs(guest: &mut Guest, board: Board) -> Result<()> {
    let [[_, usual, interrupted], [_, _, masked]] = windows(guest, ["N", "Y"])?;
    guest.switch(Stack::C, Stack::Rust)?;
    let [[theirs, _, _]] = windows(guest, ["N"])?;
    let figures = format!(
        "{usual} as a rule, {interrupted} at most, {masked} with interrupts off; C {theirs}"
    );
    println!("window: {figures}");
    // The engine is shared, so one board will do for this.
    if board == Board::Raspi3b {
        ensure!(
            interrupted > 3 * usual,
            "no interrupt hit a window: {figures}"
        );
    }
    ensure!(usual > 0 && usual.max(masked) * 10 <= theirs, "{figures}");
    Ok(())
}
