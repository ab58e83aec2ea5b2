//! Whether the controller on the map is the one that this router's anchor names.

use std::time::{Duration, Instant};

use cairn_admin::{Fault, Severity};
use cairn_exchange::{Inquiry, Port, controller_prefix, next_version};
use cairn_trust::Certificate;
use cairn_wire::{Data, InterestBuilder, NameBuf, Signature};

/// A controller that has nothing new sends nothing, so it is asked this often until it has.
const PAUSE: Duration = Duration::from_secs(2);
/// One packet may be a stray.
const REFUSALS: u32 = 2;

#[derive(Default)]
pub(super) struct Trust {
    is_proven: bool,
    /// The controller's packets that have been refused in a row, and the key that the last names.
    refused: u32,
    signer: Option<NameBuf>,
    next_question: Option<Instant>,
    serial: u64,
}

impl Trust {
    pub fn on_data(&mut self, data: &Data<'_>, is_accepted: bool) {
        if data.name().strip_prefix(controller_prefix().as_name()).is_none() {
            return;
        }
        self.is_proven = is_accepted;
        self.refused = if is_accepted { 0 } else { self.refused.saturating_add(1) };
        self.signer = Signature::of_data(data).and_then(|it| Some(it.key?.to_buf()));
    }

    /// Returns when to call again.
    pub fn drive(
        &mut self,
        has_controller: bool,
        port: &mut dyn Port,
        now: Instant,
    ) -> Option<Instant> {
        if !has_controller {
            *self = Self { serial: self.serial, ..Self::default() };
        }
        if !has_controller || self.is_proven {
            return None;
        }
        if *self.next_question.get_or_insert(now + PAUSE) <= now {
            (self.next_question, self.serial) = (Some(now + PAUSE), next_version(self.serial));
            // No origin has this name, so the answer changes no route.
            let name = Inquiry::name(controller_prefix().as_name(), self.serial)?;
            port.express(InterestBuilder::new(name.as_name()), None);
        }
        self.next_question
    }

    pub fn is_refused(&self) -> bool {
        self.refused >= REFUSALS
    }

    pub fn fault(&self, anchor: &Certificate) -> Option<Fault> {
        let refuses = "this router refuses the controller's routes and plans";
        let texts = match self.is_refused().then_some(&self.signer)? {
            Some(signer) if anchor.is_named_by(signer.as_name()) && !anchor.is_valid() => [
                format!(
                    "{refuses}, because by its clock `control.anchor` has expired or is not valid yet"
                ),
                "set the clock, or make new keys with `cairn key`".into(),
            ],
            signer => {
                let signer =
                    signer.as_ref().map_or("no key".into(), |it| it.as_name().first(3).to_string());
                let own = anchor.key_name();
                [
                    format!("{refuses}: they are signed with {signer}, and `control.anchor` is {own}"),
                    "give it that controller's controller.cert and a key from `cairn key router` there, and run `cairn restart`".into(),
                ]
            }
        };
        Some(Fault::new("wrong_anchor", Severity::Error, "", texts))
    }
}
