// SPDX-License-Identifier: GPL-2.0

//! Whether an overlay fits the live tree.
//!
//! When the C code finds a conflict, it keeps the half-built changeset, and removing that tries to
//! revert changes that were never made. The removal fails, and the remains block the removal of
//! every earlier overlay that they overlap. So each such conflict is looked for here first.

use super::{
    blob::{Blob, Fragment, CELL_COUNTS, PHANDLES},
    fdt::{cell, text, Node},
    live::LiveNode,
    Refusal,
};
use kernel::prelude::*;

pub(super) fn check(blob: &Blob<'_>) -> Result<(), Refusal> {
    for label in blob.used_labels() {
        resolve(label)?;
    }
    let mut changes = Changes(KVVec::new());
    for fragment in blob.fragments() {
        changes.merge(fragment.content, &target(blob, &fragment)?)?;
    }
    if blob.symbols().is_some() {
        let symbols = live_symbols()?;
        for label in blob.defined_labels() {
            if symbols.property(label)?.is_some() {
                return Err(refusal!(
                    EEXIST,
                    "the live tree already has label '{label}'; is the overlay applied already?"
                ));
            }
            changes.record(&symbols, Change::Property(label))?;
        }
    }
    Ok(())
}

fn live_symbols() -> Result<LiveNode, Refusal> {
    LiveNode::by_path("/__symbols__")?.ok_or_else(|| {
        refusal!(
            ENODEV,
            "the live tree has no labels; boot with a device tree compiled with -@"
        )
    })
}

fn resolve(label: &str) -> Result<LiveNode, Refusal> {
    let node = match live_symbols()?.property(label)?.and_then(text) {
        Some(path) => LiveNode::by_path(path)?,
        None => None,
    };
    node.ok_or_else(|| {
        refusal!(
            ENODEV,
            "the live tree has no label '{label}'; the overlay is for another board, \
             or needs another overlay first"
        )
    })
}

fn target(blob: &Blob<'_>, fragment: &Fragment<'_>) -> Result<LiveNode, Refusal> {
    let header = fragment.header;
    let name = header.name();
    if let Some(phandle) = header.property("target") {
        let phandle = cell(phandle, 0)
            .filter(|_| phandle.len() == 4)
            .ok_or_else(|| refusal!(EINVAL, "the target of '{name}' is not one phandle"))?;
        if blob.targets_itself(fragment) {
            return Err(refusal!(
                EINVAL,
                "'{name}' targets a node of the same overlay, which works only at boot"
            ));
        }
        return match blob.target_label(fragment) {
            Some(label) => resolve(label),
            None => LiveNode::by_phandle(phandle)
                .ok_or_else(|| refusal!(ENODEV, "the live tree has no phandle {phandle:#x}")),
        };
    }
    let path = header.property("target-path").and_then(text);
    let path = path.ok_or_else(|| refusal!(EINVAL, "'{name}' has no target or target-path"))?;
    LiveNode::by_path(path)?.ok_or_else(|| {
        refusal!(
            ENODEV,
            "the live tree has no node '{path}'; is the overlay for another board?"
        )
    })
}

#[derive(Clone, Copy)]
enum Change<'a> {
    Property(&'a str),
    NewChild(&'a str),
}

/// What the fragments seen so far do to existing nodes.
struct Changes<'a>(KVVec<(LiveNode, Change<'a>)>);

impl<'a> Changes<'a> {
    fn merge(&mut self, content: Node<'a>, live: &LiveNode) -> Result<(), Refusal> {
        for property in content.properties() {
            let name = property.name;
            if name == "name" || PHANDLES.contains(&name) {
                continue;
            }
            match live.property(name)?.filter(|_| CELL_COUNTS.contains(&name)) {
                Some(value) if value == property.value => (),
                Some(_) => {
                    return Err(refusal!(
                        EINVAL,
                        "'{name}' of an existing node cannot change at run time"
                    ))
                }
                None => self.record(live, Change::Property(name))?,
            }
        }
        for child in content.children() {
            let name = child.name();
            let has_phandle = PHANDLES.iter().any(|key| child.property(key).is_some());
            match live.child(name) {
                Some(twin) if has_phandle && twin.has_phandle() => {
                    return Err(refusal!(
                        EEXIST,
                        "the live tree already has node '{name}'; is the overlay applied already?"
                    ))
                }
                Some(twin) => self.merge(child, &twin)?,
                None => self.record(live, Change::NewChild(name))?,
            }
        }
        Ok(())
    }

    fn record(&mut self, live: &LiveNode, change: Change<'a>) -> Result<(), Refusal> {
        let clashes = |(node, earlier): &(LiveNode, Change<'_>)| {
            node == live
                && match (*earlier, change) {
                    (Change::Property(a), Change::Property(b)) => a == b,
                    (Change::NewChild(a), Change::NewChild(b)) => a.eq_ignore_ascii_case(b),
                    _ => false,
                }
        };
        if self.0.iter().any(clashes) {
            let (Change::Property(name) | Change::NewChild(name)) = change;
            return Err(refusal!(
                EINVAL,
                "two fragments set '{name}' of one node, which works only at boot"
            ));
        }
        Ok(self.0.push((live.clone(), change), GFP_KERNEL)?)
    }
}
