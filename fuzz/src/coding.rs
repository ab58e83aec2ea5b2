//! The names and the content of coded chunks. The first tag picks a router of the paper's ring.
//!
//! A tag's high bit makes a part the content of the answer to the oldest open question, and an
//! empty one its Nack. Otherwise the part is an Interest.

use std::collections::VecDeque;
use std::path::Path;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use cairn_coding::{Circuits, CodedAssignment, Coder, Coefficients};
use cairn_plan::Plan;
use cairn_wire::{Data, DataBuilder, Interest, InterestBuilder, Name, Packet};

use crate::support::{join, name, parts, read, sent};

const ANSWER: u8 = 0x80;

static ASSIGNMENTS: LazyLock<Vec<CodedAssignment>> = LazyLock::new(|| {
    let text = String::from_utf8(read("tests/fixtures/plan/coded-version-1.json")).unwrap();
    let plan = Plan::from_json(Path::new("plan.json"), &text).unwrap();
    let circuits = Circuits::new(&plan, Coefficients::Chosen).unwrap();
    plan.routers().map(|it| circuits.assignment(it, &mut plan.assignment(it).unwrap())).collect()
});

/// A coder, and what it has sent.
pub struct Router {
    coder: Coder,
    now: Instant,
    questions: VecDeque<Vec<u8>>,
    answers: Vec<Vec<u8>>,
}

impl Router {
    pub fn new(assignment: &CodedAssignment) -> Self {
        let mut coder = Coder::new(Duration::from_millis(100), 1);
        coder.set_assignment(assignment);
        Self { coder, now: Instant::now(), questions: VecDeque::new(), answers: Vec::new() }
    }

    fn step(&mut self, tag: u8, part: &[u8]) -> Option<()> {
        let (coder, mut out) = (&mut self.coder, Vec::new());
        self.now += Duration::from_millis(u64::from(tag >> 3 & 15) * 20);
        if tag < ANSWER {
            coder.on_interest(&Interest::parse(part).ok()?, self.now, &mut out);
        } else {
            let question = self.questions.pop_front()?;
            let name = Interest::parse(&question).unwrap().name();
            let data = DataBuilder::new(name, part).build();
            match Data::parse(&data).ok().filter(|_| !part.is_empty()) {
                Some(data) => {
                    coder.on_checked(&data, self.now);
                    coder.on_data(&data, self.now, &mut out);
                }
                None => coder.on_nack(name, self.now, &mut out),
            }
        }
        coder.drive(self.now, &mut out);
        for (frame, _) in &out {
            match sent(frame) {
                Packet::Interest(interest) => self.questions.push_back(interest.wire().into()),
                Packet::Data(data) => self.answers.push(data.wire().into()),
                Packet::Nack(..) => {}
            }
        }
        Some(())
    }

    /// Asks for a name, and answers the questions that follow with `content`. Returns all it did.
    pub fn fetch(
        &mut self,
        name: Name<'_>,
        content: impl Fn(Name<'_>) -> Vec<u8>,
    ) -> Vec<(u8, Vec<u8>)> {
        let mut parts = vec![(0, InterestBuilder::new(name).build())];
        self.step(0, &parts[0].1);
        while let Some(question) = self.questions.front().filter(|_| parts.len() < 100) {
            let answer = content(Interest::parse(question).unwrap().name());
            self.step(ANSWER, &answer);
            parts.push((ANSWER, answer));
        }
        parts
    }
}

pub fn run(bytes: &[u8]) -> Option<()> {
    let mut router = Router::new(&ASSIGNMENTS[usize::from(bytes.first()? & 7) % ASSIGNMENTS.len()]);
    parts(bytes).for_each(|(tag, part)| _ = router.step(tag, part));
    (!router.answers.is_empty()).then_some(())
}

/// Has `router` answer for a name with the help of the others, and notes what each was given.
fn record(router: usize, name: Name<'_>, seeds: &std::cell::RefCell<Vec<Vec<u8>>>) -> Vec<u8> {
    let mut this = Router::new(&ASSIGNMENTS[router]);
    let mut parts = this.fetch(name, |input| match input.is_coded() {
        true => {
            record(usize::from(input.components().nth(2).unwrap().value()[1] - b'1'), input, seeds)
        }
        false => input.to_string().into(),
    });
    parts[0].0 = router as u8;
    seeds.borrow_mut().push(join(parts));
    Data::parse(&this.answers[0]).unwrap().content().into()
}

pub fn seeds() -> Vec<Vec<u8>> {
    let seeds = Default::default();
    assert_eq!(record(0, name("/film/seg=1").as_name(), &seeds), b"/film/seg=1");
    seeds.into_inner()
}
