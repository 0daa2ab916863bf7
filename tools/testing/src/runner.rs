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

use crate::labs::Labs;
use crate::report::{Outcome, Report};
use crate::suite::{Job, Plan, Session, Step, Suite};
use crate::{ktap, unittest};

/// Runs the tests.
#[derive(clap::Parser)]
pub struct Options {
    /// The suites to run, separated by commas. All by default. `soak` is no suite, but asks for
    /// their longer forms.
    #[arg(long, value_delimiter = ',')]
    suite: Vec<String>,
    /// Runs only the tests whose full names contain this.
    #[arg(long, default_value = "")]
    test: String,
    /// How many guests run at a time. One for each processor by default, up to four.
    #[arg(long)]
    jobs: Option<NonZeroUsize>,
    /// The kernel of the tests that do not choose one: release by default, debug in the soak.
    #[arg(long)]
    kernel: Option<Flavour>,
}

const SOAK: &str = "soak";

thread_local! {
    static LAST_PANIC: Cell<String> = const { Cell::new(String::new()) };
}

/// Runs the selected tests of `suites`, and returns whether all passed.
pub fn run(options: Options, suites: &[(&'static str, Plan)]) -> Result<bool> {
    let jobs = plan(&options, suites)?;
    let labs = Labs::prepare(jobs.iter().map(Job::build))?;
    let jobs = jobs.iter().map(|job| Ok((job, labs.get(job.build())?)));
    let jobs = jobs.collect::<Result<Vec<_>>>()?;

    host::progress("Running the tests");
    let runner = Runner {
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
                    while let Some((job, lab)) = next_job() {
                        runner.run_job(job, lab);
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

/// The jobs that may have a selected test, in the order in which they should start.
fn plan(options: &Options, suites: &[(&'static str, Plan)]) -> Result<Vec<Job>> {
    let (soak, chosen): (Vec<_>, Vec<_>) = options.suite.iter().partition(|name| *name == SOAK);
    let soak = !soak.is_empty();
    let flavour = options.kernel.unwrap_or(match soak {
        true => Flavour::Debug,
        false => Flavour::Release,
    });
    let names: Vec<_> = suites.iter().map(|(name, _)| *name).collect();
    for name in &chosen {
        ensure!(
            names.contains(&name.as_str()),
            "no suite {name}; there are: {}, and {SOAK}",
            names.join(", ")
        );
    }
    let mut jobs = Vec::new();
    for (name, plan) in suites {
        if chosen.is_empty() || chosen.iter().any(|chosen| chosen == name) {
            let mut suite = Suite::new(name, soak, flavour);
            plan(&mut suite);
            if suite.is_on_request && chosen.is_empty() && !soak {
                continue;
            }
            let place = if suite.is_long { 0 } else { jobs.len() };
            jobs.splice(place..place, suite.jobs);
        }
    }
    jobs.retain(|job| job.is_wanted(&options.test));
    Ok(jobs)
}

struct Runner<'a> {
    filter: &'a str,
    report: Report,
}

impl Runner<'_> {
    fn run_job(&self, job: &Job, lab: &Lab) {
        let start = Instant::now();
        match job {
            Job::Host(name, _, test) => self.report.add(timed(name, || test(lab))),
            Job::HostGroup(name, _, tests) => {
                let filter = if name.contains(self.filter) {
                    ""
                } else {
                    self.filter
                };
                self.report_group(name, caught(|| tests(lab, filter)));
            }
            Job::Session(session) => self.run_session(session, lab),
        }
        self.report.add_time(job.suite(), start.elapsed());
    }

    fn run_session(&self, session: &Session, lab: &Lab) {
        let mut steps = session.wanted_steps(self.filter);
        let mut running = None;
        while let Some((name, step)) = steps.next() {
            let mut guest = match running.take().map_or_else(|| boot(session, lab), Ok) {
                Ok(guest) => guest,
                Err(error) => {
                    self.report.add(Outcome::new(name, Err(error)));
                    for (name, _) in steps {
                        self.report
                            .add(Outcome::new(name, Err(anyhow!("no guest"))));
                    }
                    return;
                }
            };
            if self.run_step(&name, step, &mut guest) && guest.is_alive() {
                running = Some(guest);
            } else {
                guest.abandon();
            }
        }
        match running.filter(Guest::is_debug) {
            Some(guest) if session.leaks_on_purpose => guest.abandon(),
            Some(guest) => {
                let outcome = timed("nothing_leaked", || guest.finish());
                self.report_group(&session.name, Ok(vec![outcome]));
            }
            None => {}
        }
    }

    /// Returns whether all went well.
    fn run_step(&self, name: &str, step: &Step, guest: &mut Guest) -> bool {
        match step {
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
            Step::Python(file, _) => {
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

fn boot<'lab>(session: &Session, lab: &'lab Lab) -> Result<Guest<'lab>> {
    let mut guest = lab.boot(&session.boot)?;
    let checked = kernel_log::check(&guest.unchecked_kernel_log()?);
    match checked {
        Ok(()) => Ok(guest),
        Err(bug) => {
            guest.abandon();
            Err(bug)
        }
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
