// SPDX-License-Identifier: GPL-2.0

//! Quantities as people write them.

/// Parses a clock rate such as `500000`, `500k` or `1.5 MHz`.
pub fn parse_hz(text: &str) -> Result<u32, String> {
    let lower = text.trim().to_lowercase();
    let bare = lower.strip_suffix("hz").unwrap_or(&lower);
    scaled(bare, &[("k", 3), ("m", 6), ("", 0)])
        .filter(|&hz| hz > 0)
        .ok_or_else(|| "write a rate from 1 Hz to 4294 MHz, like 500000, 500k or 1.5MHz".into())
}

/// Parses a time such as `10us` or `1.5ms`. The unit is required.
pub fn parse_microseconds(text: &str) -> Option<u32> {
    scaled(
        text,
        &[("us", 0), ("µs", 0), ("μs", 0), ("ms", 3), ("s", 6)],
    )
}

/// A decimal number times the power of ten that its unit stands for, if that is a whole number.
fn scaled(text: &str, units: &[(&str, usize)]) -> Option<u32> {
    let (number, power) = units
        .iter()
        .find_map(|&(unit, power)| Some((text.strip_suffix(unit)?.trim_end(), power)))?;
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    if whole.is_empty() || fraction.len() > power {
        return None;
    }
    let digits = format!("{whole}{fraction:0<power$}");
    digits.replace('_', "").parse().ok()
}

pub fn format_hz(hz: u32) -> String {
    match hz {
        1_000_000.. => format!("{} MHz", f64::from(hz) / 1e6),
        1_000.. => format!("{} kHz", f64::from(hz) / 1e3),
        _ => format!("{hz} Hz"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates() {
        for text in ["1500000", "1_500_000", "1500k", "1.5M", "1.5 MHz", "1.5mhz"] {
            assert_eq!(parse_hz(text), Ok(1_500_000), "{text}");
        }
        for text in [
            "", "0", "-1", "1,5M", "1.000", "1.0001k", "4295M", "M", "fast",
        ] {
            assert!(parse_hz(text).is_err(), "{text}");
        }
        assert_eq!(format_hz(7_812_500), "7.8125 MHz");
        assert_eq!(format_hz(500_000), "500 kHz");
    }

    #[test]
    fn times_need_a_unit() {
        assert_eq!(parse_microseconds("10us"), Some(10));
        assert_eq!(parse_microseconds("1.5ms"), Some(1500));
        assert_eq!(parse_microseconds("2s"), Some(2_000_000));
        assert_eq!(parse_microseconds("10"), None);
        assert_eq!(parse_microseconds("10ns"), None);
    }
}
