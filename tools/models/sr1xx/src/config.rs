// SPDX-License-Identifier: GPL-2.0

//! The firmware's core configuration, of which it understands the antennas.

use std::collections::BTreeMap;

/// Tags from here on have a second byte.
const FIRST_LONG_TAG: u8 = 0xe0;

const RECEIVERS: &[u8] = &[0xe4, 0x60];
const TRANSMITTERS: &[u8] = &[0xe4, 0x61];
const RECEIVER_PAIRS: &[u8] = &[0xe4, 0x62];

#[derive(Default)]
pub struct Config(BTreeMap<Vec<u8>, Vec<u8>>);

fn split_tag(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    bytes.split_at_checked(1 + usize::from(*bytes.first()? >= FIRST_LONG_TAG))
}

/// A list of antennas is a count, and that many entries of one size.
fn is_well_formed(tag: &[u8], value: &[u8]) -> bool {
    let entry_bytes = match tag {
        RECEIVERS | RECEIVER_PAIRS => 6,
        TRANSMITTERS => 5,
        _ => return true,
    };
    let list = value.split_first();
    list.is_some_and(|(&count, entries)| entries.len() == usize::from(count) * entry_bytes)
}

impl Config {
    /// Takes a count, and a tag, a length and a value for each item. Returns the tags that it
    /// refuses, or `None` if the list itself is malformed.
    pub fn set<'a>(&mut self, payload: &'a [u8]) -> Option<Vec<&'a [u8]>> {
        let (&count, mut rest) = payload.split_first()?;
        let mut refused = Vec::new();
        for _ in 0..count {
            let (tag, after_tag) = split_tag(rest)?;
            let (&length, after_length) = after_tag.split_first()?;
            let value;
            (value, rest) = after_length.split_at_checked(length.into())?;
            if is_well_formed(tag, value) {
                self.0.insert(tag.into(), value.into());
            } else {
                refused.push(tag);
            }
        }
        rest.is_empty().then_some(refused)
    }

    /// The antennas to receive, those to transmit, and the pairs that have been defined.
    pub fn antennas(&self) -> [u32; 3] {
        let count = |tag| self.0.get(tag).and_then(|list| list.first().copied());
        [RECEIVERS, TRANSMITTERS, RECEIVER_PAIRS].map(|tag| count(tag).unwrap_or(0).into())
    }
}
