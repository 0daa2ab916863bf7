// SPDX-License-Identifier: GPL-2.0

//! Makes a module and a table entry of each file in `suites/`.

use std::path::Path;
use std::{env, fs, io};

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=suites");
    let mut files = Vec::new();
    for entry in fs::read_dir("suites")? {
        files.push(entry?.path().canonicalize()?);
    }
    files.sort();

    let (mut modules, mut table) = (String::new(), String::new());
    for file in files {
        let Some(name) = file.file_stem().and_then(|name| name.to_str()) else {
            continue;
        };
        let module = name.replace('-', "_");
        if file.extension().is_some_and(|extension| extension == "rs") {
            modules += &format!("#[path = {file:?}] mod {module};\n");
        } else if file.join("mod.rs").exists() {
            modules += &format!("#[path = {:?}] mod {module};\n", file.join("mod.rs"));
        } else {
            continue;
        }
        table += &format!("({name:?}, {module}::plan),");
    }
    let out = env::var_os("OUT_DIR").ok_or(io::ErrorKind::NotFound)?;
    let code = format!("{modules}pub const ALL: &[(&str, testing::Plan)] = &[{table}];\n");
    fs::write(Path::new(&out).join("suites.rs"), code)
}
