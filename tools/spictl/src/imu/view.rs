// SPDX-License-Identifier: GPL-2.0

//! Prints samples in physical units.

use spi_rs_uapi::icm20608::{Config, Reading, Sample};
use std::io::{self, BufWriter, Write};

const CSV_HEADER: &str = "time_s,sample,gx_dps,gy_dps,gz_dps,ax_g,ay_g,az_g,temp_c";
const TABLE_HEADER: &str = "  gx deg/s  gy deg/s  gz deg/s      ax g      ay g      az g    temp C";

#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    Csv,
    Table,
    /// A table of one row, which is overwritten.
    Live,
}

pub struct View {
    out: BufWriter<Box<dyn Write>>,
    style: Style,
}

/// Degrees a second, g and degrees Celsius, by the datasheet's sensitivities.
fn in_units(reading: Reading, config: &Config) -> [f64; 7] {
    let per_dps = match config.gyro_range_dps {
        250 => 131.0,
        500 => 65.5,
        1000 => 32.8,
        _ => 16.4,
    };
    let per_g = 32768.0 / f64::from(config.accel_range_g);
    let [gx, gy, gz, ax, ay, az, temp] = reading.map(f64::from);
    let [gx, gy, gz] = [gx, gy, gz].map(|count| count / per_dps);
    let [ax, ay, az] = [ax, ay, az].map(|count| count / per_g);
    [gx, gy, gz, ax, ay, az, temp / 326.8 + 25.0]
}

impl View {
    pub fn new(out: Box<dyn Write>, style: Style) -> io::Result<Self> {
        let mut out = BufWriter::new(out);
        match style {
            Style::Csv => writeln!(out, "{CSV_HEADER}")?,
            Style::Table | Style::Live => writeln!(out, "{TABLE_HEADER}")?,
        }
        Ok(Self { out, style })
    }

    pub fn show(&mut self, samples: &[Sample], config: &Config) -> io::Result<()> {
        for sample in samples {
            let values = in_units(sample.reading, config);
            let row = || values.map(|value| format!("{value:10.2}")).concat();
            match self.style {
                Style::Table => writeln!(self.out, "{}", row())?,
                Style::Live => write!(self.out, "\r{}", row())?,
                // Enough digits to tell any two counts apart.
                Style::Csv => {
                    let [gx, gy, gz, ax, ay, az, temp] = values;
                    let (time, number) = (sample.timestamp_ns as f64 / 1e9, sample.sequence);
                    write!(self.out, "{time:.6},{number},{gx:.3},{gy:.3},{gz:.3},")?;
                    writeln!(self.out, "{ax:.5},{ay:.5},{az:.5},{temp:.3}")?;
                }
            }
        }
        self.out.flush()
    }
}

impl Drop for View {
    fn drop(&mut self) {
        if self.style == Style::Live {
            // The terminal may be gone.
            let _ = writeln!(self.out);
        }
    }
}
