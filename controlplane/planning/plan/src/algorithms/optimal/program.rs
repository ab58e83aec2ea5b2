//! The integer program.
//!
//! A binary variable says that a holder has a chunk, and it has the chunk before it too. For each
//! request and each cost at which there are holders, a further variable is 1 if no copy is that
//! near. This takes far fewer rows than a variable for each request and holder.

use std::time::Duration;

use microlp::{ComparisonOp, OptimizationDirection, ResumeOptions, SolveOptions, Variable};

use crate::market::{Lane, Proof};
use crate::problem::{Copies, Problem};
use crate::search::Found;
use crate::watch::{Progress, Watch};

/// The solver makes no headway on more.
const MOST_TERMS: usize = 600_000;
/// What the first plan costs in the program's units, so that the solver's tolerances are small.
const SCALE: f64 = 1e5;
/// How long the solver runs before it looks for a reason to stop.
const SLICE: Duration = Duration::from_millis(250);

/// The chunks of one object at one holder.
#[derive(Clone, Default)]
struct Choice {
    /// Those that every better plan has.
    fixed: u32,
    /// One for each further chunk that a better plan may have.
    open: Vec<Variable>,
}

pub(super) struct Program<'a> {
    problem: &'a Problem<'a>,
    program: microlp::Problem,
    /// For each object and holder.
    choices: Vec<Vec<Choice>>,
    start: Vec<(Variable, f64)>,
    /// The program's cost for a rate times a cost, and the part of it that no variable changes.
    scale: f64,
    constant: f64,
    terms: usize,
}

impl<'a> Program<'a> {
    /// Holds all plans that are as good as `first`. `None` if that is too large to solve.
    pub fn new(
        problem: &'a Problem<'a>,
        proof: &Proof,
        lanes: &[&Lane],
        first: &Found,
    ) -> Option<Self> {
        let total = first.cost * problem.requested();
        let scale = Some(SCALE / total).filter(|scale| scale.is_finite())?;
        let beyond = crate::market::beyond_any_cache(problem, &vec![1.0; problem.askers.len()]);
        let mut this = Self {
            problem,
            program: microlp::Problem::new(OptimizationDirection::Minimize),
            choices: Vec::new(),
            start: Vec::new(),
            scale,
            constant: scale * beyond,
            terms: 0,
        };
        let slack = total * (1.0 + 1e-9) - proof.total;
        for (object, Lane { earnings, levels }) in lanes.iter().enumerate() {
            let surpluses = earnings.iter().zip(&proof.prices).map(|(earns, price)| earns - price);
            this.add_choices(object, surpluses, slack, &first.copies[object])?;
            this.add_requests(object, levels, slack)?;
        }
        for (holder, &room) in problem.rooms.iter().enumerate() {
            let choices = this.choices.iter().map(|choices| &choices[holder]);
            let fixed: f64 = choices.clone().map(|choice| f64::from(choice.fixed)).sum();
            let open = choices.flat_map(|choice| &choice.open).copied().collect();
            this.at_most(open, f64::from(room) - fixed);
        }
        Some(this)
    }

    fn at_most(&mut self, variables: Vec<Variable>, most: f64) {
        if variables.len() as f64 > most {
            let terms = variables.into_iter().map(|variable| (variable, 1.0));
            self.program.add_constraint(terms, ComparisonOp::Le, most);
        }
    }

    fn count(&mut self, terms: usize) -> Option<()> {
        self.terms += terms;
        (self.terms <= MOST_TERMS).then_some(())
    }

    /// Each chunk that goes against the sign of its surplus costs that much above the proof. A
    /// better plan has only `slack` to spend on those.
    fn add_choices(
        &mut self,
        object: usize,
        surpluses: impl Iterator<Item = f64>,
        slack: f64,
        first: &[(u32, u32)],
    ) -> Option<()> {
        let (size, mut choices) = (self.problem.size(object), Vec::new());
        for (holder, surplus) in surpluses.enumerate() {
            let held = first.iter().find(|copy| copy.0 as usize == holder).map_or(0, |copy| copy.1);
            let affordable = (slack / surplus.abs()).min(size.into()) as u32;
            let (least, most) =
                if surplus > 0.0 { (size - affordable, size) } else { (0, affordable) };
            let (fixed, most) = (least.min(held), most.min(self.problem.rooms[holder]).max(held));
            self.count(3 * (most - fixed) as usize)?;
            let open = Vec::from_iter((fixed..most).map(|_| self.program.add_binary_var(0.0)));
            self.start
                .extend((fixed..).zip(&open).map(|(chunk, &it)| (it, f64::from(chunk < held))));
            for pair in open.windows(2) {
                self.program.add_constraint(
                    [(pair[0], 1.0), (pair[1], -1.0)],
                    ComparisonOp::Ge,
                    0.0,
                );
            }
            choices.push(Choice { fixed, open });
        }
        if let Some(most) = self.problem.most_copies {
            let (sure, unsure): (Vec<_>, Vec<_>) = choices.iter().partition(|it| it.fixed > 0);
            let firsts = unsure.iter().filter_map(|choice| choice.open.first().copied());
            self.at_most(firsts.collect(), most as f64 - sure.len() as f64);
        }
        self.choices.push(choices);
        Some(())
    }

    /// A request that is served from beyond its level also costs the excess above the proof. So
    /// the program need not tell apart the sources that would take more than all the `slack`.
    fn add_requests(&mut self, object: usize, levels: &[f64], slack: f64) -> Option<()> {
        let (problem, choices) = (self.problem, self.choices[object].clone());
        // Chunks between two of these ends have the same variables.
        let mut ends = vec![0, problem.size(object)];
        ends.extend(choices.iter().flat_map(|it| it.fixed..=it.fixed + it.open.len() as u32));
        ends.sort_unstable();
        ends.dedup();
        for ((asker, rate), level) in problem.rates(object).zip(levels) {
            let farthest =
                problem.miss(asker, problem.origin(object)).min(level + 2.0 * slack / rate);
            let costs = &problem.view(object).exact[asker];
            for run in ends.windows(2) {
                let (mut sure, mut sources) = (farthest, Vec::new());
                for (choice, &cost) in choices.iter().zip(costs) {
                    match run[0].checked_sub(choice.fixed) {
                        None => sure = sure.min(cost),
                        Some(at) => {
                            sources.extend(choice.open.get(at as usize).map(|&it| (cost, it)))
                        }
                    }
                }
                sources.retain(|source| source.0 < sure);
                sources.sort_by(|a, b| a.0.total_cmp(&b.0));
                self.add_request(self.scale * rate * f64::from(run[1] - run[0]), &sources, sure)?;
            }
        }
        Some(())
    }

    /// `sources` are the possible copies, nearest first, and `sure` is the cost without them.
    fn add_request(&mut self, weight: f64, sources: &[(f64, Variable)], sure: f64) -> Option<()> {
        let rings = Vec::from_iter(sources.chunk_by(|a, b| a.0 == b.0));
        self.count(sources.len() + 2 * rings.len())?;
        self.constant += weight * sources.first().map_or(sure, |source| source.0);
        let mut unserved = None;
        for (at, ring) in rings.iter().enumerate() {
            let onward = rings.get(at + 1).map_or(sure, |next| next[0].0) - ring[0].0;
            let still = self.program.add_var(weight * onward, (0.0, 1.0));
            let terms = ring.iter().map(|source| (source.1, 1.0)).chain([(still, 1.0)]);
            let terms = terms.chain(unserved.map(|before| (before, -1.0)));
            self.program.add_constraint(terms, ComparisonOp::Ge, f64::from(unserved.is_none()));
            unserved = Some(still);
        }
        Some(())
    }

    /// The best plan that the solver has found, and the limit on the mean cost that it has proven.
    /// Should the solver fail on the way, what it had until then stands.
    pub fn solve(&self, watch: &Watch<'_>) -> (Option<Copies>, f64) {
        let unit = self.scale * self.problem.requested();
        let mean = |objective: f64| (objective + self.constant) / unit;
        let mut options = SolveOptions::default();
        (options.time_limit, options.warm_start) = (Some(SLICE), Some(self.start.clone()));
        let (mut next, mut copies, mut bound) = (self.program.solve_with(options), None, 0.0);
        while let Ok(outcome) = next {
            let found = outcome.solution().map(|solution| mean(solution.objective()));
            let chunks = |choice: &Choice| {
                let has =
                    |it: &&Variable| outcome.solution().is_some_and(|s| s.var_value(**it) > 0.5);
                choice.fixed + choice.open.iter().take_while(has).count() as u32
            };
            let held = |choices: &Vec<Choice>| {
                (0..).zip(choices.iter().map(chunks)).filter(|copy| copy.1 > 0).collect()
            };
            copies = found.map(|_| self.choices.iter().map(held).collect());
            let proven =
                if outcome.is_optimal() { found } else { outcome.stats().best_bound.map(mean) };
            bound = proven.map_or(bound, |proven| proven.max(bound));
            let progress = Progress::new("branching", watch.time_used());
            if !watch.tell(Progress { found, bound: proven, ..progress }) || outcome.is_optimal() {
                break;
            }
            let mut options = ResumeOptions::default();
            options.time_limit = Some(SLICE);
            next = outcome.resume_with(options);
        }
        (copies, bound)
    }
}
