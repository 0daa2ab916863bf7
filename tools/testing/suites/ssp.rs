// SPDX-License-Identifier: GPL-2.0

//! The drivers for the PL022 and the PXA2xx on our models, and the kernel's on the same.

use std::process::Command;

use testing::*;

pub fn plan(suite: &mut Suite) {
    suite.host("aliases_are_those_of_the_c_drivers", aliases);
    let boot = Boot::new(Board::Virt)
        .bare()
        .controller(Stack::None)
        .overlays(&["ssp-pl022", "ssp-pxa2xx"]);
    let boot = hardware::attach(boot, &["pl022", "pxa2xx"]).expect("the models exist");
    suite
        .boot("rust", boot.clone())
        .python("ssp/test_rust_drivers.py");
    suite.boot("c", boot).python("ssp/test_c_drivers.py");
}

fn aliases(lab: &Lab) -> Result<()> {
    let of = |modules: Vec<_>| {
        let mut modinfo = Command::new("modinfo");
        let list = modinfo.args(["-F", "alias"]).args(modules).read()?;
        let mut aliases: Vec<_> = list.lines().map(String::from).collect();
        aliases.sort();
        Ok::<_, anyhow::Error>(aliases)
    };
    for (ours, theirs) in [
        ("pl022/spi_pl022_rs", ["pl022", "ep93xx"]),
        ("pxa2xx/spi_pxa2xx_rs", ["pxa2xx-platform", "pxa2xx-pci"]),
    ] {
        let theirs = theirs.map(|it| lab.kernel.build.join(format!("drivers/spi/spi-{it}.ko")));
        let mut expected = of(theirs.into())?;
        // No board file has made this device since the EP93xx moved to device trees.
        expected.retain(|alias| alias != "platform:ep93xx-spi");
        let ours = lab.modules.build.join(format!("drivers/spi/{ours}.ko"));
        assert_eq!(of(vec![ours])?, expected);
    }
    Ok(())
}
