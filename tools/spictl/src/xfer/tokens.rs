// SPDX-License-Identifier: GPL-2.0

//! Splits typed or pasted text into words, dropping punctuation, comments and C declarations.

/// What is wrong with the input, and at which byte.
#[derive(Debug)]
pub struct Problem {
    pub at: usize,
    pub text: String,
}

pub fn problem<T>(at: usize, text: impl Into<String>) -> Result<T, Problem> {
    let text = text.into();
    Err(Problem { at, text })
}

#[derive(Clone, Copy)]
pub struct Token<'a> {
    pub at: usize,
    pub text: &'a str,
    /// Inside brackets, where a programming language would read bare digits as decimal.
    pub in_array: bool,
}

pub fn split(text: &str) -> Result<Vec<Token<'_>>, Problem> {
    let mut tokens: Vec<Token<'_>> = Vec::new();
    let mut open = Vec::new();
    let mut declaration = None;
    let mut last_group = None;
    let mut at = 0;
    while let Some(c) = text[at..].chars().next() {
        let (before, rest) = text.split_at(at);
        if let Some(len) = comment_len(rest, at)? {
            at += len;
            continue;
        }
        at += match c {
            '{' | '[' | '(' => {
                if let Some(group) = last_group.take_if(|_| c != '(') {
                    separate(&mut tokens, group, (at, c), open.is_empty())?;
                }
                open.push((at, c));
                1
            }
            '}' | ']' | ')' => match (open.pop(), c) {
                (Some((_, '(')), ')') => 1,
                (Some((start, opening @ '{')), '}') | (Some((start, opening @ '[')), ']') => {
                    if tokens.last().is_some_and(|token| token.at > start) {
                        last_group = Some((tokens.len(), opening));
                    }
                    1
                }
                _ => return problem(at, format!("this '{c}' closes nothing")),
            },
            ';' if !open.is_empty() => {
                return problem(at, "write out each element of the array, with commas");
            }
            'b' if rest[1..].starts_with(['\'', '"']) && !before.ends_with(is_word) => {
                check_byte_string(&rest[1..], at + 1)?;
                1
            }
            '\'' if !open.is_empty() && rest[1..].chars().nth(1) == Some('\'') => {
                return problem(at, "write characters as their hex codes");
            }
            ',' if is_gap(before, &rest[1..]) => {
                return problem(at, "a value is missing between these commas");
            }
            // As in 9F-00-00. Anywhere else it would be a sign.
            '-' if before.ends_with(is_word) && rest[1..].starts_with(is_word) => 1,
            ',' | ':' | ';' | '"' | '\'' | '`' | '“' | '”' | '‘' | '’' => c.len_utf8(),
            // A line continuation.
            '\\' if rest[1..].starts_with(['\r', '\n']) => 1,
            // Also what editors hide: byte-order marks, zero-width spaces, DOS's end of file.
            _ if c.is_whitespace() || "\u{feff}\u{200b}\u{1a}".contains(c) => c.len_utf8(),
            _ if is_word(c) || c == '\\' => {
                let is_start = tokens.is_empty() && open.is_empty() && declaration.is_none();
                match is_start.then(|| declaration_len(rest)).flatten() {
                    Some(len) => {
                        declaration = Some((at, &rest[..len]));
                        len
                    }
                    None => {
                        let tail = rest[c.len_utf8()..].trim_start_matches(is_word);
                        let word = &rest[..rest.len() - tail.len()];
                        check_not_address(before, word, tail)?;
                        tokens.push(Token {
                            at,
                            text: word,
                            in_array: !open.is_empty(),
                        });
                        word.len()
                    }
                }
            }
            '\0' | '\u{fffd}' => return problem(at, "this is not text; for raw bytes, use --raw"),
            _ => return problem(at, format!("{c:?} is neither hex nor a separator")),
        };
    }
    if let Some((at, c)) = open.pop() {
        return problem(at, format!("this '{c}' is never closed"));
    }
    if let Some((at, declaration)) = declaration {
        check_declared_length(declaration, at, &tokens)?;
    }
    Ok(tokens)
}

/// Deals with a group in brackets that opens after another has closed, before the token at `end`.
///
/// As on a Bus Pirate, `[06] [02 00]` is two selections. Other lists may be that or one message.
fn separate(
    tokens: &mut Vec<Token<'_>>,
    (end, earlier): (usize, char),
    (at, opening): (usize, char),
    is_outermost: bool,
) -> Result<(), Problem> {
    let between = tokens.get(end..).unwrap_or_default();
    let is = |token: &Token<'_>, word: &str| token.text.eq_ignore_ascii_case(word);
    let says_how = |token: &Token<'_>| {
        ["write", "exchange", "deselect"]
            .iter()
            .any(|w| is(token, w))
    };
    if between.iter().any(says_how) {
        return Ok(());
    }
    if (earlier, opening, is_outermost) != ('[', '[', true) {
        let text = "is this a new selection? Put 'deselect' before it, or join the two lists";
        return problem(at, text);
    }
    // The chip starts its work once it is deselected, and a delay is there to wait for that.
    let is_only_delays = between.chunks(2).all(|step| is(&step[0], "delay"));
    let deselect = Token {
        at,
        text: "deselect",
        in_array: false,
    };
    tokens.insert(if is_only_delays { end } else { tokens.len() }, deselect);
    Ok(())
}

/// C fills up `tx[4] = {0x9f}` with zeros, which its author may or may not want sent.
fn check_declared_length(head: &str, at: usize, tokens: &[Token<'_>]) -> Result<(), Problem> {
    let Some((name, rest)) = head.split_once('[') else {
        return Ok(());
    };
    let found = tokens.iter().filter(|token| token.in_array).count();
    match rest.split(']').next().map(|n| n.trim().parse::<usize>()) {
        Some(Ok(declared)) if found > 0 && declared != found => problem(
            at + name.len() + 1,
            format!("the array declares {declared} elements but lists {found}; list them all"),
        ),
        _ => Ok(()),
    }
}

fn is_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || c == '.'
}

/// Whether a comma closes an empty cell before a value. Spreadsheets pad rows at their end.
fn is_gap(before: &str, after: &str) -> bool {
    before.trim_end_matches([' ', '\t']).ends_with(',')
        && after.trim_start_matches([' ', '\t']).starts_with(is_word)
}

/// The length of the comment or decoration that `rest` begins with.
fn comment_len(rest: &str, at: usize) -> Result<Option<usize>, Problem> {
    if let Some(body) = rest.strip_prefix("/*") {
        return match body.find("*/") {
            Some(len) => Ok(Some(len + 4)),
            None => problem(at, "this comment is never closed"),
        };
    }
    // A terminal's colour code.
    if let Some(code) = rest.strip_prefix("\x1b[") {
        let tail = code.trim_start_matches(|c: char| c.is_ascii_digit() || c == ';');
        return Ok(tail.starts_with('m').then(|| rest.len() - tail.len() + 1));
    }
    // Markdown's fence, which a language may follow.
    if let Some(tail) = rest.strip_prefix("```") {
        let tail = tail.trim_start_matches(char::is_alphabetic);
        return Ok(tail
            .starts_with(['\r', '\n'])
            .then(|| rest.len() - tail.len()));
    }
    if let Some(tail) = rest.strip_prefix('#') {
        let word = tail.split(|c| !is_word(c)).next().unwrap_or_default();
        if word.len() == 2 && word.bytes().all(|c| c.is_ascii_hexdigit()) {
            return problem(at, "drop this '#' for data, or add a space for a comment");
        }
        if ["if", "ifdef", "ifndef", "define"].contains(&word) {
            return problem(at, "give the data alone, without preprocessor lines");
        }
    } else if !rest.starts_with("//") {
        return Ok(None);
    }
    Ok(Some(rest.find(['\n', '\r']).unwrap_or(rest.len())))
}

/// The length of something like `static const uint8_t id[] =` at the start of `rest`.
fn declaration_len(rest: &str) -> Option<usize> {
    let (head, value) = rest.split_once('=')?;
    let is_one_line = !head.trim_end().contains(['\n', '\r', '#', '/', ',']);
    let starts_with_name = !head.starts_with(|c: char| c.is_ascii_digit() || c == '\\');
    let value = value.trim_start();
    let is_literal = value
        .trim_start_matches('b')
        .starts_with(['{', '[', '"', '\'']);
    (is_one_line && starts_with_name && is_literal).then_some(head.len() + 1)
}

/// In Python's `b'\x9f,A'`, the comma and the letter are bytes too.
fn check_byte_string(quoted: &str, at: usize) -> Result<(), Problem> {
    let (quote, mut rest) = quoted.split_at(1);
    while !rest.starts_with(quote) {
        match rest.strip_prefix("\\x").and_then(|tail| tail.get(2..)) {
            Some(tail) => rest = tail,
            None => {
                let at = at + quoted.len() - rest.len();
                return problem(at, "write each byte of a byte string as \\xNN");
            }
        }
    }
    Ok(())
}

/// The first column of a hex dump looks like data.
fn check_not_address(before: &str, word: &str, tail: &str) -> Result<(), Problem> {
    let digits = word.trim_start_matches("0x");
    let is_address = digits.len() >= 4
        && digits.bytes().all(|c| c.is_ascii_hexdigit())
        && [": ", "  ", ":\t"].iter().any(|gap| {
            let next = tail.strip_prefix(gap).map(|t| t.trim_start_matches(' '));
            next.is_some_and(|next| next.starts_with(|c: char| c.is_ascii_hexdigit()))
        })
        && matches!(
            before.trim_end_matches([' ', '\t']).chars().next_back(),
            None | Some('\n' | '\r')
        );
    if is_address {
        let text = format!("'{word}' looks like an address; give the data alone, as 'xxd -p' does");
        return problem(before.len(), text);
    }
    Ok(())
}
