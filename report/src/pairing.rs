//! Telling which traces of several documents are the same. Sessions are paired by their trace's name, so
//! traces with one hash are given one name, and traces with different hashes different ones.

use std::collections::{BTreeMap, BTreeSet};

use crate::Document;
use std::collections::HashSet;

/// No more traces than this are listed in a warning.
const MOST_LISTED: usize = 5;

/// A trace, and the documents that played it.
struct Known {
    name: String,
    /// More than one if a grid played it at several scales. Results of `play` have none.
    hashes: BTreeSet<String>,
    documents: Vec<usize>,
}

impl Known {
    fn is(&self, name: &str, hashes: &BTreeSet<String>) -> bool {
        match self.hashes.is_empty() && hashes.is_empty() {
            true => self.name == name,
            false => !self.hashes.is_disjoint(hashes),
        }
    }
}

fn hashes_by_name(results: &Document) -> BTreeMap<String, BTreeSet<String>> {
    let mut hashes: BTreeMap<_, _> =
        results.sessions.iter().map(|session| (session.trace.clone(), BTreeSet::new())).collect();
    for trace in &results.traces {
        hashes.entry(trace.name.clone()).or_default().insert(trace.sha256.clone());
    }
    hashes
}

fn listed<'a>(traces: impl Iterator<Item = &'a Known>) -> Option<String> {
    let names: Vec<&str> = traces.map(|trace| trace.name.as_str()).collect();
    match names.len() {
        0 => None,
        1..=MOST_LISTED => Some(names.join(", ")),
        count => Some(format!("{} and {} more", names[..MOST_LISTED].join(", "), count - MOST_LISTED)),
    }
}

/// Renames the traces of `documents`, and returns warnings about those that cannot be paired.
fn unify_traces(documents: &mut [(String, Document)]) -> Vec<String> {
    let mut known: Vec<Known> = Vec::new();
    for (number, (title, results)) in documents.iter_mut().enumerate() {
        let mut new_names = BTreeMap::new();
        for (name, hashes) in hashes_by_name(results) {
            let same = (0..known.len())
                .filter(|&at| !known[at].documents.contains(&number) && known[at].is(&name, &hashes));
            let at = same.min_by_key(|&at| known[at].name != name).unwrap_or(known.len());
            if at == known.len() {
                let is_taken = known.iter().any(|other| other.name == name);
                let name = if is_taken { format!("{name} ({title})") } else { name.clone() };
                known.push(Known { name, hashes, documents: Vec::new() });
            }
            known[at].documents.push(number);
            new_names.insert(name, known[at].name.clone());
        }
        let of_sessions = results.sessions.iter_mut().map(|session| &mut session.trace);
        for name in of_sessions.chain(results.traces.iter_mut().map(|trace| &mut trace.name)) {
            *name = new_names[name].clone();
        }
    }
    let unpaired = listed(known.iter().filter(|trace| trace.documents.len() < documents.len()));
    let unproven = listed(known.iter().filter(|trace| trace.documents.len() > 1 && trace.hashes.is_empty()));
    let warnings = [
        unpaired.map(|names| {
            format!(
                "not every document has a trace with the same hash, so these could not be paired: {names}"
            )
        }),
        unproven.map(|names| format!("these traces have no hash, and were paired by name alone: {names}")),
    ];
    warnings.into_iter().flatten().collect()
}

impl Document {
    /// Several documents as one. A policy that is in more than one takes each document's name.
    /// Traces are paired by their hashes, and a warning lists those that could not be.
    pub fn side_by_side(mut named: Vec<(String, Self)>) -> Self {
        if named.len() == 1 {
            return named.remove(0).1;
        }
        let unpaired = unify_traces(&mut named);
        let policies: Vec<HashSet<String>> = named
            .iter()
            .map(|(_, each)| each.sessions.iter().map(|session| session.policy.clone()).collect())
            .collect();
        let (mut settings, mut traces, mut warnings, mut sessions) =
            (serde_json::Map::new(), Vec::new(), unpaired, Vec::new());
        for (name, each) in named {
            for mut session in each.sessions {
                if policies.iter().filter(|own| own.contains(&session.policy)).count() > 1 {
                    session.policy += &format!(" ({name})");
                }
                sessions.push(session);
            }
            traces.extend(each.traces);
            warnings.extend(each.warnings);
            settings.insert(name, serde_json::json!({ "source": each.source, "version": each.version, "settings": each.settings }));
        }
        Self::new("report", settings.into(), traces, warnings, sessions)
    }
}
