// SPDX-License-Identifier: GPL-2.0

//! Turns text into the steps of a message. What could be read in two ways is refused.

use super::{
    message::{self, Direction, Step},
    tokens::{self, Problem, Token, problem},
    word::{WordSize, could_be_binary},
};
use crate::units;
use anyhow::{Context, Result, anyhow, ensure};
use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

/// Ends a file like `/dev/zero`.
const READ_LIMIT: u64 = message::MAX_BYTES as u64;

fn name_of(file: &Path) -> String {
    match file.to_str() {
        Some("-") => "standard input".into(),
        _ => file.display().to_string(),
    }
}

/// Reads a file, or standard input for `-`.
pub fn read(file: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut fill = |source: &mut dyn Read| source.take(READ_LIMIT + 1).read_to_end(&mut bytes);
    let len = match file.to_str() {
        Some("-") => fill(&mut io::stdin()),
        _ => File::open(file).and_then(|mut file| fill(&mut file)),
    }
    .with_context(|| format!("cannot read {}", name_of(file)))?;
    ensure!(
        len as u64 <= READ_LIMIT,
        "{} has more than {} MiB",
        name_of(file),
        READ_LIMIT >> 20
    );
    Ok(bytes)
}

pub fn parse_file(file: &Path, size: WordSize) -> Result<Vec<Step>> {
    parse(&name_of(file), &decode(&read(file)?), size)
}

/// Data is ASCII, so a legacy code page can matter only in comments and needs no decoding.
fn decode(bytes: &[u8]) -> String {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let units = bytes.chunks(2);
        let units = units.map(|pair| pair.try_into().map_or(0xfffd, unit));
        String::from_utf16_lossy(&units.collect::<Vec<_>>())
    };
    match bytes {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8_lossy(rest).into_owned(),
    }
}

/// Parses `text`. An error names `source`, and points at the place.
pub fn parse(source: &str, text: &str, size: WordSize) -> Result<Vec<Step>> {
    steps(text, size).map_err(|Problem { at, text: what }| {
        let (before, after) = text.split_at(at);
        let breaks = before.matches(['\n', '\r']).count() - before.matches("\r\n").count();
        let left = before.rsplit(['\n', '\r']).next().unwrap_or_default();
        let right = after.split(['\n', '\r']).next().unwrap_or_default();
        let (line, indent) = (breaks + 1, left.chars().count());
        let shown = left.chars().skip(indent.saturating_sub(40));
        let shown = shown.chain(right.chars().take(36));
        let shown: String = shown
            .map(|c| if c.is_control() { ' ' } else { c })
            .collect();
        let (column, caret) = (indent + 1, indent.min(40) + 1);
        anyhow!(
            "{source}, line {line}, column {column}: {what}\n  {shown}\n  {:>caret$}",
            '^'
        )
    })
}

fn steps(text: &str, size: WordSize) -> Result<Vec<Step>, Problem> {
    let tokens = tokens::split(text)?;
    let mut steps = Vec::new();
    let mut rest = tokens.as_slice();
    while let [first, tail @ ..] = rest {
        let at = first.at;
        let word = first.text.to_ascii_lowercase();
        if ["delay", "deselect"].contains(&word.as_str()) && steps.is_empty() {
            return problem(at, format!("'{word}' has to follow a transfer"));
        }
        let operand = tail.first().map_or("", |token| token.text);
        let (step, used) = match word.as_str() {
            "read" => match message::parse_count(operand) {
                Ok(count) => (Step::Read(count), 2),
                Err(why) => return problem(at, why),
            },
            "delay" => match units::parse_microseconds(operand) {
                Some(time) => (Step::Delay(time), 2),
                None => return problem(at, "'delay' needs a time, like 10us or 2ms"),
            },
            "deselect" => (Step::Deselect, 1),
            _ => {
                let (direction, data) = match word.as_str() {
                    "write" => (Some(Direction::Write), tail),
                    "exchange" => (Some(Direction::Exchange), tail),
                    _ => (None, rest),
                };
                let data = &data[..data.iter().take_while(|token| !is_keyword(token)).count()];
                if data.is_empty() {
                    return problem(at, format!("'{word}' needs data"));
                }
                let used = data.len() + usize::from(direction.is_some());
                (Step::Send(direction, words(data, size)?), used)
            }
        };
        steps.push(step);
        rest = &rest[used..];
    }
    Ok(steps)
}

fn is_keyword(token: &Token<'_>) -> bool {
    let keywords = ["exchange", "write", "read", "delay", "deselect"];
    keywords.iter().any(|k| k.eq_ignore_ascii_case(token.text))
}

#[derive(Clone, Copy, PartialEq)]
enum Notation {
    /// `0x9f` or `9Fh`: one word.
    Marked,
    /// `\x9f`, or `x9fx00` once a shell has eaten the backslashes.
    Escaped,
    /// `9f0000`: any number of words.
    Bare,
}

fn notation(text: &str) -> (Notation, &str) {
    if let Some(number) = text.strip_prefix("0x").or(text.strip_prefix("0X")) {
        (
            Notation::Marked,
            number.trim_end_matches(['u', 'U', 'l', 'L']),
        )
    } else if let Some(bytes) = text.strip_prefix("\\x").or(text.strip_prefix('x')) {
        (Notation::Escaped, bytes)
    } else if let Some(number) = text.strip_suffix(['h', 'H']) {
        (Notation::Marked, number)
    } else {
        (Notation::Bare, text)
    }
}

/// The data of one transfer, as spidev wants it in memory.
fn words(tokens: &[Token<'_>], size: WordSize) -> Result<Vec<u8>, Problem> {
    let uses = |wanted| tokens.iter().any(|token| notation(token.text).0 == wanted);
    let (has_marked, has_escaped) = (uses(Notation::Marked), uses(Notation::Escaped));
    let (bits, width) = (size.bits(), size.digits());
    let mut memory = Vec::new();
    for &Token { at, text, in_array } in tokens {
        let shown: String = text.chars().take(24).collect();
        let refuse = |why: &str| problem(at, format!("'{shown}' {why}"));
        let (notation, digits) = notation(text);
        let is_digit = |c: char| c.is_ascii_hexdigit() || notation == Notation::Escaped && c == 'x';
        if let Some(offset) = digits
            .find(|c| !is_digit(c))
            .or(digits.is_empty().then_some(0))
        {
            let at = at + text.find(digits).unwrap_or(0) + offset;
            return problem(
                at,
                format!("'{shown}' is neither hex nor a step; see --help"),
            );
        }

        let parts: Vec<_> = match notation {
            Notation::Marked => {
                // Datasheets put a zero in front of a letter, as in 0FFh.
                let room = 2 * size.bytes() + usize::from(text.ends_with(['h', 'H']));
                if digits.len() > room {
                    return refuse(&format!(
                        "is wider than {bits} bits; write one word at a time, or set --bits"
                    ));
                }
                vec![digits]
            }
            Notation::Escaped if size.bytes() > 1 => {
                return refuse(&format!("is a byte, but words have {bits} bits; use 0x"));
            }
            Notation::Escaped if digits.split('x').any(|byte| byte.len() != 2) => {
                return refuse("needs exactly two digits after each \\x");
            }
            Notation::Escaped => digits.split('x').collect(),
            Notation::Bare if has_escaped => {
                return refuse("could be text or hex; put \\x before each byte");
            }
            Notation::Bare if (in_array || has_marked) && could_be_decimal(digits) => {
                return refuse("could be decimal or hex; write it in hex, with 0x");
            }
            Notation::Bare if could_be_binary(digits) => {
                return refuse("could be binary or hex; write hex, with 0x before each word");
            }
            Notation::Bare if digits.len() == 1 => vec![digits],
            Notation::Bare if digits.len() % width != 0 => {
                return refuse(&format!(
                    "does not divide into words of {width} digits; add the leading zeros"
                ));
            }
            Notation::Bare => {
                let starts = (0..digits.len()).step_by(width);
                starts.map(|start| &digits[start..start + width]).collect()
            }
        };
        for part in parts {
            match u32::from_str_radix(part, 16) {
                Ok(word) if word <= size.max() => size.store(word, &mut memory),
                _ => return refuse(&format!("does not fit in {bits} bits")),
            }
        }
    }
    Ok(memory)
}

/// Whether `digits` is also a decimal number, of another value.
fn could_be_decimal(digits: &str) -> bool {
    digits.bytes().all(|c| c.is_ascii_digit()) && digits.trim_start_matches('0').len() > 1
}
