//! Fills one cache, given what the chunks of each object are worth there.

/// How many candidates on each side of the margin are tried as the one that is held in part.
const NEAR_THE_MARGIN: usize = 6;

/// What one object is worth to one cache. Later chunks may be worth more than earlier ones, since
/// other routers hold only an object's start.
#[derive(Clone, Debug)]
pub(crate) struct Curve {
    pub object: usize,
    pub held: u32,
    /// Runs of chunks from 0 on, each with its end and the worth of a chunk.
    pub pieces: Vec<(u32, f64)>,
}

impl Curve {
    pub fn size(&self) -> u32 {
        self.pieces.last().map_or(0, |piece| piece.0)
    }

    pub fn worth(&self, chunks: u32) -> f64 {
        let mut start = 0;
        let pieces = self.pieces.iter().map(|&(end, worth)| {
            let end = end.min(chunks);
            worth * f64::from(end - std::mem::replace(&mut start, end))
        });
        pieces.sum()
    }

    /// Takes `fee` off the worth of each chunk from `start` on.
    pub fn charge(&mut self, start: u32, fee: f64) {
        let at = self.pieces.partition_point(|piece| piece.0 < start);
        if let Some(&(end, worth)) = self.pieces.get(at)
            && 0 < start
            && start < end
        {
            self.pieces.insert(at, (start, worth));
        }
        self.pieces.iter_mut().filter(|piece| piece.0 > start).for_each(|piece| piece.1 -= fee);
    }
}

/// A run of chunks that is best taken whole.
#[derive(Clone, Copy)]
struct Step {
    curve: usize,
    start: u32,
    end: u32,
    worth: f64,
}

/// The chunks to hold of each object, unless what is held fits and is as good.
pub(crate) fn repack(room: u32, curves: &[Curve]) -> Option<Vec<u32>> {
    let mut steps: Vec<Step> = Vec::with_capacity(curves.len());
    for (index, curve) in curves.iter().enumerate() {
        let mut start = 0;
        for &(end, worth) in &curve.pieces {
            let mut step = Step { curve: index, start, end, worth };
            while let Some(last) = steps.pop_if(|it| it.curve == index && it.worth <= step.worth) {
                let total = curve.worth(end) - curve.worth(last.start);
                step = Step { end, worth: total / f64::from(end - last.start), ..last };
            }
            steps.push(step);
            start = end;
        }
    }
    steps.retain(|step| step.worth > 0.0);
    let is_held = |step: &Step| curves[step.curve].held >= step.end;
    steps.sort_by(|a, b| b.worth.total_cmp(&a.worth).then(is_held(b).cmp(&is_held(a))));

    let worth = |chunks: &[u32]| curves.iter().zip(chunks).map(|(it, &n)| it.worth(n)).sum::<f64>();
    let mut packings = vec![fill(room, curves, &steps, None)];
    if curves.iter().any(|curve| curve.pieces.len() > 1) {
        let margin = steps.partition_point(|step| packings[0][step.curve] >= step.end);
        let near = steps.iter().skip(margin.saturating_sub(NEAR_THE_MARGIN));
        let near = near.take(2 * NEAR_THE_MARGIN);
        packings.extend(near.map(|step| fill(room, curves, &steps, Some(step.curve))));
    }
    let scored = packings.into_iter().map(|chunks| (worth(&chunks), chunks));
    let (best, chunks) = scored.rev().max_by(|a, b| a.0.total_cmp(&b.0))?;
    let held = Vec::from_iter(curves.iter().map(|curve| curve.held));
    let is_overfull = held.iter().map(|&it| u64::from(it)).sum::<u64>() > room.into();
    // Single precision must not make two routers trade the same objects for ever.
    let changed = curves.iter().zip(&chunks).filter(|(curve, chunks)| curve.held != **chunks);
    let noise = 1e-5 * changed.map(|(curve, _)| curve.worth(curve.held).abs()).sum::<f64>();
    (is_overfull || best > worth(&held) + noise).then_some(chunks)
}

/// Takes steps while they fit. The curve `last` is left out until one does not, and gets the rest.
fn fill(mut room: u32, curves: &[Curve], steps: &[Step], mut last: Option<usize>) -> Vec<u32> {
    let mut chunks = vec![0; curves.len()];
    let skipped = last;
    for step in steps.iter().filter(|step| Some(step.curve) != skipped) {
        if room < step.end - step.start
            && let Some(last) = last.take()
        {
            chunks[last] = room.min(curves[last].size());
            room -= chunks[last];
        }
        let taken = room.min(step.end - step.start);
        chunks[step.curve] += taken;
        room -= taken;
    }
    if let Some(last) = last {
        chunks[last] = room.min(curves[last].size());
    }
    chunks
}
