// SPDX-License-Identifier: GPL-2.0

//! Wake-up sources.
