//! Keeping a flat name leading to an application's router.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use cairn_mobility::{Registrant, Verdict};
use cairn_wire::Packet;

use crate::{App, interrupt};

/// The first Update is given up after this long.
const PATIENCE: Duration = Duration::from_secs(15);

/// A flat name that is renewed while an application serves.
pub struct Presence<'a> {
    registrant: Registrant,
    last: Option<Verdict>,
    tell: &'a dyn Fn(String),
}

impl<'a> Presence<'a> {
    /// Returns once the name's host has it. `tell` hears when that ends, and when it is so again.
    pub fn begin(app: &mut App, registrant: Registrant, tell: &'a dyn Fn(String)) -> Result<Self> {
        let (mut this, deadline) =
            (Self { registrant, last: None, tell }, Instant::now() + PATIENCE);
        let name = this.registrant.name().clone();
        loop {
            interrupt::check()?;
            let due = this.drive(app);
            match app.receive(due)? {
                Some((_, Packet::Data(data))) => {
                    this.last = this.registrant.on_data(&data, Instant::now()).or(this.last);
                }
                Some((_, Packet::Nack(interest, _))) if this.registrant.awaits(interest.name()) => {
                    bail!("the router has no coordinates; give it a [control] or a [greedy] table");
                }
                // The Update has reached a consumer first.
                Some((fields, Packet::Interest(interest))) => {
                    let frame = fields.wrap(interest.wire());
                    app.early.push(frame);
                }
                _ => {}
            }
            match &this.last {
                Some(Verdict::Accepted(_)) => return Ok(this),
                Some(Verdict::Forbidden(why)) => bail!("the router refuses {name}: {why}"),
                Some(Verdict::Superseded(_)) => {
                    bail!(
                        "{name} has a later Update; check this host's clock, or wait for that to expire"
                    )
                }
                _ if Instant::now() < deadline => {}
                Some(Verdict::Failed(why)) => bail!("{name} cannot be registered: {why}"),
                _ => bail!("the router does not answer for {name}; see `cairn status`"),
            }
        }
    }

    /// Does nothing else until it is stopped.
    pub fn keep(self, app: &mut App) -> Result<()> {
        app.serve(Some(self), |_| Ok(None)).map(drop)
    }

    /// The application has a new face.
    pub(crate) fn on_reconnect(&mut self) {
        self.registrant.arrive();
    }

    pub(crate) fn drive(&mut self, app: &mut App) -> Instant {
        self.registrant.drive(Instant::now(), app)
    }

    pub(crate) fn on_data(&mut self, data: &cairn_wire::Data<'_>) {
        let Some(verdict) = self.registrant.on_data(data, Instant::now()) else { return };
        if self.last.as_ref().map(std::mem::discriminant) != Some(std::mem::discriminant(&verdict))
        {
            let name = self.registrant.name();
            (self.tell)(match &verdict {
                Verdict::Accepted(_) => format!("{name} leads here again"),
                Verdict::Forbidden(why) | Verdict::Failed(why) => {
                    format!("{name} is not renewed: {why}")
                }
                _ => format!("{name} leads to a later producer, until that one's Update expires"),
            });
        }
        self.last = Some(verdict);
    }
}
