//! Making a run in real labs: one for each policy, all at once.

use leo_api::Status;
use leo_daemon::launch::{self, Daemon};
use leo_daemon::netns::Namespace;
use leo_daemon::{Content, LabName, Node};
use leo_player::Selection;
use leo_policy::background::{Background, seed_for};
use leo_policy::constellation::Constellation;
use leo_policy::unfinished::Programme;
use leo_policy::{PolicyName, Rule, Video};
use leo_report::{Capacities, Results, TraceRecord};
use leo_traces::prepare::{Prepared, Source};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use serde_json::json;

use crate::viewers::{Role, Tenant, Viewer, origin_manifest, play_together};
use crate::{LabOptions, Observer, PolicyMaker, Result, Run, block_on};

/// All that a run reads from the user's files.
struct Inputs {
    prepared: Prepared,
    trace: TraceRecord,
    /// About how the trace was read.
    doubts: Vec<String>,
    video: Video,
    settings: serde_json::Value,
    /// For each policy.
    audiences: Vec<Vec<Viewer>>,
}

fn viewers(run: &Run, maker: &PolicyMaker, name: PolicyName, video: &Video) -> Result<Vec<Viewer>> {
    let viewer = |terminal| {
        let policies = (0..run.crowd.sessions).map(|_| maker.prepared(name, None, video));
        Ok(Viewer {
            name,
            terminal,
            policies: policies.collect::<Result<_>>()?,
            url: origin_manifest(Default::default()),
            selection: Selection::default(),
            tracks: Default::default(),
            habits: run.habits(),
            adaptation: run.adaptation(),
        })
    };
    (0..run.crowd.users).map(viewer).collect()
}

impl Inputs {
    fn read(run: &Run, source: &Source, observer: &dyn Observer) -> Result<Self> {
        run.check_for_lab()?;
        let (video, maker) = (run.load_video(observer)?, run.maker()?);
        let audiences =
            run.policies.iter().map(|&name| viewers(run, &maker, name, &video)).collect::<Result<_>>()?;
        let (prepared, doubts) = run.load_trace(source)?;
        let doubts = doubts.iter().map(|doubt| format!("{}: {doubt}", prepared.name)).collect();
        prepared.loaded.notes.iter().for_each(|note| observer.note(&prepared.name, note));
        let trace = TraceRecord::new(&prepared.name, &prepared.loaded.trace);
        Ok(Self { settings: run.describe(&prepared.link, &video), prepared, trace, doubts, video, audiences })
    }

    /// Starts one policy's lab, and gives its users.
    fn start(&self, run: &Run, viewers: Vec<Viewer>, options: &LabOptions) -> Result<(Lab, Vec<Tenant>)> {
        let mut rules: Vec<_> = viewers.iter().map(|viewer| Some(viewer.policies[0].rule())).collect();
        let mut roles: Vec<_> = viewers.into_iter().map(|viewer| Role::Viewer(viewer.into())).collect();
        let seed = seed_for(self.prepared.link.seed, &self.trace.sha256);
        for user in 0..run.crowd.background {
            rules.push(Some(Rule::Mb));
            roles.push(Role::Background(Background::new(seed, user).into()));
        }
        let spec = options.spec(&self.prepared, rules, run.crowd.sharing, Content::Video(self.video.clone()));
        let lab = Lab { daemon: Daemon::start(&spec, false)?, name: spec.name };
        let mut tenants = Vec::new();
        for (terminal, role) in roles.into_iter().enumerate() {
            tenants.push(Tenant { namespace: Namespace::of(&lab.name, Node::Terminal(terminal))?, role });
        }
        Ok((lab, tenants))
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

/// Plays the run on one trace, and removes the labs. The first has the name in `options`, and the others
/// that name with `.2`, `.3` and so on.
///
/// A lab that fails to end does not lose the results: its sessions then carry the error.
pub fn emulate(run: &Run, source: &Source, options: &LabOptions, observer: &dyn Observer) -> Result<Results> {
    let mut inputs = options.user.on_own_thread(|| Inputs::read(run, source, observer))??;
    allow_all_descriptors();
    let (mut labs, mut tenants) = (Vec::new(), Vec::new());
    for (number, viewers) in (1..).zip(std::mem::take(&mut inputs.audiences)) {
        let own = if number == 1 { options.clone() } else { options.renamed(&format!(".{number}"))? };
        let (lab, its_tenants) = inputs.start(run, viewers, &own)?;
        labs.push(lab);
        tenants.extend(its_tenants);
    }
    let Inputs { prepared, mut trace, doubts, video, mut settings, .. } = inputs;
    observer.streaming(&prepared.name, video.chunks(), prepared.loaded.trace.satellites.len());
    let mut sessions = play_together(tenants, &options.user, observer, || {
        if options.gives_up_root {
            options.user.become_for_good()?;
        }
        labs.iter().try_for_each(Lab::restart_clock)
    })?;

    let (mut warnings, mut accounts) = (doubts, Vec::new());
    for (lab, policy) in labs.into_iter().zip(&run.policies) {
        if let Ok(status) = lab.status() {
            warnings.extend(status.warnings.iter().map(|warning| format!("lab {}: {warning}", lab.name)));
            accounts.push(json!({ "lab": status.lab, "holder": status.holder, "packets": status.packets }));
        }
        if let Err(error) = lab.daemon.stop(&lab.name) {
            for session in sessions.iter_mut().filter(|session| session.policy == policy.to_string()) {
                session.error = Some(error.to_string());
            }
        }
    }
    let sky = Constellation::new(prepared.loaded.trace);
    let programme = Programme { video: &video, habits: run.habits_for(&video) };
    for session in &mut sessions {
        session.trace.clone_from(&prepared.name);
        programme.score_under(&sky, run.crowd.users * run.crowd.sessions, session);
    }
    settings["congestion"] = json!(options.congestion);
    settings["labs"] = json!(accounts);
    trace.capacities = Some(Capacities::during(&sessions, &sky.trace, &prepared.link));
    Ok(Results::new("run", settings, vec![trace], warnings, sessions))
}
