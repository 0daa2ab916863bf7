// SPDX-License-Identifier: GPL-2.0

//! A client for the QEMU Machine Protocol.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, json};

pub struct Qmp {
    stream: BufReader<UnixStream>,
    shutdown_reason: Option<String>,
}

impl Qmp {
    pub fn new(stream: UnixStream) -> Result<Self> {
        let mut qmp = Self {
            stream: BufReader::new(stream),
            shutdown_reason: None,
        };
        qmp.execute("qmp_capabilities", json!({}))?;
        Ok(qmp)
    }

    pub fn execute(&mut self, command: &str, arguments: Value) -> Result<Value> {
        let request = json!({ "execute": command, "arguments": arguments }).to_string();
        self.stream
            .get_mut()
            .write_all(request.as_bytes())
            .context("QEMU has exited")?;
        loop {
            let mut message = self.receive(Duration::from_secs(120))?;
            if let Some(result) = message.get_mut("return") {
                return Ok(result.take());
            }
            if let Some(error) = message.get("error") {
                bail!("QEMU refused {request}: {}", error["desc"]);
            }
        }
    }

    /// Waits until the machine stops, and returns QEMU's name for the cause.
    pub fn wait_for_shutdown(&mut self, limit: Duration) -> Result<String> {
        loop {
            if let Some(reason) = &self.shutdown_reason {
                return Ok(reason.clone());
            }
            self.receive(limit)?;
        }
    }

    fn receive(&mut self, limit: Duration) -> Result<Value> {
        let mut line = String::new();
        self.stream.get_ref().set_read_timeout(Some(limit))?;
        let length = self
            .stream
            .read_line(&mut line)
            .context("no word from QEMU")?;
        ensure!(length > 0, "QEMU has exited");
        let message: Value = serde_json::from_str(&line)?;
        if message["event"] == "SHUTDOWN" {
            self.shutdown_reason = message["data"]["reason"].as_str().map(String::from);
        }
        Ok(message)
    }
}
