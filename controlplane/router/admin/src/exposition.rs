//! Writing a page in Prometheus's text format.

#![allow(missing_docs, reason = "it is hidden, and the names say the rest")]

use std::collections::BTreeMap;

use cairn_input::as_text;
use prometheus::{GaugeVec, IntCounterVec, Opts, Registry, TextEncoder};

use crate::{Fault, Savings};

type Labels<'a> = &'a [(&'a str, &'a str)];

#[derive(Default)]
pub struct Page {
    counters: BTreeMap<String, IntCounterVec>,
    gauges: BTreeMap<String, GaugeVec>,
    /// The first, which would be a fault in this file.
    error: Option<prometheus::Error>,
}

impl Page {
    pub fn counter(&mut self, name: &str, help: &str, labels: Labels<'_>, count: u64) {
        let (name, (keys, values)) = (format!("cairn_{name}_total"), split(labels));
        let added = IntCounterVec::new(Opts::new(&name, help), &keys).and_then(|new| {
            let family = self.counters.entry(name).or_insert(new);
            family.get_metric_with_label_values(&values).map(|it| it.inc_by(count))
        });
        self.error = self.error.take().or(added.err());
    }

    pub fn measure(&mut self, name: &str, help: &str, labels: Labels<'_>, value: f64) {
        let (name, (keys, values)) = (format!("cairn_{name}"), split(labels));
        let added = GaugeVec::new(Opts::new(&name, help), &keys).and_then(|new| {
            let family = self.gauges.entry(name).or_insert(new);
            family.get_metric_with_label_values(&values).map(|it| it.add(value))
        });
        self.error = self.error.take().or(added.err());
    }

    pub fn gauge(&mut self, name: &str, help: &str, value: u64) {
        self.measure(name, help, &[], value as f64);
    }

    pub fn finish(self) -> prometheus::Result<String> {
        let registry = self.error.map_or(Ok(Registry::new()), Err)?;
        self.counters.into_values().try_for_each(|it| registry.register(Box::new(it)))?;
        self.gauges.into_values().try_for_each(|it| registry.register(Box::new(it)))?;
        TextEncoder::new().encode_to_string(&registry.gather())
    }

    /// Three gauges whose names start with `scope`. They are NaN where there is no figure.
    pub fn savings(&mut self, scope: &str, labels: Labels<'_>, it: &Savings) {
        let lru = "Estimated for the last minute: the hit rate that LRU would have had.";
        for (name, help, value) in [
            (
                "hit_ratio",
                "Measured in the last minute: the requests that stores answered.",
                it.hit_rate,
            ),
            (
                "offload_ratio",
                "Measured in the last minute: the Data that was not fetched. Fills count against it.",
                it.offload,
            ),
            ("lru_hit_ratio_estimate", lru, it.lru_hit_rate_estimate),
        ] {
            self.measure(&format!("{scope}{name}"), help, labels, value.unwrap_or(f64::NAN));
        }
    }

    pub fn fault(&mut self, name: &str, labels: Labels<'_>, it: &Fault) {
        let severity = format!("{:?}", it.severity).to_lowercase();
        let own = [
            ("kind", &*it.kind),
            ("severity", &severity),
            ("subject", &it.subject),
            ("cause", &it.cause),
            ("fix", &it.fix),
        ];
        self.measure(name, "1 for each fault, while it lasts.", &[labels, &own].concat(), 1.0);
    }
}

fn split<'a>(labels: Labels<'a>) -> (Vec<&'a str>, Vec<String>) {
    labels.iter().map(|&(key, value)| (key, as_text(value).into_owned())).unzip()
}
