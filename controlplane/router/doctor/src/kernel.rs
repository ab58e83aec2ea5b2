//! What the kernel offers.

use cairn_config::Config;
use cairn_nic::{kernel_release, parse_kernel_version};

use crate::trial::Trial;
use crate::{Finding, read};

/// With it came the `bpf_link` that holds an XDP program.
const FOR_XDP: [u32; 2] = [5, 9];
const FOR_BUSY_POLLING: [u32; 2] = [5, 11];
/// From then on a process without capabilities can change a BPF map.
const FOR_UDP: [u32; 2] = [5, 19];

pub(crate) struct Kernel {
    release: String,
    has_af_xdp: bool,
    /// The verifier's answer, if the caller may ask for it.
    verified: Option<Result<(), String>>,
}

impl Kernel {
    pub fn find(trial: &Trial) -> Self {
        let protocols = read("/proc/thread-self/net/protocols");
        let verified = match trial {
            Trial::Loads => Some(Ok(())),
            Trial::Fails(error) => Some(Err(error.clone())),
            Trial::NotTried | Trial::NeedsCapabilities | Trial::NeedsLockedMemory => None,
        };
        Self {
            release: kernel_release(),
            has_af_xdp: protocols.is_empty() || protocols.lines().any(|it| it.starts_with("XDP ")),
            verified,
        }
    }

    fn version(&self) -> [u32; 2] {
        parse_kernel_version(&self.release)
    }

    /// Why no interface can have XDP.
    pub fn obstacle(&self) -> Option<&'static str> {
        let is_unfit =
            self.version() < FOR_XDP || !self.has_af_xdp || matches!(self.verified, Some(Err(_)));
        is_unfit.then_some("kernel")
    }

    pub fn check(&self, config: &Config, wants_xdp: bool) -> Finding {
        let linux = format!("Linux {}", self.release);
        let newer = |[major, minor]: [u32; 2]| format!("install Linux {major}.{minor} or later");
        let (lack, fix) = match &self.verified {
            _ if self.version() < FOR_XDP => ("is too old for XDP".into(), newer(FOR_UDP)),
            _ if !self.has_af_xdp => {
                ("has no AF_XDP".into(), "install a kernel with CONFIG_XDP_SOCKETS=y".into())
            }
            Some(Err(error)) => (
                format!("does not load the XDP program: {error}"),
                "install a kernel with CONFIG_BPF_SYSCALL=y".into(),
            ),
            _ if config.xdp.busy_poll && self.version() < FOR_BUSY_POLLING => (
                "has no busy polling for AF_XDP".into(),
                newer(FOR_BUSY_POLLING) + ", or remove `xdp.busy_poll`",
            ),
            _ if self.version() < FOR_UDP => ("keeps UDP faces off XDP".into(), newer(FOR_UDP)),
            Some(Ok(())) => {
                return Finding::ok("kernel", linux + " has AF_XDP, and accepts the XDP program");
            }
            None => return Finding::ok("kernel", linux + " has AF_XDP"),
        };
        match wants_xdp {
            true => Finding::warn("kernel", format!("{linux} {lack}"), fix),
            false => Finding::ok("kernel", format!("{linux} {lack}; this config uses no XDP")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Severity;

    #[test]
    fn each_lack_has_its_fix() {
        let config = Config::from_text("a.toml".as_ref(), "xdp.busy_poll = true").unwrap();
        for (release, has_af_xdp, fix, has_xdp) in [
            ("4.19.0-26-amd64", true, Some("5.19"), false),
            ("5.10.0-28-amd64", true, Some("busy_poll"), true),
            ("5.15.0-91-generic", true, Some("5.19"), true),
            ("6.1.0+", false, Some("CONFIG_XDP_SOCKETS"), false),
            ("10.0-rc1", true, None, true),
        ] {
            let kernel = Kernel { release: release.into(), has_af_xdp, verified: None };
            let finding = kernel.check(&config, true);
            assert_eq!(finding.fix.is_some(), fix.is_some(), "{release}");
            assert!(finding.fix.unwrap_or_default().contains(fix.unwrap_or_default()), "{release}");
            assert_eq!(kernel.obstacle().is_none(), has_xdp, "{release}");
            assert_eq!(kernel.check(&config, false).verdict, Severity::Ok);
        }
    }
}
