//! The log on standard error: one line for each event, with fields, at a bounded rate.
//!
//! Nothing waits for the log's reader. A line for which there is no room is dropped and counted.

mod stderr;

use std::backtrace::{Backtrace, BacktraceStatus};
use std::collections::HashMap;
use std::fmt;
use std::panic::PanicHookInfo;
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use cairn_config::{Log, LogFormat, LogLevel};
use cairn_input::as_text;
use serde_json::Value;
use tracing::callsite::Identifier;
use tracing::field::{Field, Visit};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

use self::stderr::{MAX_LINE, Stderr};

/// Each place in the code may write so many lines at once, and then one a second.
const BURST: f64 = 32.0;
/// A name may be 8,800 bytes long, and three times that as text.
const MAX_CHARS: usize = 1000;

#[derive(Default)]
struct State {
    settings: Log,
    process: &'static str,
    allowances: HashMap<Identifier, Allowance>,
}

fn state() -> MutexGuard<'static, State> {
    static STATE: LazyLock<Mutex<State>> = LazyLock::new(Mutex::default);
    STATE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Made before any fork, so that the children share it.
static STDERR: LazyLock<Stderr> = LazyLock::new(Stderr::open);

/// From now on `tracing`'s events are written.
pub fn start(process: &'static str, settings: Log) {
    rename(process);
    configure(settings);
    let log = tracing_subscriber::fmt().log_internal_errors(false).with_max_level(Level::DEBUG);
    LazyLock::force(&STDERR);
    _ = log.event_format(Lines).with_writer(std::io::sink).try_init();
    _ = cairn_input::WARN.set(|warning| tracing::warn!("{warning}"));
    std::panic::set_hook(Box::new(report_panic));
}

/// How many lines the process that started the log, and its children, have dropped.
#[doc(hidden)]
pub fn dropped() -> u64 {
    STDERR.dropped()
}

/// The usual hook would wait for the reader, and a child that waits is not replaced. This is no
/// event, since the thread may hold the [`State`].
fn report_panic(panic: &PanicHookInfo<'_>) {
    let (thread, trace) = (std::thread::current(), Backtrace::capture());
    let mut report = format!("thread '{}' {panic}", thread.name().unwrap_or("<unnamed>"));
    if trace.status() == BacktraceStatus::Captured {
        report += &format!("\n{trace}");
    }
    for line in report.lines() {
        STDERR.write_plain(&as_text(line));
    }
}

/// For a child, which inherits the log.
pub fn rename(process: &'static str) {
    state().process = process;
}

/// Changes the level and the format.
pub fn configure(settings: Log) {
    state().settings = settings;
}

struct Allowance {
    lines: f64,
    at: Instant,
    suppressed: u64,
}

impl Allowance {
    fn new(at: Instant) -> Self {
        Self { lines: BURST, at, suppressed: 0 }
    }

    /// If there may be a line now, returns how many were left out before it.
    fn take(&mut self, now: Instant) -> Option<u64> {
        (self.lines, self.at) = (BURST.min(self.lines + (now - self.at).as_secs_f64()), now);
        if self.lines < 1.0 {
            self.suppressed += 1;
            return None;
        }
        self.lines -= 1.0;
        Some(std::mem::take(&mut self.suppressed))
    }
}

struct Fields(Vec<(&'static str, Value)>);

impl Visit for Fields {
    fn record_u64(&mut self, field: &Field, value: u64) {
        self.0.push((field.name(), value.into()));
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.0.push((field.name(), value.into()));
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        let name = if field.name() == "message" { "msg" } else { field.name() };
        self.0.push((name, String::from_iter(value.chars().take(MAX_CHARS)).into()));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}

impl Fields {
    fn line(&self, format: LogFormat) -> String {
        let is_word = |text: &&str| {
            let is_plain = |byte: u8| byte.is_ascii_graphic() && !b"\"=\\".contains(&byte);
            !text.is_empty() && text.bytes().all(is_plain)
        };
        let pairs =
            self.0.iter().map(|(key, value)| match (format, value.as_str().filter(is_word)) {
                (LogFormat::Json, _) => format!("\"{key}\":{value}"),
                (_, Some(word)) => format!("{key}={word}"),
                (_, None) => format!("{key}={value}"),
            });
        let line = match (format, Vec::from_iter(pairs)) {
            (LogFormat::Json, pairs) => format!("{{{}}}", pairs.join(",")),
            (_, pairs) => pairs.join(" "),
        };
        as_text(&line).into()
    }

    /// The same, with the longest values cut until the line and its end fit in [`MAX_LINE`].
    fn short_line(mut self, format: LogFormat) -> String {
        loop {
            let line = self.line(format);
            let texts = self.0.iter_mut().filter_map(|(_, value)| match value {
                Value::String(text) if !text.is_empty() => Some(text),
                _ => None,
            });
            match texts.max_by_key(|text| text.len()) {
                Some(text) if line.len() >= MAX_LINE => {
                    text.truncate(text.floor_char_boundary(text.len() * 3 / 4));
                }
                _ => return line,
            }
        }
    }
}

struct Lines;

impl<S, N> FormatEvent<S, N> for Lines
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        _: &FmtContext<'_, S, N>,
        _: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let (mut state, now) = (state(), Instant::now());
        let (level, word) = match *event.metadata().level() {
            Level::ERROR => (LogLevel::Error, "error"),
            Level::WARN => (LogLevel::Warn, "warn"),
            Level::INFO => (LogLevel::Info, "info"),
            _ => (LogLevel::Debug, "debug"),
        };
        if level < state.settings.level {
            return Ok(());
        }
        let (process, format) = (state.process, state.settings.format);
        let allowance = state.allowances.entry(event.metadata().callsite());
        let allowance = allowance.or_insert(Allowance::new(now));
        let Some(suppressed) = allowance.take(now) else { return Ok(()) };
        let time = format!("{:.3}", jiff::Timestamp::now());
        let head = [("time", time.into()), ("level", word.into()), ("process", process.into())];
        let mut fields = Fields(head.into());
        event.record(&mut fields);
        fields.0.extend((suppressed > 0).then(|| ("suppressed", suppressed.into())));
        let is_written = STDERR.write(|dropped| {
            fields.0.extend((dropped > 0).then(|| ("dropped", dropped.into())));
            fields.short_line(format)
        });
        if !is_written {
            allowance.suppressed += suppressed;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_flood_gets_a_burst_then_a_line_a_second_and_all_is_accounted_for() {
        let start = Instant::now();
        let mut allowance = Allowance::new(start);
        let events = (0..=10_500).map(|ms| allowance.take(start + Duration::from_millis(ms)));
        let lines = Vec::from_iter(events.flatten());
        assert_eq!(lines.len(), 32 + 10);
        assert_eq!(lines.iter().sum::<u64>() + allowance.suppressed + 42, 10_501);
    }

    #[test]
    fn a_long_line_is_cut_within_its_values() {
        let long = Value::from("\u{202e}".repeat(MAX_CHARS));
        let fields = Fields(vec![("face", long.clone()), ("why", long), ("dropped", 7.into())]);
        let line = fields.short_line(LogFormat::Json);
        assert!((MAX_LINE / 2..MAX_LINE).contains(&line.len()));
        assert_eq!(serde_json::from_str::<Value>(&line).unwrap()["dropped"], 7);
    }

    #[test]
    fn a_name_cannot_end_its_field_or_its_line_or_steer_a_terminal() {
        let name = "a\" level=error\n\x1b[2J\u{9b}\u{202e}é";
        let fields =
            Fields(vec![("face", name.into()), ("uri", "fd://3".into()), ("id", 7.into())]);
        let quoted = r#""a\" level=error\n\u001b[2J\u009b\u202eé""#;
        assert_eq!(fields.line(LogFormat::Text), format!("face={quoted} uri=fd://3 id=7"));
        let parsed: Value = serde_json::from_str(&fields.line(LogFormat::Json)).unwrap();
        assert_eq!(parsed, serde_json::json!({ "face": name, "uri": "fd://3", "id": 7 }));
    }
}
