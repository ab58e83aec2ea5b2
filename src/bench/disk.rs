//! `cairn bench --disk`: what the disk tier gives, and what it costs hits in memory.

use std::path::Path;

use cairn_bench::load::{self, DiskCpus, DiskReport, Options, Rates};

use super::Args;
use crate::output::{self, table};

/// About 450 MB at the default payload.
const PACKETS: usize = 400_000;

pub fn run(args: &Args, binary: &Path, folder: &Path) -> anyhow::Result<()> {
    let &Args { payload, window, seconds, pairs, udp, limits, .. } = args;
    let options = Options { payload, window, seconds, pairs, udp, limits };
    let content = (folder, args.packets.unwrap_or(PACKETS));
    let report = load::run_disk(binary, content, options, |line| output::note(line))?;
    if report.fio.is_none() {
        output::warn(["fio is not installed, so its reads are left out; run `apt install fio`"]);
    }
    if args.json { output::json(&report) } else { output::print(describe(&report)) }
}

fn row(name: &str, ratio: f64, rates: [&Rates; 2]) -> [String; 4] {
    let [one, other] = rates.map(|it| format!("{:.0}", it.per_second));
    [name.into(), format!("{ratio:.2}"), one, other]
}

fn describe(report: &DiskReport) -> String {
    let DiskReport { io, packets, memory_packets, disk, fio, memory, .. } = report;
    let Options { payload, window, seconds, pairs, udp, .. } = report.options;
    let beside_fio = fio.as_ref().zip(disk.fio_ratio);
    let beside_fio = beside_fio
        .map(|(fio, ratio)| row("disk hits / fio's reads", ratio, [&disk.hits, &fio.reads]));
    let rows = beside_fio.into_iter().chain([
        row("disk hits / memory hits", disk.worker_limit_ratio, [&disk.hits, &disk.worker_limit]),
        row("memory hits, tier on / off", memory.ratio, [&memory.tier_on, &memory.tier_off]),
    ]);
    let mut lines = vec![
        table(["compared", ">ratio", ">hits/s", ">against"], rows),
        String::new(),
        format!(
            "Medians of {pairs} alternating runs of {seconds} s, with {payload}-byte Data and \
             {window} Interests under way,\nover {} on {io}. Memory hits are the worker's limit.",
            if udp { "UDP" } else { "Ethernet" }
        ),
        format!(
            "The disk held {packets} packets in {} MB, and memory {memory_packets}. The index \
             took {:.1} bytes for each.",
            report.bytes / 1_000_000,
            disk.index_bytes_per_packet
        ),
        format!(
            "Asked in random order, {:.1}% of the answers came from the disk, and {:.3}% were lost.",
            100.0 * disk.from_disk,
            100.0 * disk.loss
        ),
    ];
    lines.extend(disk.read_bytes_per_hit.map(|bytes| match bytes < 1.0 {
        true => "No device was read, so the folder seems to be in memory.".into(),
        false => format!("A disk hit read {bytes:.0} bytes from the device."),
    }));
    lines.extend(fio.as_ref().map(|fio| {
        format!(
            "fio read {} bytes at a time with {}, at a depth of {}.",
            fio.block_bytes, fio.engine, fio.depth
        )
    }));
    lines.extend(disk.disk_thread_us_per_hit.zip(disk.worker_us_per_hit).map(|(disk, worker)| {
        format!(
            "A disk hit took {disk:.1} µs of the thread `disk`, and {worker:.1} µs of the worker \
             with its polling."
        )
    }));
    let DiskCpus { worker, load, disk, .. } = report.cpus;
    lines.push(match report.shares_cpu {
        true => format!(
            "The worker had CPU {worker}. The thread `disk` shared CPU {disk} with the load, for \
             want of a third."
        ),
        false => {
            format!("The worker had CPU {worker}, the load {load}, and the thread `disk` {disk}.")
        }
    });
    lines.extend(fio.as_ref().map(|_| format!("In its turns, fio had CPU {disk} to itself.")));
    lines.join("\n")
}
