//! `dicc` and `fin` between routers. The first tag picks which, and each part is what the other
//! router says in the next step.

use cairn_plan::negotiation::{Aim, Brief, Delegate, Want};

use crate::support::{join, parts};

const ROOM: u32 = 3;

fn delegate(is_fair: bool, seat: usize) -> Delegate {
    let want = |rank: usize| Want {
        object: format!("/film/{}", (rank + seat) % 4),
        requests: 9.0 / (1 + rank) as f64,
        chunks: 2,
        cost: 10.0,
    };
    let costs = vec![seat as f64 * 0.5, (1 - seat) as f64 * 0.5];
    let brief = Brief { seat, costs, room: ROOM, wants: (0..4).map(want).collect(), noise: 1.0 };
    let aim = if is_fair { Aim::FairGains(None) } else { Aim::LeastCost };
    Delegate::new(aim, &brief, vec![("/film/3".into(), 1)])
}

pub fn run(bytes: &[u8]) -> Option<()> {
    let mut delegate = delegate(bytes.first()? & 1 == 1, 0);
    let mut messages = parts(bytes).map(|part| part.1);
    for _ in 0..1_000_000 {
        if let Some(agreement) = delegate.take_agreement() {
            assert!(agreement.holdings(0).map(|it| u64::from(it.1)).sum::<u64>() <= ROOM.into());
            return agreement.holdings(1).next().map(drop);
        } else if delegate.is_ready() {
            delegate.advance();
        } else {
            delegate.hear(1, delegate.step(), messages.next().unwrap_or_default());
        }
    }
    panic!("the negotiation never ends");
}

pub fn seeds() -> Vec<Vec<u8>> {
    let record = |is_fair| {
        let (mut delegates, mut heard) = ([0, 1].map(|seat| delegate(is_fair, seat)), Vec::new());
        let mut told = std::collections::BTreeMap::new();
        while !delegates[0].is_over() {
            for (seat, delegate) in delegates.iter_mut().enumerate() {
                let step = delegate.step();
                if delegate.is_ready() {
                    told.extend(delegate.advance().map(|message| ((seat, step), message)));
                } else if let Some(message) = told.get(&(1 - seat, step)) {
                    delegate.hear(1 - seat, step, message);
                    heard.extend((seat == 0).then(|| (u8::from(is_fair), message.clone())));
                }
            }
        }
        join(heard)
    };
    [false, true].map(record).into()
}
