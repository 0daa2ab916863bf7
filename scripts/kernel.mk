# SPDX-License-Identifier: GPL-2.0
#
# For a Makefile that builds modules against the kernel in $(KDIR). It gives:
#
#   $(kernel-arguments)  make's arguments for that kernel, with its architecture and compiler
#   $(kernel-release)    what `uname -r` says there
#   check-kernel         a target that fails with a list of what is missing
#   complete-headers     a target that also makes the Rust metadata, if KDIR is Debian's headers

kernel-scripts := $(dir $(lastword $(MAKEFILE_LIST)))

# wildcard expands a tilde that the shell has left.
override KDIR := $(abspath $(or $(wildcard $(KDIR)),$(KDIR)))

from-config = $(shell sed -n 's/^$1$$/\1/p' '$(KDIR)/include/config/auto.conf' 2>/dev/null)
kernel-option = $(call from-config,CONFIG_$1=\(.*\))
kernel-release := $(shell cat '$(KDIR)/include/config/kernel.release' 2>/dev/null)

# Debian's headers lack the Rust metadata. The modules are then built against a copy that has it,
# which spi-rs installs beside its crates.
COMPLETED_HEADERS ?= $(kernel-scripts)../kernel
kernel-lacks-metadata := $(if $(wildcard $(KDIR)/rust/libkernel.rmeta),,$(wildcard $(KDIR)/.kernelvariables))
kernel-build := $(if $(kernel-lacks-metadata),$(abspath $(COMPLETED_HEADERS)),$(KDIR))

# What the user has not chosen is as it was when the kernel was built.
ARCH ?= $(call from-config,. Linux\/\([^ ]*\) .*)
ifeq ($(call kernel-option,CC_IS_CLANG)$(call kernel-option,LD_IS_LLD),yy)
LLVM ?= 1
kernel-cc := $(if $(filter %/,$(LLVM)),$(LLVM))clang$(filter -%,$(LLVM))
else ifeq ($(call kernel-option,CC_IS_CLANG),y)
kernel-cc := clang
else
kernel-prefix := $(call from-config,CONFIG_CC_VERSION_TEXT=\([^ ]*-\)gcc.*)
CROSS_COMPILE ?= $(if $(shell command -v '$(kernel-prefix)gcc'),$(kernel-prefix))
kernel-cc := $(CROSS_COMPILE)gcc
endif
ifeq ($(origin CC),command line)
kernel-cc := $(CC)
endif

kernel-arguments := -C '$(kernel-build)' $(if $(filter clang,$(kernel-cc)),CC=clang) \
	$(foreach name,ARCH LLVM CROSS_COMPILE,$(if $($(name)),$(name)='$($(name))'))
ifneq ($(kernel-lacks-metadata),)
# Those headers have neither the links that overlays find their includes through, nor Debian's key.
kernel-arguments += DTC_INCLUDE='$$(objtree)/dtc-include' CONFIG_MODULE_SIG_ALL=
endif

.PHONY: check-kernel complete-headers
check-kernel:
	@CC='$(kernel-cc)' '$(kernel-scripts)check-kernel' '$(KDIR)'

complete-headers: check-kernel
	@$(if $(kernel-lacks-metadata),'$(kernel-scripts)complete-headers' '$(KDIR)' '$(kernel-build)',:)
