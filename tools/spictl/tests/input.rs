// SPDX-License-Identifier: GPL-2.0

//! How `spictl xfer` reads text, seen through `--dry-run`.

use std::{
    io::Write,
    process::{Command, Stdio},
};

fn dry_run(options: &[&str], stdin: impl AsRef<[u8]>) -> Result<String, String> {
    let mut child = Command::new(env!("CARGO_BIN_EXE_spictl"))
        .args(["xfer", "--dry-run", "0.0"])
        .args(options)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child
        .stdin
        .take()
        .unwrap()
        .write_all(stdin.as_ref())
        .unwrap();
    let output = child.wait_with_output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap().trim_end().to_owned();
    match output.status.code() {
        Some(0) => Ok(text(output.stdout)),
        Some(1) => Err(text(output.stderr)),
        _ => panic!("{output:?}"),
    }
}

#[test]
fn notations_give_the_same_bytes() {
    for text in [
        "9f 00 1a",
        "9F001A",
        "9f00 1a",
        "9f 0 1a",
        "0x9f,0x00,0x1a",
        "0X9F, 0, 0x1aU,",
        "9f:00:1a",
        "9F-00-1A",
        "9f;00;1a",
        "9Fh 00h 01Ah",
        r"\x9f\x00\x1a",
        "x9fx00x1a",
        r#""\x9f\x00" "\x1a""#,
        r"b'\x9f\x00\x1a'",
        "[0x9f, 0x0, 0x1a]",
        "[9f 00 1a]",
        "9f,00,\n,,\n1a,,\n",
        "```c\n\x1b[1;32m9f\x1b[0m 00 1a\n```",
        "static const uint8_t id[3] = { 0x9f, /* 77 */ 0x00, // 88\n 0x1a };",
        "/* id */\nunsigned char id[] =\n{\n\t0x9f, 0, \\\n0x1a,\n};\n",
        "let id: [u8; 3] = [0x9f, 0, 0x1a];",
        "# id = [1]\r\n9f # command\r00\u{a0}1a\r\n\u{1a}",
        "\u{feff}“9f 00 1a”",
    ] {
        assert_eq!(
            dry_run(&[], text).as_deref(),
            Ok("exchange 9f 00 1a"),
            "{text}"
        );
    }
    assert_eq!(dry_run(&["9f", "00,1a"], "").unwrap(), "exchange 9f 00 1a");
}

#[test]
fn encodings_give_the_same_bytes() {
    let utf16 = |order: fn(u16) -> [u8; 2]| {
        let units = "\u{feff}9f # µ\r\n1a".encode_utf16();
        units.flat_map(order).collect::<Vec<_>>()
    };
    let latin1 = b"9f # \xb5\n1a".to_vec();
    for file in [utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), latin1] {
        assert_eq!(dry_run(&[], file).unwrap(), "exchange 9f 1a");
    }
    assert_eq!(dry_run(&["--raw"], b"\x9f1").unwrap(), "exchange 9f 31");
}

#[test]
fn doubtful_text_is_refused_with_its_place() {
    for (text, place, cause) in [
        ("9f 000", "1, column 4", "words of 2 digits"),
        ("9f\r\n00 1g", "2, column 5", "neither hex"),
        ("9f 0x", "1, column 4", "neither hex"),
        ("{0x9f, 10}", "1, column 8", "decimal or hex"),
        ("[159, 0]", "1, column 2", "decimal or hex"),
        ("0x9f 16", "1, column 6", "decimal or hex"),
        ("9f, ,00", "1, column 5", "missing"),
        ("0b1010", "1, column 1", "binary or hex"),
        ("0x9f00", "1, column 1", "wider than 8 bits"),
        ("100h", "1, column 1", "does not fit"),
        (r"\x9fA", "1, column 1", "two digits"),
        (r"\x9f 41", "1, column 6", "text or hex"),
        (r"b'\x9f,'", "1, column 7", "byte string"),
        ("{'a'}", "1, column 2", "characters"),
        ("{1, -1}", "1, column 5", "'-'"),
        ("[0xff; 4]", "1, column 6", "each element"),
        ("u8 tx[4] = {0x9f};", "1, column 7", "declares 4"),
        ("{0x9f, 0x00", "1, column 1", "never closed"),
        ("9f /* 00", "1, column 4", "never closed"),
        ("00 #9f", "1, column 4", "'#'"),
        ("00000000: 9f00 1a", "1, column 1", "address"),
        ("0000  9f 00", "1, column 1", "address"),
        ("9f\0", "1, column 3", "--raw"),
        ("9f read", "1, column 4", "count"),
        ("9f read 010", "1, column 4", "count"),
        ("9f delay 10", "1, column 4", "time"),
        ("write read 1", "1, column 1", "needs data"),
        ("deselect 9f", "1, column 1", "follow a transfer"),
        ("{0x06} {0x02}", "1, column 8", "new selection"),
        ("[[0x06], [0x02]]", "1, column 10", "new selection"),
    ] {
        let error = dry_run(&[], text).expect_err(text);
        let place = format!("standard input, line {place}:");
        assert!(error.contains(&place) && error.contains(cause), "{error}");
    }
    let error = dry_run(&["9f", "zz"], "").unwrap_err();
    assert!(error.ends_with("\n  9f zz\n     ^"), "{error}");
}

#[test]
fn steps_become_transfers() {
    for (text, transfers) in [
        ("9f read 3", "write 9f\nread 3"),
        ("exchange 9f read 0x10", "exchange 9f\nread 16"),
        (
            "06 deselect 05 deselect",
            "exchange 06 deselect\nexchange 05",
        ),
        (
            "write ab delay 1.5ms 00",
            "write ab delay 1500us\nexchange 00",
        ),
        ("ab delay 120ms", "exchange ab delay 120000us"),
        (
            "c7 deselect delay 40s 05",
            "exchange c7 deselect delay 40000000us\nexchange 05",
        ),
        ("[0x06] [0x02 0x41]", "exchange 06 deselect\nexchange 02 41"),
        (
            "[0x06] delay 1ms [0x05]",
            "exchange 06 deselect delay 1000us\nexchange 05",
        ),
        (
            "[9f read 3] [05 read 1]",
            "write 9f\nread 3 deselect\nwrite 05\nread 1",
        ),
        (
            "[9f] read 3 [05] read 1",
            "write 9f\nread 3 deselect\nwrite 05\nread 1",
        ),
        ("write [0x03] exchange [0]", "write 03\nexchange 00"),
        ("{(0x9f), (0x00)}", "exchange 9f 00"),
    ] {
        assert_eq!(dry_run(&[], text).unwrap(), transfers);
        assert_eq!(dry_run(&[], transfers).unwrap(), transfers);
    }
    assert_eq!(dry_run(&["9f", "-r", "3"], "").unwrap(), "write 9f\nread 3");
    for (text, cause) in [
        ("# empty", "nothing to send"),
        ("00 delay 34s", "about 33s"),
        (&"write 00 ".repeat(512), "511 transfers"),
    ] {
        assert!(dry_run(&[], text).unwrap_err().contains(cause), "{text}");
    }
}

#[test]
fn words_have_the_chosen_size() {
    let with = |bits, text| dry_run(&["--bits", bits], text);
    assert_eq!(with("16", "12345678 0").unwrap(), "exchange 1234 5678 0000");
    assert_eq!(with("12", "abcdef 0x1").unwrap(), "exchange abc def 001");
    assert_eq!(with("32", "0xdeadbeef").unwrap(), "exchange deadbeef");
    assert!(with("16", "9f 00").unwrap_err().contains("4 digits"));
    assert!(with("9", "0x200").unwrap_err().contains("9 bits"));
}

#[test]
fn a_word_that_looks_binary_is_printed_as_it_must_be_written() {
    let message = "exchange 0x09f 0x0b0";
    assert_eq!(dry_run(&["--bits=12"], message).as_deref(), Ok(message));
}
