// SPDX-License-Identifier: GPL-2.0

//! The module's set-up on a kernel whose own spidev is built in.

use crate::{file::OpenFile, LocalModule};
use ext::chardev::major;
use kernel::{prelude::*, ModuleMetadata};
use spi::builtin_spidev::{self, Redirection};

ext::module_param! {
    /// Whether new devices come to this driver and not to the built-in one.
    static PREFER: bool = true;
    name: "prefer",
    description: "take the new devices that the built-in spidev would take (default Y)",
    mode: 0o444,
}

/// A share of the built-in driver's major and class, and a claim to its devices.
pub(crate) struct Nodes {
    _redirection: Option<Redirection>,
    _major: major::Registration<OpenFile>,
}

impl Nodes {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self {
            _major: builtin_spidev::register_major()?,
            _redirection: Redirection::new(LocalModule::NAME, PREFER.get())?,
        })
    }
}
