// SPDX-License-Identifier: GPL-2.0

//! One-byte mailboxes that exercise `ext::chardev` and `ext::param`.
//!
//! `/dev/mailbox` and `/dev/mailbox-1` are misc devices, and `/dev/mailbox-major` is under a major.
//! Any ioctl on one of them removes its node.

#![forbid(unsafe_code)]

use ext::chardev::{self, major, misc, Events, File, PollTable};
use kernel::{
    faux, new_mutex, new_poll_condvar,
    prelude::*,
    sync::{poll::PollCondVar, Arc, Mutex},
    uaccess::{UserSliceReader, UserSliceWriter},
};

module! {
    type: Mailboxes,
    name: "chardev_test_rs",
    description: "Test of character devices and module parameters",
    license: "GPL",
}

ext::module_param! {
    static LEAK: bool = false;
    name: "leak",
    description: "forget the registrations at unload",
    mode: 0o644,
}

ext::module_param! {
    static OFFSET: i32 = 0;
    name: "offset",
    description: "added to each byte that is read",
    mode: 0o644,
    range: -3..=3,
}

// One of the majors for local and experimental use.
static MAJOR: major::Major<Mailbox> = major::Major::new(60, c"mailbox", c"mailbox");
static NUMBERS: misc::Numbers = misc::Numbers::new();

#[expect(dead_code, reason = "held to be dropped")]
enum Node {
    Misc(misc::Node, misc::Number),
    Major(major::Node<Client>),
}

#[pin_data]
struct Mailbox {
    #[pin]
    byte: Mutex<Option<u8>>,
    #[pin]
    node: Mutex<Option<Node>>,
    #[pin]
    changed: PollCondVar,
}

impl Mailbox {
    fn new(publish: impl FnOnce(Arc<Self>) -> Result<Node>) -> Result<Arc<Self>> {
        let mailbox = pin_init!(Self {
            byte <- new_mutex!(None),
            node <- new_mutex!(None),
            changed <- new_poll_condvar!(),
        });
        let mailbox = Arc::pin_init(mailbox, GFP_KERNEL)?;
        let node = publish(mailbox.clone())?;
        *mailbox.node.lock() = Some(node);
        Ok(mailbox)
    }

    fn remove(&self) {
        let node = self.node.lock().take();
        drop(node);
        self.changed.notify_all();
    }
}

struct Client(Arc<Mailbox>);

#[vtable]
impl chardev::Operations for Client {
    type Device = Mailbox;

    fn open(mailbox: Arc<Mailbox>, _: &File) -> impl PinInit<Self, Error> {
        Ok(Self(mailbox))
    }

    fn read(&self, file: &File, mut buffer: UserSliceWriter) -> Result<usize> {
        let mut slot = self.0.byte.lock();
        loop {
            if let Some(byte) = slot.take() {
                buffer.write(&byte.wrapping_add_signed(OFFSET.get().try_into()?))?;
                return Ok(1);
            }
            if file.is_nonblocking() {
                return Err(EAGAIN);
            }
            if self.0.changed.wait_interruptible(&mut slot) {
                return Err(ERESTARTSYS);
            }
        }
    }

    fn write(&self, _: &File, mut data: UserSliceReader) -> Result<usize> {
        let byte = data.read()?;
        *self.0.byte.lock() = Some(byte);
        self.0.changed.notify_all();
        Ok(1)
    }

    fn ioctl(&self, _: &File, _: u32, _: usize) -> Result<isize> {
        self.0.remove();
        Ok(0)
    }

    fn poll<'file>(&'file self, table: &PollTable<'_, 'file>) -> Events {
        table.wait_on(&self.0.changed);
        let full = self.0.byte.lock().is_some();
        Events::READABLE.when(full) | Events::HANGUP.when(self.0.node.lock().is_none())
    }
}

impl major::HasMajor for Client {
    fn major() -> &'static major::Major<Mailbox> {
        &MAJOR
    }
}

struct Mailboxes {
    mailboxes: [Arc<Mailbox>; 3],
    major: Option<major::Registration<Client>>,
    _parent: faux::Registration,
}

impl kernel::Module for Mailboxes {
    fn init(_: &'static ThisModule) -> Result<Self> {
        let parent = faux::Registration::new(c"mailboxes", None)?;
        let dev = parent.as_ref().as_ref();
        let major = major::Registration::new()?;
        let as_misc = |mailbox| {
            let number = NUMBERS.take()?;
            let suffix = number.suffix();
            let node = misc::Node::new::<Client>(fmt!("mailbox{suffix}"), 0o640, None, mailbox)?;
            Ok(Node::Misc(node, number))
        };
        let mailboxes = [
            Mailbox::new(as_misc)?,
            Mailbox::new(as_misc)?,
            Mailbox::new(|data| {
                major::Node::new(fmt!("mailbox-major"), dev, data).map(Node::Major)
            })?,
        ];
        Ok(Self {
            mailboxes,
            major: Some(major),
            _parent: parent,
        })
    }
}

impl Drop for Mailboxes {
    fn drop(&mut self) {
        if LEAK.get() {
            core::mem::forget(self.major.take());
        } else {
            self.mailboxes.iter().for_each(|mailbox| mailbox.remove());
        }
    }
}
