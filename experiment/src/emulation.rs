//! Making a run in real labs: one for each policy, all at once.

use leo_api::{LinkHistory, Status};
use leo_daemon::launch::{self, Daemon};
use leo_daemon::netns::Namespace;
use leo_daemon::user::User;
use leo_daemon::{Content, LabName, LabSettings, Node};
use leo_player::Selection;
use leo_policy::background::{Background, seed_for};
use leo_policy::constellation::Constellation;
use leo_policy::unfinished::Scoring;
use leo_policy::{HandoffRule, PolicyName, Video};
use leo_report::{Capacities, Document, LinkReport, TraceRecord};
use leo_run::{Observer, PolicyFactory, RunSettings};
use leo_traces::Network;
use leo_traces::prepare::Source;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use serde_json::json;

use crate::lab::renamed;
use crate::viewers::{Role, TerminalUser, Viewer, origin_manifest, play_together};
use crate::{Result, block_on};

/// All that a run reads from the user's files.
struct Inputs {
    network: Network,
    trace: TraceRecord,
    video: Video,
    settings: serde_json::Value,
    warnings: Vec<String>,
    /// For each policy.
    viewers_by_policy: Vec<Vec<Viewer>>,
}

fn viewers(
    run: &RunSettings,
    factory: &PolicyFactory,
    name: PolicyName,
    video: &Video,
) -> Result<Vec<Viewer>> {
    let measure = run.qoe.load()?;
    let viewer = |terminal| {
        let policies = (0..run.crowd.sessions).map(|_| factory.prepared(name, None, video));
        Ok(Viewer {
            name,
            terminal,
            policies: policies.collect::<leo_run::Result<_>>()?,
            url: origin_manifest(Default::default()),
            live_video: video.live().map(|_| video.clone()),
            live_latency_s: None,
            selection: Selection::default(),
            tracks: Default::default(),
            behaviour: run.behaviour(),
            adaptation: run.adaptation(),
            measure: measure.clone(),
            headers: Vec::new(),
            certificates: None,
        })
    };
    (0..run.crowd.users).map(viewer).collect()
}

impl Inputs {
    fn read(run: &RunSettings, source: &Source, observer: &dyn Observer) -> Result<Self> {
        run.check_for_lab()?;
        let (video, factory) = (run.load_video(observer)?, run.factory()?);
        let viewers_by_policy =
            run.policies.iter().map(|&name| viewers(run, &factory, name, &video)).collect::<Result<_>>()?;
        let network = run.load_trace(source)?;
        network.notes.iter().for_each(|note| observer.note(&network.name, note));
        let trace = TraceRecord::of(&network);
        let warnings = factory.warnings(&run.policies, &run.qoe, run.live.is_some());
        Ok(Self {
            warnings,
            settings: run.describe(&network.link, &video),
            network,
            trace,
            video,
            viewers_by_policy,
        })
    }

    /// Starts one policy's lab, and gives its users.
    fn start(
        &self,
        run: &RunSettings,
        viewers: Vec<Viewer>,
        mut lab: LabSettings,
    ) -> Result<(Lab, Vec<TerminalUser>)> {
        let mut rules: Vec<_> =
            viewers.iter().map(|viewer| Some(viewer.policies[0].handoff_rule())).collect();
        let mut roles: Vec<_> = viewers.into_iter().map(|viewer| Role::Viewer(viewer.into())).collect();
        let seed = seed_for(self.network.link.seed(), &self.trace.sha256);
        for user in 0..run.crowd.background {
            rules.push(Some(HandoffRule::Mb));
            roles.push(Role::Background(Background::new(seed, user).into()));
        }
        lab.set_network(self.network.clone());
        (lab.rules, lab.sharing, lab.content) =
            (rules, run.crowd.sharing, Content::Video(self.video.clone()));
        lab.is_temporary = true;
        let lab = Lab { daemon: Daemon::launch(&lab, false)?, name: lab.name };
        let mut users = Vec::new();
        for (terminal, role) in roles.into_iter().enumerate() {
            users.push(TerminalUser { namespace: Namespace::of(&lab.name, Node::Terminal(terminal))?, role });
        }
        Ok((lab, users))
    }
}

/// It is removed when this is dropped.
struct Lab {
    daemon: Daemon,
    name: LabName,
}

impl Lab {
    fn restart_clock(&self) -> Result<()> {
        Ok(block_on(launch::connect(&self.name)?.seek(0.0, true))??)
    }

    fn history(&self) -> Result<LinkHistory> {
        Ok(block_on(launch::connect(&self.name)?.history(0))??)
    }

    fn status(&self) -> Result<Status> {
        Ok(block_on(launch::connect(&self.name)?.status())??)
    }
}

/// Each viewer has several descriptors, and the usual limit is 1,024.
fn allow_all_descriptors() {
    if let Ok((_, most)) = getrlimit(Resource::RLIMIT_NOFILE) {
        // If this fails, so may a large run, with its own message.
        let _ = setrlimit(Resource::RLIMIT_NOFILE, most, most);
    }
}

/// Whose rights read a run's files and run its players.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rights {
    /// The lab's owner's, on the threads that do so.
    Owner,
    /// The same, and once the labs are up the whole process becomes that user.
    OwnerForGood,
    Root,
}

/// Plays the run on one trace, and removes the labs. Each is `template` with the run's trace, terminals and video.
/// The first has its name, and the others that name with `.2`, `.3` and so on.
///
/// A lab that fails to end does not lose the results: its sessions then carry the error.
pub fn run_in_labs(
    run: &RunSettings,
    source: &Source,
    template: &LabSettings,
    rights: Rights,
    observer: &dyn Observer,
) -> Result<Document> {
    run_and_record_links(run, source, template, rights, observer).map(|(results, _)| results)
}

/// The same, with the first terminal's link under each policy.
pub fn run_and_record_links(
    run: &RunSettings,
    source: &Source,
    template: &LabSettings,
    rights: Rights,
    observer: &dyn Observer,
) -> Result<(Document, Vec<LinkReport>)> {
    let user = if rights == Rights::Root { User::current() } else { template.owner.clone() };
    let mut inputs = user.on_own_thread(|| Inputs::read(run, source, observer))??;
    allow_all_descriptors();
    leo_daemon::doctor::require_privileges()?;
    leo_daemon::reclaim_temporary()?;
    let others = (2..=run.policies.len()).map(|number| renamed(template, &format!(".{number}")));
    let each_lab = [Ok(template.clone())].into_iter().chain(others).collect::<Result<Vec<_>>>()?;
    let _reclaimer = Daemon::reclaimer(each_lab.iter().map(|lab| lab.name.clone()).collect())?;
    let (mut labs, mut users) = (Vec::new(), Vec::new());
    for (own, viewers) in each_lab.into_iter().zip(std::mem::take(&mut inputs.viewers_by_policy)) {
        let (lab, its_users) = inputs.start(run, viewers, own)?;
        labs.push(lab);
        users.extend(its_users);
    }
    let Inputs { network, mut trace, video, mut settings, .. } = inputs;
    observer.streaming(&network.name, video.chunks(), network.trace.satellites.len());
    let mut sessions = play_together(users, &user, observer, || {
        if rights == Rights::OwnerForGood {
            user.become_for_good()?;
        }
        labs.iter().try_for_each(Lab::restart_clock)
    })?;

    let doubts: Vec<String> = network.warnings().into_iter().map(|doubt| doubt.message).collect();
    let (mut warnings, mut accounts) = ([doubts.clone(), inputs.warnings].concat(), Vec::new());
    let mut links = Vec::new();
    for (lab, policy) in labs.into_iter().zip(&run.policies) {
        links.extend(
            lab.history().map(|history| LinkReport::new(vec![policy.to_string()], trace.clone(), history)),
        );
        if let Ok(status) = lab.status() {
            warnings.extend(
                status
                    .warnings
                    .iter()
                    .filter(|warning| !doubts.contains(warning))
                    .map(|warning| format!("lab {}: {warning}", lab.name)),
            );
            accounts.push(json!({ "lab": status.lab, "holder": status.holder, "packets": status.packets }));
        }
        if let Err(error) = lab.daemon.stop(&lab.name) {
            for session in sessions.iter_mut().filter(|session| session.policy == policy.to_string()) {
                session.error = Some(error.to_string());
            }
        }
    }
    let sky = Constellation::new(network.trace);
    let scoring = Scoring { video: &video, habits: run.behaviour_for(&video) };
    for session in &mut sessions {
        session.trace.clone_from(&network.name);
        scoring.rescore(&sky, run.crowd.users * run.crowd.sessions, session);
    }
    settings["congestion"] = json!(template.congestion);
    settings["labs"] = json!(accounts);
    trace.capacities = Some(Capacities::under(
        &sky,
        sessions.iter().map(|session| &session.record),
        network.link.blackout().as_secs_f64(),
    ));
    Ok((Document::new("run", settings, vec![trace], warnings, sessions), links))
}
