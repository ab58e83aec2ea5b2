//! A QEMU guest whose NICs end on tap devices, in a network namespace of the test's own.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use cairn_wire::ethernet::Mac;
use tempfile::TempDir;

use super::image::Image;
use crate::support::{Background, Namespace, eventually, ip, needs_root};

/// Only a failing test waits this long. Emulation on a busy machine is slow.
pub const SLOW: Duration = Duration::from_secs(120);
/// The guest's `eth0`, `eth1` and `eth2` end on `tap0`, `tap1` and `tap2`.
const NICS: u8 = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Nic {
    Igb,
    Virtio { queues: u32 },
}

impl Nic {
    pub fn driver(self) -> &'static str {
        if self == Self::Igb { "igb" } else { "virtio_net" }
    }
}

pub fn guest_mac(nic: u8) -> Mac {
    Mac([2, 0, 0, 0, nic, 1])
}

pub fn tap_mac(nic: u8) -> Mac {
    Mac([2, 0, 0, 0, nic, 2])
}

pub struct Guest {
    pub outside: Namespace,
    shell: UnixStream,
    monitor: UnixStream,
    _qemu: Background,
    pub folder: TempDir,
}

impl Guest {
    /// Its NICs are up, with no address.
    pub fn boot(kernel: &str, nic: Nic) -> Self {
        needs_root!();
        let folder = tempfile::tempdir().unwrap();
        let image = Image::build(kernel, folder.path());
        let outside = Namespace::new().unwrap();
        // The kernel sends QEMU its signal when this thread ends, however that happens.
        let mut args = String::from(
            "--pdeathsig kill qemu-system-x86_64 -accel tcg -cpu max -M q35 -smp 2 -m 1536 \
             -nodefaults -display none -no-reboot -serial file:console \
             -serial unix:shell,server=on -monitor unix:monitor,server=on,wait=off",
        );
        for at in 0..NICS {
            let (device, queues) = match nic {
                Nic::Igb => ("igb".into(), 1),
                Nic::Virtio { queues } => {
                    let many = if queues > 1 {
                        format!(",mq=on,vectors={}", 2 * queues + 2)
                    } else {
                        "".into()
                    };
                    (format!("virtio-net-pci,iommu_platform=on,disable-legacy=on{many}"), queues)
                }
            };
            let kind = if queues > 1 { "tap multi_queue" } else { "tap" };
            ip(&outside, &format!("tuntap add dev tap{at} mode {kind}"));
            ip(&outside, &format!("link set tap{at} address {} txqueuelen 20000 up", tap_mac(at)));
            args += &format!(
                " -netdev tap,id=net{at},ifname=tap{at},script=no,downscript=no,queues={queues} \
                 -device pcie-root-port,id=port{at},chassis={at} \
                 -device {device},id=nic{at},netdev=net{at},bus=port{at},romfile=,mac={}",
                guest_mac(at)
            );
        }
        let mut qemu = Command::new("setpriv");
        qemu.current_dir(&folder).args(args.split_whitespace()).stdin(Stdio::null());
        qemu.arg("-kernel").arg(image.kernel).arg("-initrd").arg(image.initramfs);
        let options = "console=ttyS0 loglevel=5 panic=-1 net.ifnames=0 mitigations=off cryptomgr.notests \
                       no_timer_check";
        qemu.args(["-append", options])
            .stderr(std::fs::File::create(folder.path().join("qemu")).unwrap());
        let qemu = Background(outside.enter(|| qemu.spawn()).unwrap().unwrap());
        let [shell, monitor] = ["shell", "monitor"].map(|name| {
            eventually("QEMU starts", || UnixStream::connect(folder.path().join(name)).ok())
        });
        shell.set_read_timeout(Some(SLOW)).unwrap();
        let guest = Self { outside, shell, monitor, _qemu: qemu, folder };
        guest.answer("booting");
        guest.run(&format!(
            "load xfrm_user; load virtio_pci; load {}; ip link set lo up",
            nic.driver()
        ));
        (0..NICS).for_each(|at| _ = guest.run(&format!("ip link set eth{at} up")));
        guest
    }

    fn answer(&self, command: &str) -> (bool, String) {
        let mut output = String::new();
        for line in BufReader::new(&self.shell).lines().map_while(Result::ok) {
            match line.trim_end().strip_prefix("@@") {
                Some(status) => return (status == "0", output.trim().into()),
                None => output += &format!("{line}\n"),
            }
        }
        panic!("the guest does not finish `{command}`\n{output}");
    }

    /// Runs a line of shell. Returns whether it succeeded, and what it printed.
    pub fn attempt(&self, command: &str) -> (bool, String) {
        writeln!(&self.shell, "{command}").unwrap();
        self.answer(command)
    }

    pub fn run(&self, command: &str) -> String {
        let (succeeded, output) = self.attempt(command);
        assert!(succeeded, "`{command}` fails: {output}");
        output
    }

    /// Plugs a NIC's cable in, or pulls it.
    pub fn set_cable(&self, nic: u8, plugged: bool) {
        writeln!(&self.monitor, "set_link nic{nic} {}", if plugged { "on" } else { "off" })
            .unwrap();
    }

    /// The kernel's own messages.
    pub fn console(&self) -> String {
        let read = |file| std::fs::read(self.folder.path().join(file)).unwrap_or_default();
        String::from_utf8_lossy(&[read("qemu"), read("console")].concat()).into()
    }
}

impl Drop for Guest {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            let console = self.console();
            assert!(!console.contains("Call Trace"), "the guest's kernel complains\n{console}");
        } else {
            eprintln!("--- console\n{}", self.console());
            self.shell.set_read_timeout(Some(Duration::from_secs(5))).unwrap();
            _ = writeln!(&self.shell, "cat /log; cairn status --config /r.toml; ip -s link");
            let lines = BufReader::new(&self.shell).lines().map_while(Result::ok);
            lines.take_while(|line| !line.starts_with("@@")).for_each(|line| eprintln!("{line}"));
        }
    }
}

/// Like `eventually`, with the patience that a guest needs.
pub fn in_time<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + SLOW / 2;
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(Instant::now() < deadline, "never happened: {what}");
        std::thread::sleep(Duration::from_millis(200));
    }
}
