// SPDX-License-Identifier: GPL-2.0

//! Messages written as a list of steps over ordinary slices.

use crate::{Delay, Message, Transfer};
use kernel::prelude::*;

/// One step of a [`Handle::transaction`](crate::Handle::transaction).
///
/// The slices may live anywhere, the stack included: the controller sees only copies.
#[non_exhaustive]
pub enum Operation<'a> {
    /// Sends these bytes.
    Write(&'a [u8]),
    /// Fills these bytes while sending zeros.
    Read(&'a mut [u8]),
    /// Sends these bytes and replaces them with those received meanwhile.
    Exchange(&'a mut [u8]),
    /// Pauses with the chip selected.
    Delay(Delay),
}

impl Operation<'_> {
    /// Fills an empty message with one transfer for each operation.
    pub(crate) fn stage(operations: &[Self], message: &mut Message) -> Result {
        for operation in operations {
            let (transfer, data): (_, &[u8]) = match operation {
                Self::Write(data) => (Transfer::write(data.len()), data),
                Self::Read(data) => (Transfer::read(data.len()), &[]),
                Self::Exchange(data) => (Transfer::duplex(data.len()), data),
                Self::Delay(delay) => (Transfer::empty().delay(*delay), &[]),
            };
            let index = message.push(transfer)?;
            message.tx_mut(index)?.copy_from_slice(data);
        }
        Ok(())
    }

    /// Copies out what the message that `stage` made has received.
    pub(crate) fn collect(operations: &mut [Self], message: &Message) -> Result {
        for (index, operation) in operations.iter_mut().enumerate() {
            if let Self::Read(data) | Self::Exchange(data) = operation {
                data.copy_from_slice(message.rx(index)?);
            }
        }
        Ok(())
    }
}
