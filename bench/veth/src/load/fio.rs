//! The disk tier's baseline: `fio`'s random reads of a file beside the tier's own.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use cairn_client::interrupt;
use rustix::fs::{AtFlags, CWD, StatxFlags, statx};
use serde::Serialize;
use serde_json::Value;

use super::{Rates, on_cpu};

const FILE: &str = "fio.data";
/// As many reads as the disk tier has under way at most.
const MAX_DEPTH: usize = 256;
/// What the disk tier takes for the device's block if the kernel does not say.
const SECTOR: usize = 4096;

/// What `fio` did, with one job and direct I/O.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FioReads {
    /// Its `ioengine`.
    pub engine: &'static str,
    /// Reads under way at once.
    pub depth: usize,
    /// A record's bytes, rounded up to the device's blocks.
    pub block_bytes: usize,
    /// Its rate.
    pub reads: Rates,
}

pub(super) struct Fio<'a> {
    folder: &'a Path,
    cpu: usize,
    bytes: u64,
    engine: &'static str,
    depth: usize,
    block_bytes: usize,
}

impl<'a> Fio<'a> {
    /// Writes a file of so many `bytes`. `None` if `fio` is not installed.
    pub fn new(
        folder: &'a Path,
        cpu: usize,
        bytes: u64,
        [record, window]: [usize; 2],
    ) -> Result<Option<Self>> {
        match Command::new("fio").arg("--version").output() {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            result => result.context("cannot run fio")?,
        };
        let (engine, depth) = ("io_uring", window.min(MAX_DEPTH));
        let mut this = Self { folder, cpu, bytes, engine, depth, block_bytes: 0 };
        // A file system answers a read of a hole without the device.
        this.run("--rw=write --bs=1M --refill_buffers --end_fsync=1")?;
        let found = statx(CWD, folder.join(FILE), AtFlags::empty(), StatxFlags::DIOALIGN);
        let block = found.ok().map(|it| it.stx_dio_offset_align as usize).filter(|&it| it > 0);
        this.block_bytes = record.next_multiple_of(block.unwrap_or(SECTOR));
        let brief = Duration::from_millis(100);
        if this.read(brief).is_err() {
            this.engine = "libaio";
            this.read(brief)?;
        }
        Ok(Some(this))
    }

    /// Returns the reads a second.
    pub fn read(&self, length: Duration) -> Result<f64> {
        let Self { engine, depth, block_bytes, .. } = self;
        let job = self.run(&format!(
            "--rw=randread --randrepeat=0 --ioengine={engine} --iodepth={depth} --bs={block_bytes} \
             --time_based --runtime={}ms",
            length.as_millis()
        ))?;
        job["read"]["iops"].as_f64().context("fio's report has no rate of reads")
    }

    pub fn report(&self, reads: Rates) -> FioReads {
        let &Self { engine, depth, block_bytes, .. } = self;
        FioReads { engine, depth, block_bytes, reads }
    }

    /// Returns the job's part of the report.
    fn run(&self, options: &str) -> Result<Value> {
        interrupt::check()?;
        let [report, log] = ["fio.json", "fio.log"].map(|file| self.folder.join(file));
        let mut command = Command::new("fio");
        // With `--thread` it is one process. A path would have to have its colons escaped.
        command.args(["--name=cairn", "--thread", "--direct=1", "--output-format=json"]);
        command.args([format!("--filename={FILE}"), format!("--size={}", self.bytes)]);
        command.args(options.split(' ')).current_dir(self.folder).stdin(Stdio::null());
        command.stdout(File::create(&report)?).stderr(File::create(&log)?);
        // It takes the CPU of the thread that starts it.
        let mut child = on_cpu(self.cpu, || command.spawn())?.context("cannot run fio")?;
        while child.try_wait()?.is_none() && !interrupt::has_come() {
            std::thread::sleep(Duration::from_millis(20));
        }
        _ = child.kill();
        let status = child.wait()?;
        interrupt::check()?;
        ensure!(status.success(), "fio has failed ({status})\n{}", fs::read_to_string(log)?.trim());
        // Its notes come before the JSON.
        let text = fs::read_to_string(report)?;
        let report = serde_json::from_str::<Value>(&text[text.find('{').unwrap_or(0)..]);
        Ok(report.context("cannot read fio's report")?["jobs"][0].clone())
    }
}
