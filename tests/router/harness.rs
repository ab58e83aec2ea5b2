//! Runs the tests. Unlike the built-in harness, it can report a test as ignored after it has begun.
//!
//! It takes the built-in harness's options, but never captures what a test prints.

use std::panic::resume_unwind;
use std::process::ExitCode;

use clap::{Arg, ArgAction, CommandFactory, FromArgMatches};
use libtest_mimic::{Arguments, Completion, Failed, Trial};

pub struct Test {
    /// With the crate's name in front.
    pub path: &'static str,
    /// The reason in its `#[ignore]`.
    pub ignored: Option<&'static str>,
    pub run: fn(),
}

inventory::collect!(Test);

/// What `#[test]` expands to.
macro_rules! register {
    ($(#[doc = $doc:literal])* $(#[ignore = $why:literal])? fn $name:ident() $body:block) => {
        $(#[doc = $doc])*
        fn $name() $body

        inventory::submit!(crate::harness::Test {
            path: concat!(module_path!(), "::", stringify!($name)),
            ignored: [$(Some($why),)? None][0],
            run: $name,
        });
    };
}
pub(crate) use register;

/// What a test lacks.
struct Skip(String);

/// Ends the test as ignored, or fails it if `CAIRN_NO_SKIP` is set. Call it on the test's thread.
pub fn skip(lacking: &str) -> ! {
    assert!(std::env::var_os("CAIRN_NO_SKIP").is_none(), "this test needs {lacking}");
    skip_even_in_ci(lacking)
}

/// Ends the test as ignored, for want of a program that `scripts/setup` does not install.
pub fn skip_even_in_ci(lacking: &str) -> ! {
    resume_unwind(Box::new(Skip(lacking.into())))
}

/// Each test has a thread of its own, since the processes that it starts end with that thread.
fn run(name: &str, test: fn()) -> Result<Completion, Failed> {
    let Err(panic) = std::thread::Builder::new().name(name.into()).spawn(test)?.join() else {
        return Ok(Completion::Completed);
    };
    if let Some(Skip(lacking)) = panic.downcast_ref() {
        return Ok(Completion::ignored_with(format!("needs {lacking}")));
    }
    let message = panic.downcast_ref::<String>().map(String::as_str);
    Err(message.or(panic.downcast_ref().copied()).unwrap_or("it panicked").into())
}

impl Test {
    fn trial(&'static self, arguments: &Arguments) -> Trial {
        let (_, name) = self.path.split_once("::").unwrap();
        match self.ignored {
            // libtest-mimic prints a reason only if it comes from running the trial.
            Some(why) if !(arguments.ignored || arguments.include_ignored) => {
                Trial::ignorable_test(name, move || Ok(Completion::ignored_with(why)))
            }
            _ => Trial::ignorable_test(name, || run(name, self.run))
                .with_ignored_flag(self.ignored.is_some()),
        }
    }
}

pub fn main() -> ExitCode {
    let matches = Arguments::command()
        // libtest-mimic itself takes only one filter.
        .mut_arg("filter", |filter| filter.action(ArgAction::Append))
        .arg(Arg::new("module").long("module").help("Leave out the tests of other modules"))
        .get_matches();
    let mut arguments = Arguments::from_arg_matches(&matches).unwrap();
    arguments.filter = None;
    arguments.test_threads =
        arguments.test_threads.or_else(|| std::env::var("RUST_TEST_THREADS").ok()?.parse().ok());
    let module = matches.get_one::<String>("module").map_or(String::new(), |it| format!("{it}::"));
    let is_chosen = |name: &str| {
        let fits = |it: &String| if arguments.exact { name == it } else { name.contains(it) };
        name.starts_with(&module) && matches.get_many("filter").is_none_or(|mut all| all.any(fits))
    };
    let trials = inventory::iter::<Test>().map(|test| test.trial(&arguments));
    let mut trials = Vec::from_iter(trials.filter(|trial| is_chosen(trial.name())));
    trials.sort_by(|a, b| a.name().cmp(b.name()));
    libtest_mimic::run(&arguments, trials).exit_code()
}
