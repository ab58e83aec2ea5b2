//! `cairn dump`: shows a router's packets.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use cairn_admin::Status;
use cairn_client::interrupt;
use cairn_input::OutputFile;
use cairn_tools::dump::{self, Pcap, Record};
use cairn_wire::NameBuf;

use crate::output;
use crate::target::{Target, find_face};

/// Show a running router's packets until Ctrl-C, also those that XDP hides from tcpdump
#[derive(clap::Args)]
pub struct Args {
    /// Only names that start with this
    prefix: Option<NameBuf>,
    /// Only this face: a name, number or URI
    #[arg(long)]
    face: Option<String>,
    /// Stop after this many packets
    #[arg(long, short, value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Write a pcap file instead, or `-` for standard output
    #[arg(long, short, value_name = "FILE", conflicts_with = "json")]
    write: Option<PathBuf>,
    #[command(flatten)]
    target: Target,
}

enum Sink<'a> {
    /// Lines of text, or of JSON.
    Lines(BufWriter<io::Stdout>, bool),
    Pcap(Pcap<BufWriter<&'a File>>),
}

fn face_names(status: Status) -> HashMap<u64, String> {
    let configured = status.faces.into_iter().filter(|face| face.configured);
    configured.map(|face| (face.id, face.name)).chain([(1, "control".into())]).collect()
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let client = args.target.client()?;
    let status = client.status()?;
    let face = args.face.as_ref().map(|face| find_face(&status, face)).transpose()?;
    let (socket, names) = (client.dump()?, face_names(status));
    interrupt::catch()?;
    let capture = args.write.as_deref().map(output::create).transpose()?;
    let wanted = |record: &Record<'_>| {
        let under = |prefix: &NameBuf| {
            record.name().and_then(|name| name.strip_prefix(prefix.as_name())).is_some()
        };
        args.prefix.as_ref().is_none_or(under)
            && face.is_none_or(|face| face == record.capture.face().number().get())
    };
    let mut shown = 0;
    let listen = |mut sink: Sink<'_>| {
        // Once this has been answered, the workers have seen the connection.
        client.status()?;
        output::note("listening");
        let missed = dump::read(socket, |record| {
            match record {
                Some(record) if wanted(&record) => {
                    sink.write(&record, &names).map(|()| shown += 1)?
                }
                Some(_) => {}
                None => sink.flush()?,
            }
            Ok(Some(shown) != args.count && !interrupt::has_come())
        });
        anyhow::Ok((missed, sink.flush()))
    };
    let (missed, flushed) = match &capture {
        None => listen(Sink::Lines(BufWriter::new(io::stdout()), args.target.json))?,
        Some(capture) => interrupt::writing(capture.file(), |file| {
            listen(Sink::Pcap(Pcap::new(BufWriter::new(file))?))
        })?,
    };
    // What was captured before the router ended is kept too.
    capture.filter(|_| flushed.is_ok()).map(OutputFile::commit).transpose()?;
    match missed.and_then(|missed| flushed.map(|()| missed)) {
        Ok(missed) => {
            output::note(format_args!("{shown} packets; {missed} others came too fast to be read"))
        }
        Err(error) if error.chain().any(is_broken_pipe) => {}
        Err(error) => return Err(error),
    }
    Ok(())
}

fn is_broken_pipe(cause: &(dyn std::error::Error + 'static)) -> bool {
    cause.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

impl Sink<'_> {
    fn write(&mut self, record: &Record<'_>, names: &HashMap<u64, String>) -> anyhow::Result<()> {
        let (out, json) = match self {
            Self::Pcap(file) => return file.write(record),
            Self::Lines(out, json) => (out, *json),
        };
        let (time, id) = (record.time(), record.capture.face().number().get());
        let face = names.get(&id).cloned().unwrap_or_else(|| id.to_string());
        let direction = if record.capture.is_outgoing() { "out" } else { "in" };
        if !json {
            return Ok(writeln!(out, "{time} {direction:3} {face} {record}")?);
        }
        let (kind, name) = (record.kind(), record.name().map(|name| name.to_string()));
        let line = serde_json::json!({ "time": time, "direction": direction, "face": face, "kind": kind, "name": name });
        Ok(writeln!(out, "{line}")?)
    }

    fn flush(&mut self) -> anyhow::Result<()> {
        match self {
            Self::Lines(out, _) => Ok(out.flush()?),
            Self::Pcap(file) => file.flush(),
        }
    }
}
