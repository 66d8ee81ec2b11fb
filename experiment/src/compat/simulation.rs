use std::sync::Arc;

use leo_policy::constellation::Constellation;
use leo_policy::dish::Dish;
use leo_policy::{Policy, PolicyName};
use leo_report::{Results, TraceRecord};
use leo_run::{Observer, OwnPolicies, Simulator, Trial};
use leo_sim::{Setup, Split};
use leo_traces::prepare::Source;

use super::run::Run;
use crate::Result;

/// A [`Simulator`], for a [`Run`].
pub struct Theatre(Simulator);

/// A part of a [`Trial`].
pub struct Stage {
    pub sky: Arc<Constellation>,
    pub setup: Setup,
    pub trace: TraceRecord,
    /// What was assumed about the trace, and the reasons to distrust results on it.
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

impl Theatre {
    pub fn new(run: Run, observer: &dyn Observer) -> Result<Self> {
        Ok(Self(Simulator::new((&run).into(), observer)?))
    }

    pub fn viewers(&self) -> usize {
        self.0.viewers()
    }

    pub fn dish(&self) -> Dish {
        self.0.dish()
    }

    pub fn split(&self) -> Split {
        self.0.split()
    }

    pub fn stage(&self, source: &Source) -> Result<Stage> {
        let Trial { sky, settings, trace, notes, warnings, .. } = self.0.trial(source)?;
        Ok(Stage { sky, setup: settings.into(), trace, notes, warnings: super::idle::messages(warnings) })
    }

    pub fn policy(&self, name: PolicyName, stage: &Stage) -> Result<Box<dyn Policy>> {
        Ok(self.0.factory().prepared(name, Some(&stage.sky), &stage.setup.video)?)
    }
}

/// [`leo_run::simulate`], for a [`Run`].
pub fn simulate(run: &Run, sources: &[Source], observer: &dyn Observer) -> Result<Results> {
    simulate_with(run, sources, None, observer)
}

pub fn simulate_with(
    run: &Run,
    sources: &[Source],
    own: Option<OwnPolicies<'_>>,
    observer: &dyn Observer,
) -> Result<Results> {
    Ok(leo_run::simulate_with(&run.into(), sources, own, observer)?.into())
}
