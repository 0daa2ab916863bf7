// SPDX-License-Identifier: GPL-2.0

//! A chip on an SPI bus.

use crate::{Delay, Lanes, Mode, Settings};
use core::{marker::PhantomData, mem::offset_of, ptr::NonNull};
use kernel::{
    device::{self, Bound, DeviceContext},
    prelude::*,
    sync::aref::AlwaysRefCounted,
    types::Opaque,
};

/// A chip on an SPI bus, or the handler of a target controller: a `struct spi_device`.
///
/// This type only describes the device. Transfers go through a [`Handle`](crate::Handle).
///
/// # Invariants
///
/// It wraps a device made by `spi_alloc_device`, which holds a reference to its controller. The
/// controller's structure therefore outlives it, although the controller's driver need not.
#[repr(transparent)]
pub struct Device<Ctx: DeviceContext = device::Normal>(
    Opaque<bindings::spi_device>,
    PhantomData<Ctx>,
);

/// The kernel's controller drivers that time the chip select with no `set_cs_timing` to show it.
const DRIVERS_THAT_TIME_CS: [&CStr; 2] = [c"amlogic-spisg", c"spi_virtio"];

/// The kernel's controller drivers that map a buffer themselves, as if it were linear memory.
const DRIVERS_FOR_LINEAR_MEMORY: [&CStr; 12] = [
    c"atmel_spi",
    c"au1550-spi",
    c"ep93xx-spi",
    c"fsl_spi",
    c"meson-spicc",
    c"mpc8xxx_spi",
    c"mtk-spi-slave",
    c"spi-ch341",
    c"spi_virtio",
    c"ssp-pl022",
    c"sunplus,sp7021-spi-controller",
    c"tegra-qspi",
];

/// Reads a setting as `READ_ONCE` would, since C drivers change settings with no lock held.
macro_rules! read_setting {
    ($device:expr, $field:ident) => {{
        let raw = $device.as_raw();
        // SAFETY: The device is valid by its invariant, and the field consists of integers.
        unsafe { (&raw const (*raw).$field).read_volatile() }
    }};
}

impl<Ctx: DeviceContext> Device<Ctx> {
    /// # Safety
    ///
    /// For all of `'a`, `raw` must be a valid SPI device in the state that `Ctx` describes.
    #[inline]
    pub(crate) unsafe fn from_raw<'a>(raw: *mut bindings::spi_device) -> &'a Self {
        // SAFETY: `Self` is a transparent wrapper, and the caller vouches for the rest.
        unsafe { &*raw.cast() }
    }

    #[inline]
    pub(crate) fn as_raw(&self) -> *mut bindings::spi_device {
        self.0.get()
    }

    #[inline]
    pub(crate) fn raw_controller(&self) -> *mut bindings::spi_controller {
        // SAFETY: The device is valid, and `controller` never changes after allocation.
        unsafe { (*self.as_raw()).controller }
    }

    /// The number of the bus: B in `spiB.C`.
    #[inline]
    pub fn bus_number(&self) -> u16 {
        // SAFETY: The controller outlives the device, and got its number before it got devices.
        unsafe { (*self.raw_controller()).bus_num as u16 }
    }

    /// The number of the chip select: C in `spiB.C`.
    #[inline]
    pub fn chip_select(&self) -> u8 {
        // SAFETY: The device is valid, and its chip select is fixed before it is added.
        unsafe { (*self.as_raw()).chip_select[0] }
    }

    /// Whether the core drives this device's chip select through a GPIO.
    #[inline]
    pub fn has_gpio_chip_select(&self) -> bool {
        // SAFETY: The device is valid. The pointer is only compared.
        !unsafe { (&raw const (*self.as_raw()).cs_gpiod[0]).read_volatile() }.is_null()
    }

    /// Whether the controller is a target, so that the far end supplies the clock.
    #[inline]
    pub fn is_on_target(&self) -> bool {
        // SAFETY: The controller outlives the device. Both members of the union are the same
        // `bool`, which is written once, at allocation.
        unsafe { *(*self.raw_controller()).__bindgen_anon_1.target }
    }

    /// Whether the device is on its bus: it has been added, and not yet removed. Does not sleep.
    pub fn is_registered(&self) -> bool {
        // SAFETY: The device is valid, and this only reads one of its flags.
        unsafe { bindings::device_is_registered(&raw mut (*self.as_raw()).dev) != 0 }
    }

    /// The lanes on which the host sends.
    pub fn tx_lanes(&self) -> Lanes {
        Lanes::new(
            read_setting!(self, num_tx_lanes),
            read_setting!(self, tx_lane_map),
        )
    }

    /// The lanes on which the host receives.
    pub fn rx_lanes(&self) -> Lanes {
        Lanes::new(
            read_setting!(self, num_rx_lanes),
            read_setting!(self, rx_lane_map),
        )
    }

    /// Whether a controller driver in C takes [timestamps](crate::Transfer::timestamp) itself. It
    /// may keep interrupts off up to the word in question, so user space must not choose that.
    pub fn has_timestamps_from_c_driver(&self) -> bool {
        // SAFETY: The controller outlives the device, and this is fixed before it has devices.
        self.has_c_controller() && unsafe { (*self.raw_controller()).ptp_sts_supported }
    }

    pub(crate) fn has_c_controller(&self) -> bool {
        let ours: unsafe extern "C" fn(_) = crate::offload::provider::Instance::put;
        // SAFETY: The controller outlives the device, and this is fixed before it has devices.
        let theirs = unsafe { (*self.raw_controller()).put_offload };
        !theirs.is_some_and(|theirs| core::ptr::fn_addr_eq(theirs, ours))
    }

    /// Whether another chip select of the bus leads to the kernel's `spi-mux`.
    pub(crate) fn is_beside_a_mux(&self) -> bool {
        /// # Safety
        ///
        /// `child` must be a valid device.
        unsafe extern "C" fn is_mux(child: *mut bindings::device, _: *mut c_void) -> c_int {
            // SAFETY: The device is valid, and one on the SPI bus is the `dev` of an SPI device.
            let is_mux = unsafe {
                (*child).bus == &raw const bindings::spi_bus_type && {
                    let child = kernel::container_of!(child, bindings::spi_device, dev);
                    Device::<device::Normal>::from_raw(child).modalias() == c"spi-mux"
                }
            };
            is_mux.into()
        }
        // SAFETY: The controller's device is valid, and the core holds each child that it passes.
        unsafe {
            let controller = &raw mut (*self.raw_controller()).dev;
            bindings::device_for_each_child(controller, core::ptr::null_mut(), Some(is_mux)) != 0
        }
    }

    /// The device whose controller runs our messages: this one, or that of the outermost `spi-mux`.
    ///
    /// # Safety
    ///
    /// The device must be bound.
    unsafe fn through_muxes(&self) -> &Device {
        let mut raw = self.as_raw();
        // SAFETY: The controller of a bound device is registered, so its parent is valid and bound.
        // A device on the SPI bus is the `dev` of an SPI device.
        unsafe {
            loop {
                let controller = (*raw).controller;
                let parent = (*controller).dev.parent;
                if !(*controller).defer_optimize_message
                    || parent.is_null()
                    || (*parent).bus != &raw const bindings::spi_bus_type
                {
                    return Device::from_raw(raw);
                }
                raw = kernel::container_of!(parent, bindings::spi_device, dev);
            }
        }
    }

    /// Whether the controller is known to mistake memory from `vmalloc`. No flag says so.
    ///
    /// # Safety
    ///
    /// The device must be bound.
    pub(crate) unsafe fn needs_linear_memory(&self) -> bool {
        // SAFETY: The caller vouches for the device, and a mux with a bound device is bound.
        unsafe { (self.through_muxes()).has_driver_among(&DRIVERS_FOR_LINEAR_MEMORY) }
    }

    /// Whether the controller's driver is in C and has one of these names.
    ///
    /// # Safety
    ///
    /// The device must be bound.
    unsafe fn has_driver_among(&self, names: &[&CStr]) -> bool {
        // SAFETY: The controller of a bound device is registered, so its parent is valid and keeps
        // its driver, whose name is a C string.
        unsafe {
            let parent = (*self.raw_controller()).dev.parent;
            self.has_c_controller()
                && !parent.is_null()
                && names.contains(&CStr::from_char_ptr(bindings::dev_driver_string(parent)))
        }
    }

    /// The rate to which the core lowers that of a transfer.
    ///
    /// # Safety
    ///
    /// The device must be bound.
    pub(crate) unsafe fn highest_speed_hz(&self) -> u32 {
        // SAFETY: The caller vouches for the device, whose controller outlives it.
        match unsafe { (*self.through_muxes().raw_controller()).max_speed_hz } {
            0 => u32::MAX,
            speed_hz => speed_hz,
        }
    }

    /// Whether the core deselects the chip after each word.
    fn emulates_cs_word(&self) -> bool {
        // SAFETY: The controller outlives the device, and this is fixed before it has devices.
        let modes = Mode::from_bits(unsafe { (*self.raw_controller()).mode_bits });
        let is_native = modes.contains(Mode::CS_WORD) && !self.has_gpio_chip_select();
        self.mode().contains(Mode::CS_WORD) && !is_native
    }

    /// Whether an empty transfer is sure to be just its delay. A driver that runs whole messages
    /// itself may skip it or ignore its `cs_off`. One in C that has no `set_cs` may select the chip
    /// by a transfer's place in its message.
    pub(crate) fn takes_pauses(&self) -> bool {
        // SAFETY: The controller outlives the device, and these are fixed before it has devices.
        let (core_runs_messages, has_set_cs) = unsafe {
            let controller = self.raw_controller();
            let has_set_cs = (*controller).set_cs.is_some();
            ((*controller).transfer_one.is_some(), has_set_cs)
        };
        let core_selects = has_set_cs || self.has_gpio_chip_select() || !self.has_c_controller();
        core_runs_messages && core_selects && !self.emulates_cs_word()
    }

    /// Whether the hardware times the chip select, so that its driver accepts or refuses a setting.
    ///
    /// # Safety
    ///
    /// The device must be bound.
    pub(crate) unsafe fn controller_times_cs(&self) -> bool {
        // SAFETY: The controller outlives the device, and this is fixed before it has devices.
        let has_callback = unsafe { (*self.raw_controller()).set_cs_timing }.is_some();
        // SAFETY: The caller vouches for the device.
        let is_known = || unsafe { self.has_driver_among(&DRIVERS_THAT_TIME_CS) };
        (has_callback || is_known()) && !self.has_gpio_chip_select()
    }

    #[inline]
    fn raw_cs_timing(&self) -> [bindings::spi_delay; 3] {
        [
            read_setting!(self, cs_setup),
            read_setting!(self, cs_hold),
            read_setting!(self, cs_inactive),
        ]
    }

    /// A quick test that is true if [`skipped_cs_timing`](Self::skipped_cs_timing) has any delay.
    #[inline]
    pub(crate) fn may_skip_cs_timing(&self) -> bool {
        let [setup, hold, inactive] = self.raw_cs_timing();
        u32::from(setup.unit | hold.unit | inactive.unit) & bindings::SPI_DELAY_UNIT_SCK != 0
    }

    /// Those of the setup, hold and inactive delays that neither core nor controller carries out.
    ///
    /// # Safety
    ///
    /// The device must be bound.
    pub(crate) unsafe fn skipped_cs_timing(&self) -> [Delay; 3] {
        // SAFETY: The caller vouches for the device.
        let is_timed = unsafe { self.controller_times_cs() };
        self.raw_cs_timing().map(Delay::from_raw).map(|delay| {
            // A target has no say in its chip select.
            if delay.counts_cycles() && !is_timed && !self.is_on_target() {
                delay
            } else {
                Delay::ZERO
            }
        })
    }

    /// The length of the pieces into which the core splits transfers.
    ///
    /// # Safety
    ///
    /// The device must be bound.
    pub(crate) unsafe fn longest_piece(&self, word_bytes: usize) -> usize {
        match self.emulates_cs_word() {
            true => word_bytes,
            // SAFETY: The device is bound, so the controller's callbacks are there.
            false => unsafe { bindings::spi_max_transfer_size(self.as_raw()) }.max(1),
        }
    }

    /// Whether the core allocates a buffer in place of one that this transfer lacks.
    pub(crate) fn needs_filler(&self, transfer: &crate::Transfer) -> bool {
        // SAFETY: The controller outlives the device, and this is fixed before it has devices.
        let flags = unsafe { (*self.raw_controller()).flags };
        let lacks_tx = flags & bindings::SPI_CONTROLLER_MUST_TX != 0 && !transfer.transmits;
        let lacks_rx = flags & bindings::SPI_CONTROLLER_MUST_RX != 0 && !transfer.receives;
        (lacks_tx || lacks_rx) && !self.mode().contains(Mode::THREE_WIRE)
    }

    pub(crate) fn has_multi_lane_controller(&self) -> bool {
        // SAFETY: The controller outlives the device, and this is fixed before it has devices.
        unsafe { (*self.raw_controller()).num_data_lanes > 1 }
    }

    /// The SPI name of the device: see [`DeviceId`](crate::DeviceId).
    pub fn modalias(&self) -> &CStr {
        // SAFETY: The device is valid, and `modalias` is fixed before it is added.
        let bytes = unsafe { &(*self.as_raw()).modalias };
        CStr::from_bytes_until_nul(bytes).unwrap_or_default()
    }

    /// The current mode.
    #[inline]
    pub fn mode(&self) -> Mode {
        Mode::from_bits(read_setting!(self, mode))
    }

    /// The current settings.
    #[inline]
    pub fn settings(&self) -> Settings {
        Settings {
            mode: self.mode(),
            max_speed_hz: read_setting!(self, max_speed_hz),
            bits_per_word: read_setting!(self, bits_per_word),
            word_delay: Delay::from_raw(read_setting!(self, word_delay)),
            cs_setup: Delay::from_raw(read_setting!(self, cs_setup)),
            cs_hold: Delay::from_raw(read_setting!(self, cs_hold)),
            cs_inactive: Delay::from_raw(read_setting!(self, cs_inactive)),
        }
    }

    /// Stores settings without telling the controller.
    ///
    /// # Safety
    ///
    /// The caller must act for the device's protocol driver and hold the bus, so that there is no
    /// other writer and no synchronous message.
    pub(crate) unsafe fn store_settings(&self, settings: &Settings) {
        let raw = self.as_raw();
        // The core divides by the word size, so it must never see a zero.
        let bits_per_word = match settings.bits_per_word {
            0 => 8,
            bits => bits,
        };
        // SAFETY: The device is valid, the caller is the only writer, and readers in other
        // threads expect these integers to change under them.
        unsafe {
            (&raw mut (*raw).mode).write_volatile(settings.mode.bits());
            (&raw mut (*raw).max_speed_hz).write_volatile(settings.max_speed_hz);
            (&raw mut (*raw).bits_per_word).write_volatile(bits_per_word);
            (&raw mut (*raw).word_delay).write_volatile(settings.word_delay.to_raw());
            (&raw mut (*raw).cs_setup).write_volatile(settings.cs_setup.to_raw());
            (&raw mut (*raw).cs_hold).write_volatile(settings.cs_hold.to_raw());
            (&raw mut (*raw).cs_inactive).write_volatile(settings.cs_inactive.to_raw());
        }
    }
}

impl Device<Bound> {
    /// The interrupt that firmware lists for this device.
    pub fn irq(&self) -> Option<ext::irq::Source<'_>> {
        // SAFETY: The device is valid. The core sets `irq` before probe and then leaves it alone.
        let irq = unsafe { (*self.as_raw()).irq };
        let number = u32::try_from(irq).ok().filter(|&irq| irq != 0)?;
        // SAFETY: The core found this interrupt for the device, which is bound.
        Some(unsafe { ext::irq::Source::new(self.as_ref(), number) })
    }
}

impl<Ctx: DeviceContext> AsRef<device::Device<Ctx>> for Device<Ctx> {
    #[inline]
    fn as_ref(&self) -> &device::Device<Ctx> {
        // SAFETY: `dev` is embedded in a valid SPI device, and is in the same state.
        unsafe { device::Device::from_raw(&raw mut (*self.as_raw()).dev) }
    }
}

// SAFETY: `Device` is a transparent wrapper of `spi_device`, and this is where its `dev` lies.
unsafe impl<Ctx: DeviceContext> device::AsBusDevice<Ctx> for Device<Ctx> {
    const OFFSET: usize = offset_of!(bindings::spi_device, dev);
}

// SAFETY: `Device` is a transparent wrapper of a type that does not depend on the context.
kernel::impl_device_context_deref!(unsafe { Device });
kernel::impl_device_context_into_aref!(Device);

// SAFETY: The reference count of the embedded device keeps the whole SPI device alive.
unsafe impl AlwaysRefCounted for Device {
    #[inline]
    fn inc_ref(&self) {
        // SAFETY: `self` proves that the count is not zero.
        unsafe { bindings::get_device(&raw mut (*self.as_raw()).dev) };
    }

    #[inline]
    unsafe fn dec_ref(this: NonNull<Self>) {
        let raw = this.cast::<bindings::spi_device>().as_ptr();
        // SAFETY: The caller owns the reference that this gives up.
        unsafe { bindings::put_device(&raw mut (*raw).dev) };
    }
}

// SAFETY: Any thread may release a device.
unsafe impl Send for Device {}
// SAFETY: The methods read only constant fields, or settings with volatile loads.
unsafe impl Sync for Device {}
// SAFETY: As above; `irq` is constant while the device is bound.
unsafe impl Sync for Device<Bound> {}
