//! Policies by name.

use std::fmt;
use std::str::FromStr;
use std::sync::{Arc, Mutex, PoisonError};

use crate::abr::{Abr, Separate};
use crate::central::CentralMpc;
use crate::joint::JointMpc;
use crate::mpc::Handoffs;
use crate::predict::{Harmonic, Predictor};
use crate::rescue::{Rescue, Tuning};
use crate::{Policy, Rule};

/// Whose state a joint RL policy is shown.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Scope {
    /// Its own, in training and in use.
    Local,
    /// Everyone's, in both.
    Global,
    /// Everyone's for the critic, and its own for the actor.
    LocalPlus,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum PolicyName {
    Separate(Abr, Rule),
    JointMpc(Handoffs),
    CentralMpc,
    Pensieve(Rule),
    JointRl(Scope),
    Rescue,
    /// The offline best, which only the simulator can work out.
    Optimum,
    /// The bitrate planner of [`Self::Rescue`] under a rule.
    SeparateRescue(Rule),
    /// Another program, by its command.
    Exec(&'static str),
    /// One that a caller makes itself, by the name that results give it.
    Own(&'static str),
}

const EXEC: &str = "exec:";

/// Keeps one copy of `text` for good, so that a name stays `Copy`.
fn kept(text: &str) -> &'static str {
    static KEPT: Mutex<Vec<&str>> = Mutex::new(Vec::new());
    let mut kept = KEPT.lock().unwrap_or_else(PoisonError::into_inner);
    kept.iter().copied().find(|&known| known == text).unwrap_or_else(|| {
        kept.push(String::from(text).leak());
        kept[kept.len() - 1]
    })
}

impl PolicyName {
    pub fn own(label: &str) -> Self {
        Self::Own(kept(label))
    }

    /// Reads names with commas between them. A comma that is quoted or escaped is part of a command.
    pub fn list(text: &str) -> Result<Vec<Self>, String> {
        let (mut quote, mut is_escaped) = (None, false);
        let separates = |character: char| {
            match (std::mem::take(&mut is_escaped), quote, character) {
                (false, None, ',') => return true,
                (false, None | Some('"'), '\\') => is_escaped = true,
                (false, None, '"' | '\'') => quote = Some(character),
                (false, Some(open), _) if open == character => quote = None,
                _ => {}
            }
            false
        };
        let hint = if text.contains(EXEC) { "; quote a comma that is part of a command" } else { "" };
        text.split(separates).map(|name| name.parse().map_err(|error: String| error + hint)).collect()
    }

    /// Those that are built in.
    pub fn all() -> impl Iterator<Item = Self> {
        let separate = [Abr::Mpc, Abr::Bb, Abr::Bola]
            .into_iter()
            .flat_map(|abr| Rule::ALL.map(|rule| Self::Separate(abr, rule)));
        separate.chain(Rule::ALL.map(Self::Pensieve)).chain(Rule::ALL.map(Self::SeparateRescue)).chain([
            Self::JointMpc(Handoffs::One),
            Self::JointMpc(Handoffs::Any),
            Self::CentralMpc,
            Self::JointRl(Scope::Local),
            Self::JointRl(Scope::Global),
            Self::JointRl(Scope::LocalPlus),
            Self::Rescue,
            Self::Optimum,
        ])
    }

    /// For an RL policy, its scope (none for Pensieve) and its handoff rule.
    pub fn learned(self) -> Option<(Option<Scope>, Rule)> {
        match self {
            Self::Pensieve(rule) => Some((None, rule)),
            Self::JointRl(scope) => Some((Some(scope), Rule::Mb)),
            _ => None,
        }
    }

    pub fn uses_predictor(self) -> bool {
        matches!(self, Self::Separate(Abr::Mpc, _) | Self::JointMpc(_) | Self::CentralMpc)
    }

    /// The policy, if this crate has it. MPC policies use `predictor` in place of the harmonic mean.
    pub fn build(self, predictor: Option<Arc<dyn Predictor>>) -> Option<Box<dyn Policy>> {
        let or_harmonic = predictor.clone().unwrap_or_else(|| Arc::new(Harmonic));
        Some(match self {
            Self::Separate(abr, rule) => Box::new(Separate { abr, rule, predictor }),
            Self::JointMpc(handoffs) => Box::new(JointMpc { handoffs, predictor: or_harmonic }),
            Self::CentralMpc => Box::new(CentralMpc { predictor: or_harmonic }),
            Self::Rescue => Box::new(Rescue::new(Tuning::SHIPPED)),
            Self::SeparateRescue(rule) => Box::new(Rescue::new(Tuning::SHIPPED).under(rule)),
            Self::Pensieve(_) | Self::JointRl(_) | Self::Optimum | Self::Exec(_) | Self::Own(_) => {
                return None;
            }
        })
    }
}

impl fmt::Display for PolicyName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Separate(Abr::Mpc, rule) => write!(f, "mpc-{rule}"),
            Self::Separate(Abr::Bb, rule) => write!(f, "bb-{rule}"),
            Self::Separate(Abr::Bola, rule) => write!(f, "bola-{rule}"),
            Self::JointMpc(Handoffs::One) => f.write_str("joint-mpc"),
            Self::JointMpc(Handoffs::Any) => f.write_str("joint-mpc-exhaustive"),
            Self::CentralMpc => f.write_str("joint-mpc-central"),
            Self::Pensieve(rule) => write!(f, "pensieve-{rule}"),
            Self::JointRl(Scope::Local) => f.write_str("joint-rl-l"),
            Self::JointRl(Scope::Global) => f.write_str("joint-rl-g"),
            Self::JointRl(Scope::LocalPlus) => f.write_str("joint-rl-l-plus"),
            Self::Rescue => f.write_str("joint-rescue"),
            Self::SeparateRescue(rule) => write!(f, "rescue-{rule}"),
            Self::Optimum => f.write_str("optimum"),
            Self::Exec(command) => write!(f, "{EXEC}{command}"),
            Self::Own(label) => f.write_str(label),
        }
    }
}

impl FromStr for PolicyName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Some(command) = text.trim().strip_prefix(EXEC) {
            return Ok(Self::Exec(kept(command.trim())));
        }
        Self::all().find(|name| name.to_string().eq_ignore_ascii_case(text.trim())).ok_or_else(|| {
            let known: Vec<String> = Self::all().map(|name| name.to_string()).collect();
            format!("there is no policy {text:?}; choose from {}, or {EXEC}COMMAND", known.join(", "))
        })
    }
}

impl serde::Serialize for PolicyName {
    fn serialize<S: serde::Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.collect_str(self)
    }
}

impl<'de> serde::Deserialize<'de> for PolicyName {
    fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        String::deserialize(input)?.parse().map_err(serde::de::Error::custom)
    }
}
