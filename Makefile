# SPDX-License-Identifier: GPL-2.0

define help
make demo                      Set up, build, boot an emulated Raspberry Pi and write a flash chip
make test                      Run the tests: [SUITE=name] [TEST=filter] [JOBS=n] [KERNEL=debug]
make lint                      Run the static checks: [CHECK=name]
make check-kernels             Compile all kernel code against each release that Debian offers
make bench                     Measure our stack beside the kernel's: [BOARD=name] [QUICK=1] [OUT=file]
make vm                        Open a shell in an emulated board:
                                 [BOARD=raspi3b|imx8mp-evk|virt|mcimx6ul-evk]
                                 [STACK=rust|c|none] [SPIDEV=rust|c|none] [KERNEL=release|debug|debian]
                                 [DRIVER=dir] [ICOUNT=1] [SHARE=dir] [RUN='command']
make doc                       Build the manual and the crates' rustdoc, as HTML
make deb                       Build the DKMS and spictl packages: [DEB_ARCH=arm64|armhf|amd64]
make KDIR=dir                  Check your own kernel, and build the modules with your own toolchain
make modules_install KDIR=dir  Install them
make clean                     Remove ./build

Documentation/lab.rst and Documentation/install.rst have the details.
endef

checkout := $(patsubst %/,%,$(dir $(abspath $(lastword $(MAKEFILE_LIST)))))

# The guest's shell gets RUN as it was typed, dollar signs included.
override RUN := $(value RUN)
export RUN

# $(call option,flag,VARIABLE): the flag with the variable's value, if it has one.
option = $(if $($2),--$1="$$$2")

# $(call switch,flag,VARIABLE): the flag, if the variable is set and not 0.
switch = $(if $(filter-out 0,$($2)),--$1)

# $(call tool,package): runs a package of the Cargo workspace in the build root.
tool = test -d '$(checkout)/build/cargo' || echo '==> Setting up the lab' >&2; \
	'$(checkout)/tools/lab/enter' cargo run -q --manifest-path '$(checkout)/tools/Cargo.toml' -p $1 --

# Where the modules for KDIR are built.
MO ?= $(checkout)/build/kdir

# Where Debian's headers get their Rust metadata.
COMPLETED_HEADERS ?= $(checkout)/build/headers/$(kernel-release)

ifneq ($(KDIR),)
include $(checkout)/scripts/kernel.mk
else ifneq ($(filter check-kernel modules modules_install,$(MAKECMDGOALS)),)
$(error Name the kernel's build directory: make $(MAKECMDGOALS) KDIR=dir)
endif

output := $(abspath $(MO))
destination := $(abspath $(INSTALL_MOD_PATH))
crates := $(destination)/lib/modules/$(kernel-release)/spi-rs
kbuild = $(kernel-arguments) M='$(checkout)' MO='$(output)'

.DEFAULT_GOAL := $(if $(KDIR),modules,help)
.PHONY: help demo test lint check-kernels vm bench doc deb modules modules_install clean

help:
	@:$(info $(help))

demo:
	@$(call tool,lab) demo $(call option,board,BOARD) $(call option,kernel,KERNEL)

test:
	@$(call tool,testing) $(call option,suite,SUITE) $(call option,test,TEST) \
		$(call option,jobs,JOBS) $(call option,kernel,KERNEL)

lint:
	@$(call tool,lab) lint $(call option,check,CHECK)

check-kernels:
	@$(call tool,lab) check-kernels

vm:
	@$(call tool,lab) vm $(call option,board,BOARD) $(call option,kernel,KERNEL) \
		$(call option,stack,STACK) $(call option,spidev,SPIDEV) $(call option,share,SHARE) \
		$(call option,driver,DRIVER) $(call option,run,RUN) $(call switch,icount,ICOUNT)

bench:
	@$(call tool,lab) bench $(call option,board,BOARD) $(call option,kernel,KERNEL) \
		$(call option,out,OUT) $(call switch,quick,QUICK)

doc:
	@$(call tool,lab) doc

deb:
	@$(call tool,lab) deb $(call option,arch,DEB_ARCH)

modules: complete-headers
	$(MAKE) $(kbuild) modules || { '$(checkout)/scripts/explain-failure' '$(KDIR)' >&2; exit 1; }
	@'$(checkout)/scripts/list-modules' --left-out '$(KDIR)'

# The kernel's own rule skips depmod where there is no System.map, as in a package of headers.
modules_install:
	@grep -qsF 'vermagic=$(kernel-release) ' '$(output)/rust/spi_rs.ko' || \
		{ echo 'The modules are not built for this kernel. First run: make KDIR=$(KDIR)' >&2; exit 1; }
	$(MAKE) $(kbuild) INSTALL_MOD_PATH='$(destination)' cmd_depmod=: modules_install
	'$(checkout)/scripts/install-crates' '$(output)' '$(crates)'
	$(if $(kernel-lacks-metadata),cp -R '$(kernel-build)' '$(crates)/kernel')
	@# Only the file of spi-rs 0.1 has this rule switched on.
	@! grep -qs '^softdep spi_bcm2835 ' '$(destination)/lib/modprobe.d/spi-rs-drivers.conf' || \
		'$(checkout)/scripts/keep-drivers' '$(destination)'
	install -D -m 644 -t '$(destination)/lib/modprobe.d' '$(checkout)/packaging/spi-rs-drivers.conf'
	'$(checkout)/scripts/rank-modules' '$(KDIR)' >'$(destination)/lib/modprobe.d/spi-rs-$(kernel-release).conf'
	install -D -m 755 -t '$(destination)/lib/spi-rs' '$(checkout)/packaging/load-spidev'
	find '$(output)/dts' -name '*.dtbo' -exec install -D -m 644 -t '$(destination)/lib/firmware/spi-rs' {} +
	PATH="$$PATH:/sbin" depmod -b '$(destination)/' '$(kernel-release)'

clean:
	rm -rf '$(checkout)/build'
