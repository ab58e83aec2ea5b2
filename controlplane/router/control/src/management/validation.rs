//! Commands that wait for their signers' certificates.

use std::io;
use std::time::Instant;

use cairn_config::Config;
use cairn_trust::schema::Ruling;
use cairn_wire::Data;

use super::{Command, Router, access, forbid};
use crate::chains::{Chain, Chains, Ended, Trust};
use crate::face::ControlFace;

/// What is checked. Each has its own trust schema.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Check {
    LocalCommand,
    RemoteCommand,
    /// It comes after the command's own check.
    Announcement,
}

impl Check {
    const ALL: [Self; 3] = [Self::LocalCommand, Self::RemoteCommand, Self::Announcement];

    fn trust(self, config: &Config) -> Trust<'_> {
        let it = &config.access;
        let (schema, anchors) = match self {
            Self::LocalCommand => (&it.localhost_security, &[][..]),
            Self::RemoteCommand => (&it.localhop_security, &it.trust_anchors[..]),
            Self::Announcement => (&it.prefix_announcement_validation, &[][..]),
        };
        schema.as_ref().map_or(Trust::Hierarchy(anchors), |it| Trust::Schema(&it.schema))
    }
}

/// Each method returns the commands that may now be carried out, and has refused those that may not.
#[derive(Default)]
pub(super) struct Validation([Chains<Command>; 3]);

impl Validation {
    pub fn begin(
        &mut self,
        router: &mut Router<'_>,
        check: Check,
        command: Command,
        packet: &[u8],
    ) -> io::Result<Vec<Command>> {
        let (trust, chains) = (check.trust(router.config), &mut self.0[check as usize]);
        if matches!(trust, Trust::Schema(schema) if schema.judge(packet) == Ruling::Valid) {
            return self.after(router, check, command);
        }
        let (sender, was_full) = (Some(command.face), chains.is_full());
        let ended = chains.advance(Chain::new(command, packet, sender), trust, router.face);
        router.overflows.chains += u64::from(was_full && matches!(ended, Some((_, None))));
        self.conclude(router, check, ended)
    }

    /// For a command that has passed this check, or has no need of it.
    pub fn after(
        &mut self,
        router: &mut Router<'_>,
        check: Check,
        command: Command,
    ) -> io::Result<Vec<Command>> {
        let is_checked = check != Check::Announcement
            && router.config.access.prefix_announcement_validation.is_some();
        match command.announcement.clone().filter(|_| is_checked) {
            Some(announcement) => self.begin(router, Check::Announcement, command, &announcement),
            None => Ok(vec![command]),
        }
    }

    fn conclude(
        &mut self,
        router: &mut Router<'_>,
        check: Check,
        ended: impl IntoIterator<Item = Ended<Command>>,
    ) -> io::Result<Vec<Command>> {
        let mut commands = Vec::new();
        for (chain, signer) in ended {
            match signer.zip(chain.signature()) {
                Some((signer, signature))
                    if check == Check::Announcement
                        || access::is_new(router, &signer, &signature)? =>
                {
                    commands.extend(self.after(router, check, chain.subject)?);
                }
                _ => forbid(router.face, &chain.subject),
            }
        }
        Ok(commands)
    }

    pub fn on_data(
        &mut self,
        router: &mut Router<'_>,
        data: &Data<'_>,
    ) -> io::Result<Vec<Command>> {
        let mut commands = Vec::new();
        for check in Check::ALL {
            let ended =
                self.0[check as usize].on_data(data, check.trust(router.config), router.face);
            commands.extend(self.conclude(router, check, ended)?);
        }
        Ok(commands)
    }

    /// Refuses the commands whose certificates have not come, and returns when to call again.
    pub fn expire(&mut self, face: &ControlFace, now: Instant) -> Option<Instant> {
        self.0
            .iter_mut()
            .flat_map(|chains| chains.expire(now))
            .for_each(|chain| forbid(face, &chain.subject));
        self.0.iter().filter_map(Chains::deadline).min()
    }
}
