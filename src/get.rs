//! `cairn get`: fetches a file or a folder.

use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use cairn_client::interrupt;
use cairn_client::session::Session;
use cairn_input::{InputError, OutputFile};
use cairn_tools::consumer::{Consumer, Settings};
use cairn_tools::download::Download;
use cairn_tools::get::{self, Progress, Source, Way};
use cairn_tools::metadata;
use cairn_tools::save::{FolderProgress, MAX_LISTING};
use cairn_wire::NameBuf;
use indicatif::{HumanBytes, ProgressBar, ProgressStyle};

use crate::output;
use crate::target::Target;

/// Fetch a file or a folder that `cairn put`, `cairn serve` or another producer has published
#[derive(clap::Args)]
pub struct Args {
    /// The object's name. Unless it ends in a version, the latest is found
    name: NameBuf,
    /// It is replaced only once all has come, and a second run goes on where the first stopped.
    /// Without one, a file goes to standard output and a folder is listed
    #[arg(required_if_eq("json", "true"))]
    file: Option<PathBuf>,
    /// How often to ask again for one segment
    #[arg(long, default_value_t = 15)]
    retries: u32,
    /// By the routes, by the object's flat name, or by the better of the two
    #[arg(long, value_name = "better|ordinary|greedy", default_value = "better")]
    way: Way,
    #[command(flatten)]
    trust: Trust,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
pub struct Trust {
    /// Take only what this certificate's key has signed, or a key that it has issued. Repeat it as needed
    #[arg(long, value_name = "FILE")]
    anchor: Vec<PathBuf>,
}

impl Trust {
    pub fn settings(&self) -> Result<Settings, InputError> {
        let anchors = self.anchor.iter().map(|path| cairn_config::read_certificate(path));
        Ok(Settings { anchors: anchors.collect::<Result<_, _>>()?, ..Settings::default() })
    }
}

/// It is taken off the screen however the command ends.
fn bar(template: &str) -> anyhow::Result<ProgressBar> {
    Ok(ProgressBar::no_length()
        .with_style(ProgressStyle::with_template(template)?)
        .with_finish(indicatif::ProgressFinish::AndClear))
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let settings = Settings { way: args.way, retries: args.retries, ..args.trust.settings()? };
    let (mut app, path) = (args.target.app()?, args.file.as_deref());
    // A mistake in the path shows before anything is fetched, unless it can be a folder's.
    let is_for_folder =
        |it: &Path| it.is_dir() || it.as_os_str().as_encoded_bytes().ends_with(b"/");
    output::check(args.file.iter().filter(|it| !is_for_folder(it)))?;
    let target = path.unwrap_or(OutputFile::STDOUT.as_ref());
    // Opening a pipe may wait for its reader, which no transfer should.
    let is_stream = !is_for_folder(target) && OutputFile::check(target)?.is_none();
    let stream = is_stream.then(|| output::create(target)).transpose()?;
    app.persist(output::note);
    Session::run(&mut app, async |session| {
        let consumer = &Consumer::new(session, settings);
        let source = consumer.discover(&args.name).await?;
        match path.filter(|it| *it != OutputFile::STDOUT) {
            _ if !source.facts().is_folder => file(&args, consumer, source, (target, stream)).await,
            Some(path) if path.exists() && !path.is_dir() => Err(InputError::new(
                path,
                None,
                format!("this is a file, and {} is a folder; name another path", args.name),
            )
            .into()),
            Some(path) => folder(&args, consumer, path).await,
            None => {
                let listing = consumer.whole(&source, MAX_LISTING).await?;
                let entries = metadata::entries(&listing)
                    .ok_or(anyhow::anyhow!("the folder's listing is malformed"))?;
                let line = |(name, is_folder): &(&[u8], bool)| {
                    format!(
                        "{}{}",
                        cairn_input::as_text(&String::from_utf8_lossy(name)),
                        if *is_folder { "/" } else { "" }
                    )
                };
                if entries.is_empty() {
                    Ok(())
                } else {
                    output::print(Vec::from_iter(entries.iter().map(line)).join("\n"))
                }
            }
        }
    })
}

async fn file(
    args: &Args,
    consumer: &Rc<Consumer>,
    source: Source,
    (path, stream): (&Path, Option<OutputFile>),
) -> anyhow::Result<()> {
    let bar = bar("{wide_bar} {bytes} of {total_bytes}, {bytes_per_sec}, {eta} left")?;
    let report = |it: &Progress| {
        // A bar takes a lock and reads the clock.
        if it.segments % 16 == 1 {
            it.total_segments
                .inspect(|total| bar.set_length(total.saturating_mul(it.bytes / it.segments)));
            bar.set_position(it.bytes);
        }
    };
    let progress = match stream {
        None => {
            consumer
                .save(source, (&OutputFile::check(path)?.unwrap_or(path.into()), false), report)
                .await?
        }
        Some(stream) => {
            let (_watch, mut out) =
                (interrupt::watch(stream.file()), BufWriter::with_capacity(1 << 20, stream.file()));
            let progress =
                get::copy(Download::new(consumer, &source, 0..u64::MAX), &mut out, report).await?;
            out.flush()?;
            progress
        }
    };
    bar.finish_and_clear();
    output::warn(progress.unconfirmed.then(|| {
        format!("{} may not be the latest version: no producer has said which is", progress.name)
    }));
    if args.file.is_none() {
        output::note(describe(&progress));
        return Ok(());
    }
    args.target.report(&progress, describe)
}

async fn folder(args: &Args, consumer: &Rc<Consumer>, path: &Path) -> anyhow::Result<()> {
    let bar = bar("{pos} files, {msg}")?;
    let report = |it: &FolderProgress| {
        bar.set_position(it.files);
        bar.set_message(HumanBytes(it.bytes).to_string());
    };
    let (progress, failures) = consumer.save_folder(&args.name, path, report).await;
    bar.finish_and_clear();
    output::warn(
        failures.iter().map(|(file, error)| format!("{}: {error:#}", path.join(file).display())),
    );
    args.target.report(&progress, |FolderProgress { name, files, bytes, unchanged, seconds, .. }| {
        format!("fetched {name}: {files} files of {bytes} bytes in {seconds:.2} s; {unchanged} were there already")
    })?;
    anyhow::ensure!(
        failures.is_empty(),
        "the folder is not complete; the same command fetches what is missing"
    );
    Ok(())
}

fn describe(progress: &Progress) -> String {
    let Progress { name, bytes, seconds, retransmissions, resumed_bytes, .. } = progress;
    let rate = HumanBytes(((bytes - resumed_bytes) as f64 / seconds) as u64);
    let way = if progress.greedy { " by its flat name" } else { "" };
    let resumed = if *resumed_bytes > 0 {
        format!("; {resumed_bytes} bytes were there already")
    } else {
        String::new()
    };
    let verified = if progress.verified { "; it is verified" } else { "" };
    format!(
        "fetched {name}{way}: {bytes} bytes in {seconds:.2} s ({rate}/s), with {retransmissions} retransmissions{resumed}{verified}"
    )
}
