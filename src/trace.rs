//! `cairn trace`: a name's path, and where it was answered.

use std::time::Duration;

use cairn_tables::TraceEvent;
use cairn_tools::trace::{Hop, Source, Trace, trace};
use cairn_wire::NameBuf;

use crate::output::table;
use crate::target::{BadArgument, Target};
use crate::units::{ANY_DURATION, duration};

/// Send one Interest, and show what each router did with it. Its Data is cached as usual
#[derive(clap::Args)]
pub struct Args {
    /// A file, a segment, or any prefix
    name: NameBuf,
    /// Which segment of a file
    #[arg(long, value_name = "NUMBER", default_value_t = 0)]
    segment: u64,
    /// How long to wait for the Data, and for each router
    #[arg(long, value_name = "DURATION", default_value = "2", value_parser = duration(ANY_DURATION))]
    timeout: Duration,
    #[command(flatten)]
    target: Target,
}

pub fn run(Args { name, segment, timeout, target }: Args) -> anyhow::Result<()> {
    if name.as_name().as_bytes().is_empty() {
        return Err(BadArgument("an Interest cannot ask for `/`; give a longer name".into()).into());
    }
    let trace = trace(&mut target.app()?, &name, segment, timeout)?;
    target.report(&trace, describe)?;
    anyhow::ensure!(trace.outcome == "data", "no Data came for {}", trace.name);
    Ok(())
}

fn steps(hop: &Hop) -> String {
    let said = hop.steps.iter().map(|step| match (step.event, &step.face) {
        (TraceEvent::Hit, _) => "answered from its store".into(),
        (TraceEvent::Forwarded, face) => format!("sent it to {face}"),
        (TraceEvent::Detour, face) => format!("sent it to {face}, towards a copy"),
        (TraceEvent::Joined, _) => "let it wait with an earlier Interest".into(),
        (TraceEvent::Data, _) => "got Data".into(),
        (TraceEvent::Nack, face) => format!("got a Nack from {face}"),
        (TraceEvent::NoRoute, _) => "has no route".into(),
        (TraceEvent::NoCopy, _) => "has no copy".into(),
    });
    match &hop.router {
        None => {
            "does not answer: it is gone, has no peer face back, or is of an earlier release".into()
        }
        Some(_) if hop.steps.is_empty() => "has not seen it".into(),
        Some(_) => Vec::from_iter(said).join("; "),
    }
}

fn describe(trace: &Trace) -> String {
    let ms = |ms: Option<f64>| ms.map_or("-".into(), |ms| format!("{ms:.2}"));
    let rows = trace.path.iter().map(|hop| {
        let name = hop.router.clone().or(hop.face.clone()).unwrap_or_default();
        [hop.hops.to_string(), name, ms(hop.round_trip_ms), steps(hop)]
    });
    let took = ms(trace.round_trip_ms);
    let end = match (trace.outcome, &trace.answered_by, &trace.nack_reason) {
        (_, Some(Source { router, face: None }), _) => {
            format!("answered by the store of {router} in {took} ms")
        }
        (_, Some(Source { router, face: Some(face) }), _) => {
            format!("answered by {face}, behind {router}, in {took} ms")
        }
        ("data", ..) => {
            format!("answered in {took} ms, from beyond the routers that could be asked")
        }
        ("refused", _, Some(reason)) => format!("its producer has refused it: {reason}"),
        (.., Some(reason)) => format!("a Nack ({reason}) came back in {took} ms"),
        _ => "nothing came back".into(),
    };
    format!("{}\n{}\n{end}", trace.name, table([">hop", "router", ">ping ms", "what it did"], rows))
}
