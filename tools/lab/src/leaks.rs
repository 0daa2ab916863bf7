// SPDX-License-Identifier: GPL-2.0

//! What the debug kernel has to say at the end of a guest's life.

use anyhow::{Result, ensure};

/// SLUB's per-CPU sheaves keep the addresses that they have handed out, which hides a cache's last
/// hundred or so allocations from kmemleak. A cache with red zones has no sheaves.
pub const KERNEL_ARGUMENT: &str = "slab_debug=Z,kmalloc-*,dma-kmalloc-*";

/// Prints what kmemleak finds: objects that are five seconds old, and the same in two scans.
pub const SCAN: &str = "cd /sys/kernel/debug
    sleep 5 & echo scan >kmemleak; wait $!; echo scan >kmemleak; cat kmemleak";

/// The checks of locks and of DMA turn themselves off when they run out of room.
pub const CHECKS_ARE_ON: &str = "grep -q 'debug_locks: *1' /proc/lockdep_stats
    grep -q N /sys/kernel/debug/dma-api/disabled";

/// Leaks of the kernel's own code, each as two frames of its backtrace.
const IN_C_CODE: &[[&str; 2]] = &[
    // spi-pxa2xx-pci ends its clock with `clk_unregister`, which does not free it.
    ["clk_register_fixed_rate+", "pci_device_probe+"],
    // If `device_register` fails there, the channel's device is freed without being put.
    ["dev_set_name+", "__dma_async_device_channel_register+"],
];

const HEAD: &str = "unreferenced object";

/// Fails, quoting the first few, if [`SCAN`] has printed any other leak.
pub fn check(report: &str) -> Result<()> {
    let is_known = |object: &str| {
        (IN_C_CODE.iter()).any(|frames| frames.iter().all(|frame| object.contains(frame)))
    };
    let objects = report.split(HEAD).filter(|object| !object.is_empty());
    let leaks: Vec<_> = objects.filter(|object| !is_known(object)).collect();
    ensure!(
        leaks.is_empty(),
        "leaked objects: {}\n{HEAD}{}",
        leaks.len(),
        leaks[..leaks.len().min(4)].join(HEAD)
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_known_leak_hides_no_other() {
        let known =
            "unreferenced object 0x1\n clk_register_fixed_rate+0x7\n pci_device_probe+0x1\n";
        let other = "unreferenced object 0x2\n kmalloc+0x7\n pci_device_probe+0x1\n";
        assert!(super::check("").is_ok() && super::check(known).is_ok());
        let error = super::check(&[known, other, known].concat()).unwrap_err();
        assert_eq!(error.to_string(), format!("leaked objects: 1\n{other}"));
    }
}
