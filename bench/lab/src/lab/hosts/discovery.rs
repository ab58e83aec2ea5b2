//! Requests that wait to hear which version of their file is the latest.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};
use std::time::Instant;

use cairn_model::{ObjectId, Request, RouterId};

/// A client, and the file that it asks about.
pub(super) type Question = (RouterId, ObjectId);

#[derive(Debug)]
struct Waiting {
    requests: Vec<Request>,
    tries: u32,
    deadline: Instant,
}

/// What to do about a question that got no answer in time.
pub(super) enum Overdue {
    AskAgain(Question),
    GiveUp(Vec<Request>),
}

/// The requests of one client for one file share a question.
#[derive(Debug, Default)]
pub(super) struct Discovery {
    waiting: HashMap<Question, Waiting>,
    /// The earliest first. Most have been answered.
    deadlines: VecDeque<(Instant, Question)>,
}

impl Discovery {
    /// Returns the question to ask, unless it is open already.
    pub fn add(&mut self, request: Request, deadline: Instant) -> Option<Question> {
        let question = (request.client, request.object);
        match self.waiting.entry(question) {
            Entry::Occupied(open) => open.into_mut().requests.push(request),
            Entry::Vacant(room) => {
                room.insert(Waiting { requests: vec![request], tries: 1, deadline });
                self.deadlines.push_back((deadline, question));
                return Some(question);
            }
        }
        None
    }

    /// The requests that can now begin.
    pub fn on_answer(&mut self, question: Question) -> Vec<Request> {
        self.waiting.remove(&question).map(|it| it.requests).unwrap_or_default()
    }

    /// A question that is asked again has until `deadline`.
    pub fn next_overdue(
        &mut self,
        now: Instant,
        deadline: Instant,
        retries: u32,
    ) -> Option<Overdue> {
        loop {
            let (due, question) = self.deadlines.pop_front_if(|it| it.0 <= now)?;
            match self.waiting.get_mut(&question).filter(|it| it.deadline == due) {
                Some(open) if open.tries <= retries => {
                    (open.tries, open.deadline) = (open.tries + 1, deadline);
                    self.deadlines.push_back((deadline, question));
                    return Some(Overdue::AskAgain(question));
                }
                Some(_) => return Some(Overdue::GiveUp(self.on_answer(question))),
                None => {}
            }
        }
    }
}
