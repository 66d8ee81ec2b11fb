use std::path::PathBuf;

use anyhow::{Result, anyhow};
use leo_daemon::launch::{self, Daemon};
use leo_daemon::netns::Namespace;
use leo_daemon::user::User;
use leo_daemon::{Content, LabName, Node};
use leo_player::Selection;
use leo_policy::background::{Background, seed_for};
use leo_policy::session::Habits;
use leo_policy::{PolicyName, Rule, Video};
use leo_report::{Capacities, Results, TraceRecord};
use leo_traces::prepare::Prepared;
use serde_json::json;

use crate::args::{CrowdArgs, DaemonArgs, LabArgs, NetworkArgs, PlayerArgs, ResultArgs, VideoArgs};
use crate::commands::block_on;
use crate::viewers::{Tenant, Viewer, origin_manifest, play_together};
use crate::{interrupt, output};

/// Start a lab, stream a video through it, report QoE, and remove the lab
///
/// Several policies run at once, each in a lab of its own: NAME, NAME.2, and so on.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo leo-netem run noaa --policy joint-mpc,mpc-mrss --out results")]
pub struct Run {
    /// A trace, a scenario or a sample's name [default: a modelled Starlink sky over London]
    trace: Option<PathBuf>,
    /// Play as root, and not as the user who ran sudo
    #[arg(long)]
    root: bool,
    #[command(flatten)]
    lab: LabArgs,
    #[command(flatten)]
    player: PlayerArgs,
    #[command(flatten)]
    crowd: CrowdArgs,
    #[command(flatten)]
    video: VideoArgs,
    #[command(flatten)]
    results: ResultArgs,
    #[command(flatten)]
    network: NetworkArgs,
    #[command(flatten)]
    daemon: DaemonArgs,
}

impl Run {
    fn viewer(&self, name: PolicyName, terminal: usize, video: &Video) -> Result<Viewer> {
        let policy = if self.player.policies().len() > 1 { format!("{name:<20} ") } else { String::new() };
        let user = if self.crowd.users > 1 { format!("user {terminal:<3} ") } else { String::new() };
        Ok(Viewer {
            name,
            terminal,
            policies: (0..self.crowd.sessions)
                .map(|_| self.player.maker.prepared(name, None, video))
                .collect::<Result<_>>()?,
            url: origin_manifest(Default::default()),
            selection: Selection::default(),
            habits: self.player.habits(Habits::PAPER),
            label: (!self.results.quiet).then(|| policy + &user),
        })
    }

    /// Starts one policy's lab, and adds its users to `tenants`.
    fn start(
        &self,
        lab: &LabName,
        viewers: Vec<Viewer>,
        prepared: &Prepared,
        video: &Video,
        tenants: &mut Vec<(Namespace, Tenant)>,
    ) -> Result<Daemon> {
        let rules = viewers
            .iter()
            .map(|viewer| viewer.policies[0].rule())
            .chain(std::iter::repeat_n(Rule::Mb, self.crowd.background));
        let spec = self.daemon.spec(
            lab.clone(),
            prepared,
            rules.map(Some).collect(),
            self.crowd.sharing,
            Content::Video(video.clone()),
        );
        let daemon = Daemon::start(&spec, false)?;
        let seed = seed_for(prepared.link.seed, &prepared.loaded.trace.sha256());
        let background =
            (0..self.crowd.background).map(|user| Tenant::Background(Background::new(seed, user).into()));
        for (terminal, tenant) in
            viewers.into_iter().map(|viewer| Tenant::Viewer(viewer.into())).chain(background).enumerate()
        {
            tenants.push((Namespace::of(lab, Node::Terminal(terminal))?, tenant));
        }
        Ok(daemon)
    }

    pub fn run(self) -> Result<()> {
        let user = if self.root { User::current() } else { User::invoking() };
        let (prepared, video, viewers) = user.acting(|| {
            self.results.check()?;
            self.player.maker.check(&self.player.policies())?;
            let video = self.video.load()?;
            let of_policy = |name| {
                (0..self.crowd.users)
                    .map(|terminal| self.viewer(name, terminal, &video))
                    .collect::<Result<Vec<_>>>()
            };
            let viewers = self.player.policies().into_iter().map(of_policy).collect::<Result<Vec<_>>>()?;
            anyhow::Ok((self.network.prepare(self.trace.as_deref())?, video, viewers))
        })??;
        interrupt::catch()?;
        let (mut labs, mut tenants) = (Vec::new(), Vec::new());
        for (number, viewers) in (1..).zip(viewers) {
            let lab = if number == 1 {
                self.lab.name.clone()
            } else {
                format!("{}.{number}", self.lab.name).parse().map_err(|error| anyhow!("{error}"))?
            };
            labs.push((self.start(&lab, viewers, &prepared, &video, &mut tenants)?, lab));
        }
        if !self.results.quiet {
            output::note(
                &prepared.name,
                [format!(
                    "streaming {} chunks over {} satellites",
                    video.chunks(),
                    prepared.loaded.trace.satellites.len()
                )],
            );
        }
        let mut sessions = play_together(tenants, || {
            user.become_for_good()?;
            labs.iter().try_for_each(|(_, lab)| {
                block_on(async { Ok(launch::connect(lab)?.seek(0.0, true).await?) })?
            })
        })?;
        sessions.iter_mut().for_each(|session| session.trace.clone_from(&prepared.name));

        let (mut warnings, mut holders, mut stopped) = (Vec::new(), Vec::new(), Ok(()));
        for (daemon, lab) in labs {
            if let Ok(status) = block_on(async { anyhow::Ok(launch::connect(&lab)?.status().await?) })? {
                warnings.extend(status.warnings.iter().map(|warning| format!("lab {lab}: {warning}")));
                holders
                    .push(json!({ "lab": status.lab, "holder": status.holder, "packets": status.packets }));
            }
            stopped = stopped.and(daemon.stop(&lab));
        }
        let settings = json!({
            "link": prepared.link.describe(),
            "video": self.video.describe(&video),
            "player": self.player.describe(self.player.habits(Habits::PAPER)),
            "crowd": self.crowd,
            "congestion": self.daemon.congestion,
            "labs": holders,
        });
        let capacities = Some(Capacities::during(&sessions, &prepared.loaded.trace, &prepared.link));
        let traces =
            vec![TraceRecord { capacities, ..TraceRecord::new(&prepared.name, &prepared.loaded.trace) }];
        let delivered = self.results.deliver(&Results::new("run", settings, traces, warnings, sessions));
        stopped?;
        delivered
    }
}
