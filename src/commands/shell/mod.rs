//! `shell`: a lab that lasts as long as one program.

mod prompt;
mod signals;
mod traffic;

use std::ffi::OsString;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::{Child, Command, ExitCode};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use leo_daemon::launch::{self, Daemon};
use leo_daemon::user::User;
use leo_daemon::{LabName, LabSettings, SubnetChoice};
use leo_experiment::block_on;
use leo_report::LinkReport;

use crate::args::{PlanArgs, check_writable, start};
use crate::{interrupt, output};
use signals::Relay;
use traffic::Recorder;

/// A private lab's name is this, and the id of the process that made it.
const PRIVATE: &str = "shell-";
const POLL: Duration = Duration::from_millis(5);
/// How long a program has to end after it has been asked to.
const GRACE: Duration = Duration::from_secs(5);

/// Run a program, or your shell, behind an emulated dish; the lab is removed when it ends
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo leo-netem shell -- ping -c 20 ground")]
pub struct Shell {
    /// A trace, a scenario or a sample's name [default: starlink-home, unless --rate is given]
    trace: Option<PathBuf>,
    /// Write the link's capacity and the program's traffic into this folder: link.json, link.csv, report.html
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Stay root, with sudo's environment
    #[arg(long)]
    root: bool,
    /// The lab's name, for other commands to find it by [default: a private one, in $LEO_LAB inside]
    #[arg(long, value_name = "NAME")]
    lab: Option<LabName>,
    /// The program and its arguments [default: your shell]
    #[arg(last = true)]
    command: Vec<OsString>,
    #[command(flatten)]
    plan: PlanArgs,
}

impl Shell {
    /// Reads the user's files.
    fn settings(&self, name: &LabName) -> Result<LabSettings> {
        self.out.as_deref().map(check_writable).transpose()?;
        let network = self.plan.load_for_program(self.trace.as_deref()).map_err(|mut error| {
            if let Some(path) = self.trace.as_ref().filter(|path| self.command.is_empty() && !path.exists()) {
                error.cure +=
                    &format!("; a program goes after two dashes, as in `shell -- {}`", path.display());
            }
            error
        })?;
        self.plan.settings(name, network, SubnetChoice::Anywhere)
    }

    /// Starts the program through `exec`, which gives it the terminal, the user and the environment.
    fn spawn(&self, lab: &LabName, owner: &User) -> Result<Child> {
        let mut command = Command::new(std::env::current_exe().context("cannot find this program")?);
        command.args(["exec", "--terminal", "0", "--lab", &lab.to_string()]);
        command.args(self.root.then_some("--root")).arg("--");
        command.envs(self.plan.network.link().seed.map(|seed| ("LEO_SEED", seed.to_string())));
        command.envs(self.plan.start.as_ref().map(|start| ("LEO_START", start.text())));
        if self.command.is_empty() {
            let user = if self.root { User::current() } else { owner.clone() };
            prompt::add_shell(&mut command, &user.environment(), &lab.folder())
                .context("cannot write the shell's prompt")?;
        }
        command.args(&self.command).spawn().context("cannot start the program")
    }

    fn report(&self, traffic: &LinkReport, owner: &User) -> Result<()> {
        output::warn(&traffic.history.warnings);
        let mut saved = Ok(());
        if let Some(folder) = &self.out {
            saved = owner.acting(|| traffic.save(folder))?;
            if saved.is_ok() {
                output::tell(format_args!("report: {}", folder.join("report.html").display()));
            }
        }
        traffic.summary().into_iter().for_each(output::tell);
        Ok(saved?)
    }

    pub fn run(self) -> Result<ExitCode> {
        leo_daemon::doctor::require_root()?;
        let private = format!("{PRIVATE}{}", std::process::id()).parse().expect("it is a lab's name");
        let (name, owner) = (self.lab.clone().unwrap_or(private), User::invoking());
        let sudo = signals::sudo_above();
        let mut settings = owner.acting(|| self.settings(&name))??;
        (settings.owner, settings.is_temporary, settings.is_open_inside) = (owner.clone(), true, true);
        leo_daemon::reclaim_temporary()?;
        let mut daemon = start(&settings, false)?;
        let mut recorder = Recorder::start(settings, &self.command, self.out.is_some())?;

        let relay = Relay::start(sudo)?;
        ensure!(!interrupt::has_come(), "interrupted; the lab is removed");
        let mut program = self.spawn(&name, &owner)?;
        watch(&mut program, &mut daemon, &relay, &mut recorder)?;
        let traffic = recorder.finish();
        // This ends whatever still runs inside.
        let removed = daemon.stop(&name);
        if removed.is_err() {
            block_on(launch::down(&name))??;
        }
        // It may have left the lab's namespaces.
        let _ = program.kill();
        let status = program.wait()?;
        self.report(&traffic, &owner)?;
        // A daemon that was killed just before this started may have been dying then.
        leo_daemon::reclaim_temporary()?;
        match removed {
            Err(leo_daemon::Error::Dead(_)) => {
                anyhow::bail!("the lab's daemon was killed, so the program was ended")
            }
            removed => removed?,
        }
        Ok(ExitCode::from(status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8))
    }
}

/// Returns when the program or the lab has ended, or when the program has been asked to for too long.
fn watch(program: &mut Child, daemon: &mut Daemon, relay: &Relay, recorder: &mut Recorder) -> Result<()> {
    let mut asked_to_end: Option<Instant> = None;
    while program.try_wait()?.is_none() && !daemon.has_ended() {
        if relay.pass_on_to(program) {
            asked_to_end.get_or_insert_with(Instant::now);
        }
        if asked_to_end.is_some_and(|asked| asked.elapsed() > GRACE) {
            break;
        }
        recorder.sample_if_due();
        std::thread::sleep(POLL);
    }
    Ok(())
}
