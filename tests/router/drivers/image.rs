//! What a guest boots: a Debian kernel, and an initramfs with the `cairn` under test.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::{CAIRN, ROOT, printed, skip};

/// It runs each line of the second serial port, and ends the output with the line's status.
const INIT: &str = r#"#!/bin/busybox sh
/bin/busybox --install -s /bin
export PATH=/bin
mount -t proc none /proc; mount -t sysfs none /sys; mount -t devtmpfs none /dev
ip() { /opt/ip "$@"; }
load() { for module in $(cat /modules/$1.list); do insmod /modules/$module 2>/dev/null; done; }
exec </dev/ttyS1 >/dev/ttyS1 2>&1
stty raw -echo
echo "@@0"
while read -r line; do eval "$line" </dev/null; printf '\n@@%s\n' $?; done
"#;
const MODULES: [&str; 11] = [
    "igb",
    "virtio_pci",
    "virtio_net",
    "bonding",
    "bridge",
    "8021q",
    "veth",
    "xfrm_user",
    "esp4",
    "authenc",
    "crypto_null",
];

pub struct Image {
    pub kernel: PathBuf,
    pub initramfs: PathBuf,
}

fn run(program: &str, args: &[&str]) -> String {
    printed(
        Command::new(program)
            .args(args)
            .output()
            .unwrap_or_else(|error| panic!("{program}: {error}")),
    )
}

fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

/// Copies the libraries that a program needs to the same places under `root`.
fn copy_libraries(program: &str, root: &Path) {
    for library in run("ldd", &[program]).split_whitespace().filter(|it| it.starts_with('/')) {
        let to = root.join(&library[1..]);
        fs::create_dir_all(to.parent().unwrap()).unwrap();
        fs::copy(library, to).unwrap();
    }
}

impl Image {
    /// Skips the test if `scripts/setup-guests` has not fetched that kernel.
    pub fn build(version: &str, folder: &Path) -> Self {
        let (guests, root) = (Path::new(ROOT).join("target/guests"), folder.join("root"));
        let unpacked = guests.join(version);
        let kernel = unpacked.join("vmlinuz");
        if !kernel.exists() {
            skip(&format!("`scripts/setup-guests {version}`"));
        }
        for name in ["bin", "dev", "etc", "modules", "opt", "proc", "run", "sys", "tmp"] {
            fs::create_dir_all(root.join(name)).unwrap();
        }
        fs::write(root.join("init"), INIT).unwrap();
        fs::set_permissions(root.join("init"), fs::Permissions::from_mode(0o755)).unwrap();
        fs::copy(guests.join("busybox"), root.join("bin/busybox")).unwrap();
        run("strip", &[CAIRN, "-o", text(&root.join("bin/cairn"))]);
        copy_libraries(CAIRN, &root);
        for (tool, to) in [("ip", "opt/ip"), ("ethtool", "bin/ethtool")] {
            let found = run("sh", &["-c", &format!("command -v {tool}")]);
            fs::copy(found.trim(), root.join(to)).unwrap();
            copy_libraries(found.trim(), &root);
        }
        let release = fs::read_dir(unpacked.join("lib/modules"))
            .unwrap()
            .next()
            .unwrap()
            .unwrap()
            .file_name();
        for module in MODULES {
            let place = ["-C", "/dev/null", "-d", text(&unpacked), "-S", release.to_str().unwrap()];
            let needed = run("modprobe", &[&place[..], &["--show-depends", module]].concat());
            let mut list = String::new();
            for file in
                needed.lines().filter_map(|line| line.strip_prefix("insmod ")?.split(' ').next())
            {
                let name = file.rsplit('/').next().unwrap().trim_end_matches(".xz");
                let plain = Command::new("xz").args(["-dcf", file]).output().unwrap().stdout;
                fs::write(root.join("modules").join(name), plain).unwrap();
                list += &format!("{name}\n");
            }
            fs::write(root.join(format!("modules/{module}.list")), list).unwrap();
        }
        let pack = "cd \"$0\" && find . | cpio --quiet -o -H newc >../initramfs";
        run("sh", &["-c", pack, text(&root)]);
        Self { kernel, initramfs: folder.join("initramfs") }
    }
}
