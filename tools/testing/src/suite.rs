// SPDX-License-Identifier: GPL-2.0

//! How a suite lists its tests.

use anyhow::Result;
use lab::{Boot, Guest, Lab};

use crate::Outcome;

/// The function `plan` that each file in `suites/` exports.
pub type Plan = fn(&mut Suite);

type GuestTest = Box<dyn Fn(&mut Guest) -> Result<()> + Sync>;
type HostTest = Box<dyn Fn(&Lab) -> Result<()> + Sync>;
type HostGroup = Box<dyn Fn(&Lab, &str) -> Result<Vec<Outcome>> + Sync>;

/// The tests of one suite. A test fails by returning an error or by panicking.
pub struct Suite {
    name: &'static str,
    pub(crate) jobs: Vec<Job>,
    pub(crate) is_long: bool,
}

/// What one processor works through on its own.
pub(crate) enum Job {
    Host(String, HostTest),
    HostGroup(String, HostGroup),
    Session(Session),
}

/// Tests that run in order in one guest.
///
/// A test also fails if the kernel log shows a bug. After a failure, the rest get a fresh guest.
pub struct Session {
    pub(crate) name: String,
    pub(crate) boot: Boot,
    pub(crate) steps: Vec<Step>,
}

pub(crate) enum Step {
    Test(String, GuestTest),
    Python(String),
    Kunit(String),
}

impl Suite {
    pub(crate) fn new(name: &'static str) -> Self {
        Self {
            name,
            jobs: Vec::new(),
            is_long: false,
        }
    }

    /// Starts this suite ahead of the others, so that it does not end up running alone.
    pub fn takes_long(&mut self) -> &mut Self {
        self.is_long = true;
        self
    }

    /// Adds a test that gets no guest, though it may boot its own.
    pub fn host(
        &mut self,
        name: impl ToString,
        test: impl Fn(&Lab) -> Result<()> + Sync + 'static,
    ) {
        self.jobs
            .push(Job::Host(self.full_name(name), Box::new(test)));
    }

    /// Adds tests that one function runs and reports, given the user's filter for their names.
    pub fn host_group(
        &mut self,
        name: impl ToString,
        tests: impl Fn(&Lab, &str) -> Result<Vec<Outcome>> + Sync + 'static,
    ) {
        self.jobs
            .push(Job::HostGroup(self.full_name(name), Box::new(tests)));
    }

    /// Adds a guest, which boots if one of its tests is selected.
    pub fn boot(&mut self, name: impl ToString, boot: Boot) -> &mut Session {
        let name = self.full_name(name);
        self.jobs.push(Job::Session(Session {
            name,
            boot,
            steps: Vec::new(),
        }));
        match self.jobs.last_mut() {
            Some(Job::Session(session)) => session,
            _ => unreachable!(),
        }
    }

    fn full_name(&self, name: impl ToString) -> String {
        format!("{}::{}", self.name, name.to_string())
    }
}

impl Session {
    /// Adds a test.
    pub fn test(
        &mut self,
        name: impl ToString,
        test: impl Fn(&mut Guest) -> Result<()> + Sync + 'static,
    ) -> &mut Self {
        self.steps
            .push(Step::Test(name.to_string(), Box::new(test)));
        self
    }

    /// Adds each test of a `unittest` file, named from `tools/testing/guest/`.
    pub fn python(&mut self, file: &str) -> &mut Self {
        self.steps.push(Step::Python(file.into()));
        self
    }

    /// Adds each KUnit test that runs when a module is loaded.
    pub fn kunit(&mut self, module: &str) -> &mut Self {
        self.steps.push(Step::Kunit(module.into()));
        self
    }
}

impl Step {
    pub(crate) fn name(&self) -> String {
        match self {
            Self::Test(name, _) | Self::Kunit(name) => name.clone(),
            Self::Python(file) => lab::host::stem(file.as_ref()),
        }
    }
}
