// SPDX-License-Identifier: GPL-2.0

//! How a suite lists its tests.

use anyhow::Result;
use lab::{Boot, Flavour, Guest, Lab};

use crate::labs::Build;
use crate::{Outcome, unittest};

/// The function `plan` that each file in `suites/` exports.
pub type Plan = fn(&mut Suite);

type GuestTest = Box<dyn Fn(&mut Guest) -> Result<()> + Sync>;
type HostTest = Box<dyn Fn(&Lab) -> Result<()> + Sync>;
type HostGroup = Box<dyn Fn(&Lab, &str) -> Result<Vec<Outcome>> + Sync>;

/// The tests of one suite. A test fails by returning an error or by panicking.
pub struct Suite {
    name: &'static str,
    soak: bool,
    flavour: Flavour,
    pub(crate) jobs: Vec<Job>,
    pub(crate) is_long: bool,
    pub(crate) is_on_request: bool,
}

/// What one processor works through on its own.
pub(crate) enum Job {
    Host(String, Build, HostTest),
    HostGroup(String, Build, HostGroup),
    Session(Box<Session>),
}

/// Tests that run in order in one guest.
///
/// A test also fails if the kernel log shows a bug. After a failure, the rest get a fresh guest.
/// On the debug kernel, each guest ends with one more test, `nothing_leaked`.
pub struct Session {
    pub(crate) name: String,
    pub(crate) boot: Boot,
    pub(crate) leaks_on_purpose: bool,
    flavour: Flavour,
    steps: Vec<Step>,
}

pub(crate) enum Step {
    Test(String, GuestTest),
    /// A file, and the names of its tests if its text does not have them.
    Python(String, Option<Vec<String>>),
    Kunit(String),
}

impl Suite {
    pub(crate) fn new(name: &'static str, soak: bool, flavour: Flavour) -> Self {
        Self {
            name,
            soak,
            flavour,
            jobs: Vec::new(),
            is_long: false,
            is_on_request: false,
        }
    }

    /// Whether this is `make test SUITE=soak`, which has time for a suite's longer form. Guests
    /// then have `LAB_SOAK=1` in their environment.
    pub fn soak(&self) -> bool {
        self.soak
    }

    /// The kernel of the tests that do not choose their own.
    pub fn kernel(&self) -> Flavour {
        self.flavour
    }

    /// Starts this suite ahead of the others, so that it does not end up running alone.
    pub fn takes_long(&mut self) -> &mut Self {
        self.is_long = true;
        self
    }

    /// Leaves this suite out of a plain `make test`. It runs when it is named, and in the soak.
    /// The tests that are added after this call get the release kernel.
    pub fn on_request(&mut self) -> &mut Self {
        (self.is_on_request, self.flavour) = (true, Flavour::Release);
        self
    }

    /// Adds a test that gets no guest, though it may boot its own.
    pub fn host(
        &mut self,
        name: impl ToString,
        test: impl Fn(&Lab) -> Result<()> + Sync + 'static,
    ) {
        let (name, build) = (self.full_name(name), Build::for_host(self.flavour));
        self.jobs.push(Job::Host(name, build, Box::new(test)));
    }

    /// Adds tests that one function runs and reports, given the user's filter for their names.
    pub fn host_group(
        &mut self,
        name: impl ToString,
        tests: impl Fn(&Lab, &str) -> Result<Vec<Outcome>> + Sync + 'static,
    ) {
        let (name, build) = (self.full_name(name), Build::for_host(self.flavour));
        self.jobs.push(Job::HostGroup(name, build, Box::new(tests)));
    }

    /// Adds a guest, which boots if one of its tests is selected.
    pub fn boot(&mut self, name: impl ToString, boot: Boot) -> &mut Session {
        let name = self.full_name(name);
        let boot = match self.soak {
            true => boot.kernel_argument("LAB_SOAK=1"),
            false => boot,
        };
        self.jobs.push(Job::Session(Box::new(Session {
            name,
            boot,
            leaks_on_purpose: false,
            flavour: self.flavour,
            steps: Vec::new(),
        })));
        match self.jobs.last_mut() {
            Some(Job::Session(session)) => session,
            _ => unreachable!(),
        }
    }

    fn full_name(&self, name: impl ToString) -> String {
        format!("{}::{}", self.name, name.to_string())
    }
}

impl Job {
    pub(crate) fn build(&self) -> Build {
        match self {
            Self::Host(_, build, _) | Self::HostGroup(_, build, _) => *build,
            Self::Session(session) => Build::for_guest(&session.boot, session.flavour),
        }
    }

    pub(crate) fn suite(&self) -> &str {
        let name = match self {
            Self::Host(name, ..) | Self::HostGroup(name, ..) => name,
            Self::Session(session) => &session.name,
        };
        name.split("::").next().unwrap_or(name)
    }

    /// Whether `filter` may select one of its tests.
    pub(crate) fn is_wanted(&self, filter: &str) -> bool {
        match self {
            Self::Host(name, ..) => name.contains(filter),
            Self::HostGroup(..) => true,
            Self::Session(session) => session.wanted_steps(filter).next().is_some(),
        }
    }
}

impl Session {
    /// Boots this kernel, whichever the run has chosen: `Debug` for a test that needs its checks
    /// or its fault injection, `Release` for one that measures or is too long for the other.
    pub fn kernel(&mut self, flavour: Flavour) -> &mut Self {
        self.flavour = flavour;
        self
    }

    /// Leaves out `nothing_leaked`. A test that needs this must have the guest to itself, or it
    /// would hide the leaks of the others.
    pub fn leaks_on_purpose(&mut self) -> &mut Self {
        self.leaks_on_purpose = true;
        self
    }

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
        self.steps.push(Step::Python(file.into(), None));
        self
    }

    /// Like [`Self::python`], for a file that generates its tests, named `Class.method`.
    pub fn python_with(&mut self, file: &str, names: Vec<String>) -> &mut Self {
        self.steps.push(Step::Python(file.into(), Some(names)));
        self
    }

    /// Adds each KUnit test that runs when a module is loaded.
    pub fn kunit(&mut self, module: &str) -> &mut Self {
        self.steps.push(Step::Kunit(module.into()));
        self
    }

    /// The steps that `filter` may select, with their full names. The names of the tests in a
    /// file or a module are only known once it runs.
    pub(crate) fn wanted_steps(&self, filter: &str) -> impl Iterator<Item = (String, &Step)> {
        let steps = self.steps.iter();
        let steps = steps.map(|step| (format!("{}::{}", self.name, step.name()), step));
        steps.filter(move |(name, step)| {
            name.contains(filter)
                || match step {
                    Step::Test(..) => false,
                    Step::Python(_, Some(tests)) => {
                        (tests.iter()).any(|test| format!("{name}::{test}").contains(filter))
                    }
                    _ if filter.contains(&format!("{}::", step.name())) => true,
                    Step::Python(file, None) => unittest::may_have_test(file, filter),
                    Step::Kunit(_) => !filter.contains("::"),
                }
        })
    }
}

impl Step {
    pub(crate) fn name(&self) -> String {
        match self {
            Self::Test(name, _) | Self::Kunit(name) => name.clone(),
            Self::Python(file, _) => lab::host::stem(file.as_ref()),
        }
    }
}
