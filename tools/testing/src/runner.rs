// SPDX-License-Identifier: GPL-2.0

//! Selects tests and runs them.

use std::cell::Cell;
use std::num::NonZeroUsize;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Mutex;
use std::thread;
use std::time::Instant;

use anyhow::{Result, anyhow, ensure};
use lab::{Flavour, Guest, Lab, host, kernel_log};

use crate::report::{Outcome, Report};
use crate::suite::{Job, Plan, Session, Step, Suite};
use crate::{ktap, unittest};

/// Runs the tests.
#[derive(clap::Parser)]
pub struct Options {
    /// The suites to run, separated by commas. All by default.
    #[arg(long, value_delimiter = ',')]
    suite: Vec<String>,
    /// Runs only the tests whose full names contain this.
    #[arg(long, default_value = "")]
    test: String,
    /// How many guests run at a time. One for each processor by default, up to four.
    #[arg(long)]
    jobs: Option<NonZeroUsize>,
    #[arg(long, default_value = "release")]
    kernel: Flavour,
}

thread_local! {
    static LAST_PANIC: Cell<String> = const { Cell::new(String::new()) };
}

/// Runs the selected tests of `suites`, and returns whether all passed.
pub fn run(options: Options, suites: &[(&'static str, Plan)]) -> Result<bool> {
    let names: Vec<_> = suites.iter().map(|(name, _)| *name).collect();
    for name in &options.suite {
        ensure!(
            names.contains(&&**name),
            "no suite {name}; there are: {}",
            names.join(", ")
        );
    }
    let mut jobs = Vec::new();
    for (name, plan) in suites {
        if options.suite.is_empty() || options.suite.iter().any(|chosen| chosen == name) {
            let mut suite = Suite::new(name);
            plan(&mut suite);
            let place = if suite.is_long { 0 } else { jobs.len() };
            jobs.splice(place..place, suite.jobs);
        }
    }

    let lab = Lab::prepare(options.kernel)?;
    host::progress("Running the tests");
    let runner = Runner {
        lab: &lab,
        filter: &options.test,
        report: Report::default(),
    };
    let default_hook = panic::take_hook();
    panic::set_hook(Box::new(move |info| match thread::current().name() {
        Some("test") => LAST_PANIC.set(info.to_string()),
        _ => default_hook(info),
    }));
    let queue = Mutex::new(jobs.iter());
    let next_job = || queue.lock().unwrap().next();
    thread::scope(|scope| {
        for _ in 0..options.jobs.map_or(host::cpus().min(4), usize::from) {
            thread::Builder::new()
                .name("test".into())
                .spawn_scoped(scope, || {
                    while let Some(job) = next_job() {
                        runner.run_job(job);
                    }
                })?;
        }
        anyhow::Ok(())
    })?;

    let (passed, failed) = runner.report.finish();
    ensure!(
        passed + failed > 0,
        "no test has {:?} in its name",
        options.test
    );
    Ok(failed == 0)
}

struct Runner<'a> {
    lab: &'a Lab,
    filter: &'a str,
    report: Report,
}

impl Runner<'_> {
    fn run_job(&self, job: &Job) {
        match job {
            Job::Host(name, test) if name.contains(self.filter) => {
                self.report.add(timed(name, || test(self.lab)));
            }
            Job::Host(..) => {}
            Job::HostGroup(name, tests) => {
                let filter = if name.contains(self.filter) {
                    ""
                } else {
                    self.filter
                };
                self.report_group(name, caught(|| tests(self.lab, filter)));
            }
            Job::Session(session) => self.run_session(session),
        }
    }

    fn run_session(&self, session: &Session) {
        let name_of = |step: &Step| format!("{}::{}", session.name, step.name());
        let mut steps = session
            .steps
            .iter()
            .filter(|step| self.may_select(&name_of(step), step));
        let mut running = None;
        while let Some(step) = steps.next() {
            let mut guest = match running.take().map_or_else(|| self.boot(session), Ok) {
                Ok(guest) => guest,
                Err(error) => {
                    self.report.add(Outcome::new(name_of(step), Err(error)));
                    for step in steps {
                        self.report
                            .add(Outcome::new(name_of(step), Err(anyhow!("no guest"))));
                    }
                    return;
                }
            };
            if self.run_step(&name_of(step), step, &mut guest) && guest.is_alive() {
                running = Some(guest);
            }
        }
    }

    fn boot(&self, session: &Session) -> Result<Guest<'_>> {
        let mut guest = self.lab.boot(&session.boot)?;
        kernel_log::check(&guest.unchecked_kernel_log()?)?;
        Ok(guest)
    }

    /// The names of the tests in a file or a module are only known once it runs.
    fn may_select(&self, name: &str, step: &Step) -> bool {
        name.contains(self.filter)
            || self.filter.contains(&format!("{}::", step.name()))
            || match step {
                Step::Test(..) => false,
                Step::Python(file) => unittest::may_have_test(file, self.filter),
                Step::Kunit(_) => true,
            }
    }

    /// Returns whether all went well.
    fn run_step(&self, name: &str, step: &Step, guest: &mut Guest) -> bool {
        match step {
            Step::Test(..) if !name.contains(self.filter) => true,
            Step::Test(_, test) => {
                let mut outcome = timed(name, || test(guest));
                match guest.unchecked_kernel_log() {
                    Ok(log) => outcome.also(check_or_quote(&log, outcome.failure.is_some())),
                    Err(error) => outcome.also(Err(error)),
                }
                let passed = outcome.failure.is_none();
                self.report.add(outcome);
                passed
            }
            Step::Python(file) => {
                self.report_group(name, unittest::run(guest, file, name, self.filter))
            }
            Step::Kunit(module) => self.report_group(name, ktap::run(guest, module)),
        }
    }

    /// Reports the selected tests and every failure, and returns whether there was none.
    fn report_group(&self, group: &str, outcomes: Result<Vec<Outcome>>) -> bool {
        let outcomes = match outcomes {
            Ok(outcomes) if outcomes.is_empty() && group.contains(self.filter) => {
                vec![Outcome::new("*", Err(anyhow!("no test ran")))]
            }
            Ok(outcomes) => outcomes,
            Err(error) => vec![Outcome::new("*", Err(error))],
        };
        let passed = outcomes.iter().all(|outcome| outcome.failure.is_none());
        for mut outcome in outcomes {
            outcome.name = format!("{group}::{}", outcome.name);
            if outcome.name.contains(self.filter) || outcome.failure.is_some() {
                self.report.add(outcome);
            }
        }
        passed
    }
}

/// Checks a test's part of the kernel log. If the test failed, its end may tell why.
pub fn check_or_quote(log: &str, failed: bool) -> Result<()> {
    kernel_log::check(log)?;
    ensure!(
        !failed || log.trim().is_empty(),
        "kernel log:\n{}",
        kernel_log::tail(log, 15)
    );
    Ok(())
}

fn timed(name: &str, test: impl FnOnce() -> Result<()>) -> Outcome {
    let start = Instant::now();
    let outcome = Outcome::new(name, caught(test));
    Outcome {
        time: Some(start.elapsed()),
        ..outcome
    }
}

fn caught<T>(test: impl FnOnce() -> Result<T>) -> Result<T> {
    panic::catch_unwind(AssertUnwindSafe(test)).unwrap_or_else(|_| Err(anyhow!(LAST_PANIC.take())))
}
