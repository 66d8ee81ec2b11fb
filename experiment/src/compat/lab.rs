use leo_daemon::user::User;
use leo_daemon::{Content, HolderChoice, LabName, LabSettings, Spec};
use leo_policy::Rule;
use leo_policy::sharing::Sharing;
use leo_report::Results;
use leo_run::Observer;
use leo_traces::prepare::{Prepared, Source};
use url::Url;

use super::run::Run;
use crate::grid::{Job, Journal, Plan, run_all_in_labs};
use crate::{Result, Rights, play_in_lab, run_in_labs};

/// A part of [`LabSettings`], with the [`Rights`] of a run.
#[derive(Debug, Clone)]
pub struct LabOptions {
    pub name: LabName,
    pub holder: HolderChoice,
    pub congestion: String,
    /// Whose rights read the run's files and run its players. Unless that is root, it owns the labs too.
    pub user: User,
    /// Once the labs are up, the whole process becomes that user for good, and not the players' threads alone.
    pub gives_up_root: bool,
}

impl LabOptions {
    /// With the usual holder and congestion control, for whoever ran sudo.
    pub fn named(name: LabName) -> Self {
        let congestion = "cubic".into();
        Self { name, holder: HolderChoice::Auto, congestion, user: User::invoking(), gives_up_root: false }
    }

    fn owner(&self) -> User {
        if self.user.uid == 0 { User::invoking() } else { self.user.clone() }
    }

    fn split(&self) -> (LabSettings, Rights) {
        let mut lab = LabSettings::default();
        (lab.name, lab.holder, lab.congestion, lab.owner) =
            (self.name.clone(), self.holder, self.congestion.clone(), self.owner());
        let rights = if self.gives_up_root { Rights::OwnerForGood } else { Rights::Owner };
        (lab, if self.user.uid == 0 { Rights::Root } else { rights })
    }

    /// A lab with a terminal for each of `rules`, and with no gateway and no steering.
    pub fn spec(
        &self,
        prepared: &Prepared,
        rules: Vec<Option<Rule>>,
        sharing: Sharing,
        content: Content,
    ) -> Spec {
        Spec {
            name: self.name.clone(),
            trace: prepared.loaded.trace.clone(),
            trace_name: prepared.name.clone(),
            link: prepared.link,
            rules,
            sharing,
            holder: self.holder,
            content,
            follows_players: false,
            steering: None,
            subnet: Default::default(),
            has_gateway: false,
            congestion: self.congestion.clone(),
            owner: self.owner(),
        }
    }
}

/// [`run_in_labs`], for a [`Run`].
pub fn emulate(run: &Run, source: &Source, options: &LabOptions, observer: &dyn Observer) -> Result<Results> {
    let (lab, rights) = options.split();
    run_in_labs(&run.into(), source, &lab, rights, observer).map(Into::into)
}

/// [`run_all_in_labs`], for [`LabOptions`].
pub fn emulate_all(
    jobs: &[&Job],
    labs: usize,
    options: &LabOptions,
    journal: &Journal,
    observer: &dyn Observer,
) -> Result<()> {
    let (lab, rights) = options.split();
    run_all_in_labs(jobs, labs, &lab, rights, journal, observer)
}

/// [`play_in_lab`], for a [`Run`].
pub async fn play(run: &Run, url: Option<&Url>, observer: &dyn Observer) -> Result<Results> {
    play_in_lab(&run.into(), url, observer).await.map(Into::into)
}

impl Plan {
    /// [`Self::document`], as [`Results`].
    pub fn merge(&self, journal: Journal) -> Results {
        self.document(journal).into()
    }
}
