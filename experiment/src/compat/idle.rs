//! The messages of [`leo_run::idle`], without their kinds.

use leo_policy::PolicyName;
use leo_run::idle;
use leo_sim::Transport;
use leo_traces::Warning;
use leo_traces::prepare::Adjustments;

use super::models::Models;
use super::run::Run;

pub(super) fn messages(warnings: Vec<Warning>) -> Vec<String> {
    warnings.into_iter().map(|warning| warning.message).collect()
}

pub fn of_models(models: &Models, policies: &[PolicyName]) -> Vec<String> {
    messages(idle::of_models(&models.into(), policies))
}

pub fn in_simulator(network: &Adjustments, transport: Transport) -> Vec<String> {
    messages(idle::in_simulator(&network.with(Default::default()), &network.link.into(), transport))
}

pub fn of_run(run: &Run) -> Vec<String> {
    messages(idle::of_run(&run.into()))
}

pub fn of_simulation(run: &Run) -> Vec<String> {
    messages(idle::of_simulation(&run.into()))
}
