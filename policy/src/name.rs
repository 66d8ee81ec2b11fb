//! Policies by name.

use std::fmt;
use std::str::FromStr;
use std::sync::{Arc, Mutex, PoisonError};

use crate::abr::{Abr, BitrateRule, Paired};
use crate::central::CentralMpc;
use crate::joint::JointMpc;
use crate::mpc::Handoffs;
use crate::predict::{Harmonic, Predictor};
use crate::rescue::{Rescue, Tuning};
use crate::{HandoffRule, Policy, Rule};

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
    /// A separate policy that no variant above names. [`Self::pair`] makes any, and [`Self::rules`] takes any apart.
    Paired(BitrateRule, HandoffRule),
    /// Another, by the name that results give it.
    Labelled(&'static str, &'static PolicyName),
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

    /// The same policy, which results call `label`.
    pub fn labelled(self, label: &str) -> Self {
        static KEPT: Mutex<Vec<&PolicyName>> = Mutex::new(Vec::new());
        let (name, mut names) = (self.unlabelled(), KEPT.lock().unwrap_or_else(PoisonError::into_inner));
        let name = names.iter().copied().find(|&&known| known == name).unwrap_or_else(|| {
            names.push(Box::leak(Box::new(name)));
            names[names.len() - 1]
        });
        Self::Labelled(kept(label), name)
    }

    pub fn unlabelled(self) -> Self {
        if let Self::Labelled(_, name) = self { *name } else { self }
    }

    /// As `--policy` takes it.
    pub fn spelling(self) -> String {
        if let Self::Labelled(label, name) = self { format!("{label}={name}") } else { self.to_string() }
    }

    /// The command of a policy that is another program.
    pub fn command(self) -> Option<&'static str> {
        if let Self::Exec(command) = self.unlabelled() { Some(command) } else { None }
    }

    pub fn pair(bitrates: BitrateRule, handoffs: HandoffRule) -> Self {
        match (bitrates, Rule::of(handoffs)) {
            (BitrateRule::Mpc, Some(rule)) => Self::Separate(Abr::Mpc, rule),
            (BitrateRule::Bb, Some(rule)) => Self::Separate(Abr::Bb, rule),
            (BitrateRule::Bola, Some(rule)) => Self::Separate(Abr::Bola, rule),
            (BitrateRule::Pensieve, Some(rule)) => Self::Pensieve(rule),
            (BitrateRule::Rescue, Some(rule)) => Self::SeparateRescue(rule),
            _ => Self::Paired(bitrates, handoffs),
        }
    }

    /// The two rules of a separate policy.
    pub fn rules(self) -> Option<(BitrateRule, HandoffRule)> {
        match self.unlabelled() {
            Self::Separate(abr, rule) => Some((abr.into(), rule.into())),
            Self::Pensieve(rule) => Some((BitrateRule::Pensieve, rule.into())),
            Self::SeparateRescue(rule) => Some((BitrateRule::Rescue, rule.into())),
            Self::Paired(bitrates, handoffs) => Some((bitrates, handoffs)),
            _ => None,
        }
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
        let with_each_rule = |&bitrates| HandoffRule::ALL.iter().map(move |&rule| Self::pair(bitrates, rule));
        BitrateRule::ALL.iter().flat_map(with_each_rule).chain([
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

    /// For an RL policy, its scope (none for Pensieve) and the nearest of the paper's rules to its own.
    pub fn learned(self) -> Option<(Option<Scope>, Rule)> {
        match (self.unlabelled(), self.rules()) {
            (_, Some((BitrateRule::Pensieve, rule))) => Some((None, Rule::nearest(rule))),
            (Self::JointRl(scope), _) => Some((Some(scope), Rule::Mb)),
            _ => None,
        }
    }

    pub fn uses_predictor(self) -> bool {
        matches!(self.unlabelled(), Self::JointMpc(_) | Self::CentralMpc)
            || matches!(self.rules(), Some((BitrateRule::Mpc, _)))
    }

    /// The policy, if this crate has it. MPC policies use `predictor` in place of the harmonic mean.
    pub fn build(self, predictor: Option<Arc<dyn Predictor>>) -> Option<Box<dyn Policy>> {
        let or_harmonic = predictor.clone().unwrap_or_else(|| Arc::new(Harmonic));
        Some(match (self.unlabelled(), self.rules()) {
            (_, Some((BitrateRule::Rescue, rule))) => Box::new(Rescue::new(Tuning::SHIPPED).following(rule)),
            (_, Some((bitrates, rule))) => Box::new(Paired::new(bitrates, rule, predictor)?),
            (Self::JointMpc(handoffs), _) => Box::new(JointMpc { handoffs, predictor: or_harmonic }),
            (Self::CentralMpc, _) => Box::new(CentralMpc { predictor: or_harmonic }),
            (Self::Rescue, _) => Box::new(Rescue::new(Tuning::SHIPPED)),
            _ => return None,
        })
    }
}

impl fmt::Display for PolicyName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Separate(abr, rule) => write!(f, "{}-{rule}", BitrateRule::from(abr)),
            Self::Pensieve(rule) => write!(f, "{}-{rule}", BitrateRule::Pensieve),
            Self::SeparateRescue(rule) => write!(f, "{}-{rule}", BitrateRule::Rescue),
            Self::Paired(bitrates, rule) => write!(f, "{bitrates}-{rule}"),
            Self::JointMpc(Handoffs::One) => f.write_str("joint-mpc"),
            Self::JointMpc(Handoffs::Any) => f.write_str("joint-mpc-exhaustive"),
            Self::CentralMpc => f.write_str("joint-mpc-central"),
            Self::JointRl(Scope::Local) => f.write_str("joint-rl-l"),
            Self::JointRl(Scope::Global) => f.write_str("joint-rl-g"),
            Self::JointRl(Scope::LocalPlus) => f.write_str("joint-rl-l-plus"),
            Self::Rescue => f.write_str("joint-rescue"),
            Self::Optimum => f.write_str("optimum"),
            Self::Exec(command) => write!(f, "{EXEC}{command}"),
            Self::Own(label) | Self::Labelled(label, _) => f.write_str(label),
        }
    }
}

impl FromStr for PolicyName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Some(command) = text.trim().strip_prefix(EXEC) {
            return Ok(Self::Exec(kept(command.trim())));
        }
        if let Some((label, name)) = text.split_once('=').filter(|(label, _)| !label.trim().is_empty()) {
            return Ok(name.parse::<Self>()?.labelled(label.trim()));
        }
        Self::all().find(|name| name.to_string().eq_ignore_ascii_case(text.trim())).ok_or_else(|| {
            let known: Vec<String> = Self::all().map(|name| name.to_string()).collect();
            format!("there is no policy {text:?}; choose from {}, or {EXEC}COMMAND", known.join(", "))
        })
    }
}

impl serde::Serialize for PolicyName {
    fn serialize<S: serde::Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.serialize_str(&self.spelling())
    }
}

impl<'de> serde::Deserialize<'de> for PolicyName {
    fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        String::deserialize(input)?.parse().map_err(serde::de::Error::custom)
    }
}
