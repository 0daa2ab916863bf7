// SPDX-License-Identifier: GPL-2.0

//! A sequence of transfers and the memory that they use.

mod snapshot;

use crate::{
    arena::{allocation_flags, Arena, Region},
    binding::Binding,
    transfer::cycles,
    Device, Transfer, Window,
};
use core::ptr;
use kernel::{container_of, prelude::*, sync::Arc, types::Opaque};
use snapshot::Snapshot;

/// The core counts the bytes of a message in 32 bits, and reports them as an `int`.
const MAX_BYTES: usize = i32::MAX as usize;

/// The core allocates the pieces of a transfer that it splits in one block, and warns if that is
/// larger than any that it could get.
const MAX_PIECES: usize = 16384;

type RawStamps = bindings::ptp_system_timestamp;

struct Entry {
    transfer: Transfer,
    tx: Region,
    rx: Region,
    /// A `ptp_system_timestamp`, if the transfer asks for one.
    stamps: Region,
    /// Rebuilt from the fields above for each run, because the core overwrites its defaults.
    raw: Opaque<bindings::spi_transfer>,
}

/// A transfer that [`cycles::expand`] has added.
struct Pause {
    /// The number of the entries that come before it.
    position: usize,
    raw: Opaque<bindings::spi_transfer>,
}

/// The device that a message is optimised for, and which of its settings were current.
struct Optimized {
    binding: Arc<Binding>,
    /// `None` if each synchronous run has to link the message anew.
    generation: Option<u32>,
}

/// Transfers that run as one unit, with the chip selected and nobody else on the bus.
///
/// A message owns its buffers. They are on the heap and each has its cache lines to itself, so they
/// are fit for DMA. A buffer is virtual memory only if it has over 32 KiB and `kmalloc` cannot give
/// it. On a controller that is known to mistake such memory, the message then fails with `ENOMEM`,
/// or with `EMSGSIZE` if `kmalloc` never could. Transfers are numbered from zero, in the order in
/// which they were pushed.
///
/// Keep a message and run it again: it allocates only when it grows. Changing or dropping it may
/// sleep.
///
/// ```
/// let mut message = Message::new();
/// message.push_write(&[0x9f])?;
/// let id = message.push(Transfer::read(3))?;
/// bus.sync(&mut message)?;
/// dev_info!(bus, "JEDEC id {:02x?}\n", message.rx(id)?);
/// ```
///
/// # Invariants
///
/// - Each region of `entries` is `NONE`, or came from `arena` since that was last cleared.
/// - While `optimized` is set, `raw` lists `entries` and any of `pauses`, and none of the three
///   allocations moves or changes shape. `snapshot` is empty, or was taken of `raw` when it was
///   optimised.
/// - C code runs the message only while its owner is kept from it: by the exclusive borrow of a
///   synchronous call, or by a `Flight`.
pub struct Message {
    raw: Option<KBox<Opaque<bindings::spi_message>>>,
    entries: KVVec<Entry>,
    pauses: KVVec<Pause>,
    arena: Arena,
    bytes: usize,
    has_rare_options: bool,
    optimized: Option<Optimized>,
    snapshot: Snapshot,
}

// SAFETY: The C structures point only into this message and at a device, and belong to no thread.
unsafe impl Send for Message {}
// SAFETY: Methods on `&self` only read, and by the invariant C does not run the message meanwhile.
unsafe impl Sync for Message {}

impl Message {
    /// An empty message. This allocates nothing.
    #[inline]
    pub const fn new() -> Self {
        Self {
            raw: None,
            entries: KVVec::new(),
            pauses: KVVec::new(),
            arena: Arena::new(),
            bytes: 0,
            has_rare_options: false,
            optimized: None,
            snapshot: Snapshot::new(),
        }
    }

    /// A message of these transfers, with zeroed buffers.
    pub fn with_transfers(transfers: &[Transfer]) -> Result<Self> {
        let mut message = Self::new();
        for transfer in transfers {
            message.push(*transfer)?;
        }
        Ok(message)
    }

    /// Makes room for more transfers whose buffers hold `bytes` in all, both directions counted.
    /// This only saves the allocations of growing step by step, and large buffers still get their
    /// memory when they are pushed.
    pub fn reserve(&mut self, transfers: usize, bytes: usize) -> Result {
        self.unoptimize();
        self.entries.reserve(transfers, allocation_flags())?;
        self.arena.reserve(transfers.saturating_mul(2), bytes)
    }

    /// Appends a transfer with zeroed buffers and returns its number.
    ///
    /// Fails with `EMSGSIZE` if the message would reach 2 GiB.
    pub fn push(&mut self, transfer: Transfer) -> Result<usize> {
        self.unoptimize();
        let bytes = self.bytes.saturating_add(transfer.len);
        if bytes > MAX_BYTES {
            return Err(EMSGSIZE);
        }
        let mut buffer = |wanted| match wanted {
            true => self.arena.allocate(transfer.len),
            false => Ok(Region::NONE),
        };
        let mut entry = Entry {
            transfer,
            tx: buffer(transfer.transmits)?,
            rx: buffer(transfer.receives)?,
            stamps: Region::NONE,
            raw: Opaque::zeroed(),
        };
        if transfer.has_rare_options() {
            self.has_rare_options = true;
            if transfer.timestamp.is_some() {
                entry.stamps = self.arena.allocate(size_of::<RawStamps>())?;
            }
        }
        let index = self.entries.len();
        self.entries.push(entry, allocation_flags())?;
        self.bytes = bytes;
        Ok(index)
    }

    /// Appends a transfer that sends a copy of `data` and returns its number.
    pub fn push_write(&mut self, data: &[u8]) -> Result<usize> {
        let index = self.push(Transfer::write(data.len()))?;
        self.tx_mut(index)?.copy_from_slice(data);
        Ok(index)
    }

    /// Removes all transfers and keeps the memory.
    #[inline]
    pub fn clear(&mut self) {
        self.unoptimize();
        self.entries.clear();
        self.arena.clear();
        (self.bytes, self.has_rare_options) = (0, false);
    }

    /// The number of transfers.
    #[inline]
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether there is no transfer. Such a message cannot run.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The bytes of memory that the message holds, used or not.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.arena.capacity()
            + self.entries.capacity() * size_of::<Entry>()
            + self.pauses.capacity() * size_of::<Pause>()
            + self.snapshot.capacity()
    }

    /// What transfer `index` sends; empty if it only receives. `EINVAL` if there is none.
    #[inline]
    pub fn tx_mut(&mut self, index: usize) -> Result<&mut [u8]> {
        let region = self.entries.get(index).ok_or(EINVAL)?.tx;
        // SAFETY: By the invariants the region is valid and C is not using it. No other overlaps
        // it, and `self` is borrowed exclusively.
        Ok(unsafe { &mut *region.bytes() })
    }

    /// What transfer `index` received; empty if it only sends. `EINVAL` if there is none.
    #[inline]
    pub fn rx(&self, index: usize) -> Result<&[u8]> {
        let region = self.entries.get(index).ok_or(EINVAL)?.rx;
        // SAFETY: By the invariants the region is valid, and nobody writes it while `self` is shared.
        Ok(unsafe { &*region.bytes() })
    }

    /// The clock rate at which transfer `index` last ran. `None` if the controller does not say,
    /// or if the core had to split the transfer.
    #[inline]
    pub fn effective_speed_hz(&self, index: usize) -> Option<u32> {
        let raw = self.entries.get(index)?.raw.get();
        // SAFETY: `raw` is initialised, and this field changes only while C runs the message.
        Some(unsafe { (*raw).effective_speed_hz }).filter(|&hz| hz != 0)
    }

    /// The times between which the [named word](Transfer::timestamp) of transfer `index` was on the
    /// wire in the last run. `None` if it names none, or if that run did not get so far.
    ///
    /// Most controllers in C leave this to the core, whose window spans the whole transfer.
    pub fn timestamps(&self, index: usize) -> Option<Window> {
        // SAFETY: By the invariants the region is valid, and nobody writes it while `self` is shared.
        let stamps = unsafe { &*self.entries.get(index)?.stamps.bytes() };
        let stamps = stamps.first_chunk::<{ size_of::<RawStamps>() }>()?;
        // SAFETY: The bytes are initialised, and the structure consists of integers.
        Window::from_raw(&unsafe { ptr::from_ref(stamps).cast::<RawStamps>().read_unaligned() })
    }

    /// Whether the chip stays selected after a successful run.
    pub(crate) fn keeps_chip_selected(&self) -> bool {
        self.entries
            .last()
            .is_some_and(|entry| entry.transfer.cs_change)
    }

    /// The length of the transfers that finished in the last run.
    #[inline]
    pub fn actual_length(&self) -> usize {
        let Some(raw) = &self.raw else { return 0 };
        // SAFETY: `raw` is initialised, and this field changes only while C runs the message.
        unsafe { (*raw.get()).actual_length as usize }
    }

    /// Whether [`Handle::optimize`](crate::Handle::optimize) was called since the last change to
    /// the list of transfers.
    #[inline]
    pub fn is_optimized(&self) -> bool {
        self.optimized.is_some()
    }

    /// The C message, ready for a run, if it is optimised for the present settings of this device.
    #[inline]
    pub(crate) fn optimized_for(
        &mut self,
        binding: &Binding,
    ) -> Option<*mut bindings::spi_message> {
        let optimized = self.optimized.as_ref()?;
        let raw = self.raw.as_ref()?.get();
        if !ptr::eq(&*optimized.binding, binding)
            || optimized.generation != Some(binding.generation())
        {
            return None;
        }
        // SAFETY: `optimize` gives a message with pieces no generation, so only our own
        // transfers were saved. By the invariants they are in place, and C is not using them.
        unsafe { self.snapshot.restore() };
        Some(raw)
    }

    /// The memory of the C message, after which running this one allocates nothing.
    #[inline]
    pub(crate) fn allocate_raw(&mut self) -> Result<*mut bindings::spi_message> {
        Ok(match &self.raw {
            Some(raw) => raw.get(),
            None => {
                let raw = KBox::new(Opaque::zeroed(), allocation_flags())?;
                self.raw.insert(raw).get()
            }
        })
    }

    /// Builds the C message afresh. It is valid until the list of transfers changes.
    ///
    /// # Safety
    ///
    /// The caller must hold the bus of `binding`, which must not have been revoked before that.
    pub(crate) unsafe fn link(&mut self, binding: &Binding) -> Result<*mut bindings::spi_message> {
        self.unoptimize();
        if self.bytes > MAX_PIECES {
            // SAFETY: The caller keeps the device bound.
            unsafe {
                self.check_pieces(binding.device())?;
                self.check_memory(binding.device())?;
            }
        }
        let message = self.allocate_raw()?;
        // SAFETY: We own `message`, and C holds no pointer to it: it is neither running nor
        // optimised. `spi_unoptimize_message` follows `spi` even where the core never set it.
        unsafe {
            bindings::spi_message_init(message);
            (*message).spi = binding.device().as_raw();
        }
        for entry in self.entries.iter() {
            let mut raw = bindings::spi_transfer::default();
            entry.transfer.describe(&mut raw);
            if entry.transfer.transmits {
                raw.tx_buf = entry.tx.address().cast();
            }
            if entry.transfer.receives {
                raw.rx_buf = entry.rx.address().cast();
            }
            // SAFETY: We own the entry too, and no list holds it since the message was reset.
            unsafe {
                entry.raw.get().write(raw);
                bindings::spi_message_add_tail(entry.raw.get(), message);
            }
        }
        if self.has_rare_options {
            for entry in self.entries.iter() {
                // SAFETY: The caller keeps the device bound, and the C transfer is still ours.
                unsafe {
                    (entry.transfer).describe_rare_options(binding.device(), &mut *entry.raw.get())
                }?;
            }
            self.arm_each_timestamp();
        }
        let counts_cycles = |entry: &Entry| entry.transfer.counts_cycles();
        if binding.device().may_skip_cs_timing()
            || (self.has_rare_options && self.entries.iter().any(counts_cycles))
        {
            // SAFETY: The caller keeps the device bound, and the C message is still ours.
            unsafe { self.add_pauses(binding.device(), message) }?;
        }
        Ok(message)
    }

    /// # Safety
    ///
    /// `device` must be bound. `message` must be ours, just linked, and unknown to C.
    #[inline(never)]
    unsafe fn add_pauses(
        &mut self,
        device: &Device,
        message: *mut bindings::spi_message,
    ) -> Result {
        // SAFETY: The caller vouches for the device.
        let (highest_hz, timing) =
            unsafe { (device.highest_speed_hz(), device.skipped_cs_timing()) };
        let (entries, pauses) = (&self.entries, &mut self.pauses);
        let transfers = entries.iter().map(|entry| entry.transfer);
        let mut position = 0;
        pauses.clear();
        cycles::expand(device, highest_hz, timing, transfers, |step| {
            if step.is_pause {
                let mut raw = bindings::spi_transfer::default();
                step.transfer.describe(&mut raw);
                let raw = Opaque::new(raw);
                return Ok(pauses.push(Pause { position, raw }, allocation_flags())?);
            }
            let raw = entries.get(position).ok_or(EINVAL)?.raw.get();
            position += 1;
            // SAFETY: The C transfer is initialised and still ours.
            step.transfer.describe(unsafe { &mut *raw });
            Ok(())
        })?;

        // SAFETY: The message is ours, and this is how `link` began it.
        unsafe {
            bindings::spi_message_init(message);
            (*message).spi = device.as_raw();
        }
        // SAFETY: The transfers are ours, no list holds them now, and each is added once.
        let add = |raw: &Opaque<_>| unsafe { bindings::spi_message_add_tail(raw.get(), message) };
        let mut pauses = pauses.iter().peekable();
        for (index, entry) in entries.iter().enumerate() {
            while let Some(pause) = pauses.next_if(|pause| pause.position == index) {
                add(&pause.raw);
            }
            add(&entry.raw);
        }
        pauses.for_each(|pause| add(&pause.raw));
        Ok(())
    }

    /// # Safety
    ///
    /// `device` must be bound.
    #[inline(never)]
    unsafe fn check_pieces(&self, device: &Device) -> Result {
        let mut pieces = 0;
        for Entry { transfer, .. } in self.entries.iter() {
            // SAFETY: The caller vouches for the device.
            let longest = unsafe { device.longest_piece(transfer.word_bytes(device)) };
            pieces += transfer.len / longest.max(1);
            // The core would ask for it all the same, and the page allocator would warn.
            let most = bindings::KMALLOC_MAX_SIZE;
            if transfer.len.min(longest) > most && device.needs_filler(transfer) {
                refuse!(
                    device,
                    "this controller needs both buffers for over {most} bytes\n"
                );
                return Err(EMSGSIZE);
            }
        }
        if pieces > MAX_PIECES {
            refuse!(
                device,
                "the core would split this message into over {MAX_PIECES} transfers\n"
            );
            return Err(EMSGSIZE);
        }
        Ok(())
    }

    /// Keeps virtual memory from a controller whose DMA would go to the wrong pages.
    ///
    /// # Safety
    ///
    /// `device` must be bound.
    #[inline(never)]
    unsafe fn check_memory(&self, device: &Device) -> Result {
        let is_virtual = |entry: &&Entry| entry.tx.is_virtual() || entry.rx.is_virtual();
        let lengths = (self.entries.iter().filter(is_virtual)).map(|entry| entry.transfer.len);
        // SAFETY: The caller vouches for the device.
        let Some(len) = (lengths.max()).filter(|_| unsafe { device.needs_linear_memory() }) else {
            return Ok(());
        };
        refuse!(
            device,
            "this controller needs {len} bytes of contiguous memory\n"
        );
        Err(if len > bindings::KMALLOC_MAX_SIZE {
            EMSGSIZE
        } else {
            ENOMEM
        })
    }

    /// Readies an optimised message for one queued run: its transfers, and then their timestamps.
    ///
    /// # Safety
    ///
    /// The device that the message is optimised for must be bound.
    #[inline]
    pub(crate) unsafe fn ready_for_queue(&mut self) {
        if self.is_optimized() {
            // SAFETY: By the invariants our transfers are in place, and C is not using them. The
            // core keeps the pieces until the message is unoptimised, by us or by an unbind.
            unsafe { self.snapshot.restore() };
        }
        if self.has_rare_options {
            self.arm_each_timestamp();
        }
    }

    /// Returns whether there are any.
    #[cold]
    fn arm_each_timestamp(&mut self) -> bool {
        let mut any = false;
        for entry in self.entries.iter() {
            if let Some(request) = entry.transfer.timestamp {
                // SAFETY: By the invariant C is not running the message. `push` made the region
                // large enough, and regions are aligned to cache lines.
                unsafe { request.arm(entry.raw.get(), entry.stamps.address().cast()) };
                any = true;
            }
        }
        any
    }

    /// Has the core validate and prepare the message, once for many runs.
    ///
    /// # Safety
    ///
    /// The caller must hold the bus of `binding`, which must not have been revoked before that.
    pub(crate) unsafe fn optimize(
        &mut self,
        binding: &Arc<Binding>,
    ) -> Result<*mut bindings::spi_message> {
        // SAFETY: The caller holds the bus.
        let raw = unsafe { self.link(binding) }?;
        // SAFETY: The caller holds the bus. `raw` was just linked, and every path that changes or
        // frees it calls `unoptimize` first.
        unsafe { binding.optimize(raw) }?;
        // Our own controllers cannot change a transfer.
        let may_be_changed = binding.device().has_c_controller();
        // SAFETY: `raw` is ours, and only an unbind, which needs the bus, could change this list.
        let has_pieces = unsafe { (*raw).resources.next != &raw mut (*raw).resources };
        // Timestamps need arming for each run, and only a queued run may restore the core's pieces.
        let is_outdated =
            (may_be_changed && has_pieces) || (self.has_rare_options && self.arm_each_timestamp());
        self.snapshot.clear();
        self.optimized = Some(Optimized {
            binding: binding.clone(),
            generation: (!is_outdated).then(|| binding.generation()),
        });
        if may_be_changed {
            // SAFETY: As above.
            unsafe { self.snapshot.take(raw) }.inspect_err(|_| self.unoptimize())?;
        }
        Ok(raw)
    }

    #[inline]
    fn unoptimize(&mut self) {
        if let (Some(optimized), Some(raw)) = (self.optimized.take(), &self.raw) {
            // SAFETY: We have exclusive access, so by the invariant C is not running the message.
            unsafe { optimized.binding.unoptimize(raw.get()) };
        }
    }
}

impl Default for Message {
    #[inline]
    fn default() -> Self {
        Self::new()
    }
}

impl Drop for Message {
    fn drop(&mut self) {
        self.unoptimize();
    }
}

/// The transfers of a C message, in order.
///
/// # Safety
///
/// `message` must be valid, and its list must not change, while the iterator is in use.
#[inline]
pub(crate) unsafe fn raw_transfers(
    message: *mut bindings::spi_message,
) -> impl Iterator<Item = *mut bindings::spi_transfer> {
    // SAFETY: The caller vouches for `message`.
    let head = unsafe { &raw mut (*message).transfers };
    let mut node = head;
    core::iter::from_fn(move || {
        // SAFETY: `node` is the head or a member of a list that does not change.
        let next = unsafe { (*node).next };
        if next == head {
            return None;
        }
        node = next;
        // SAFETY: Every member of this list is the `transfer_list` of a transfer.
        Some(unsafe { container_of!(node, bindings::spi_transfer, transfer_list) })
    })
}

/// Clears the error flags that a controller left, which would fail every later run of an
/// optimised message.
///
/// # Safety
///
/// `message` must be valid and the caller's alone, and its device must still be bound.
#[cold]
pub(crate) unsafe fn clear_errors(message: *mut bindings::spi_message) {
    // SAFETY: The caller owns the message, and only unbinding could change its list behind that.
    for transfer in unsafe { raw_transfers(message) } {
        // SAFETY: The transfer belongs to that message.
        unsafe { (*transfer).error = 0 };
    }
}
