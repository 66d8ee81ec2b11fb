//! Starting, finding and ending a lab's daemon, from the command line's process.

use std::borrow::Cow;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{Child, ChildStdin, Command, Stdio};
use std::time::{Duration, Instant};

use leo_api::Client;

use crate::error::Context;
use crate::kernel::processes::Process;
use crate::{Error, Found, LabName, LabSettings, Result};

/// The hidden subcommand that must call [`crate::serve_with`].
pub const SUBCOMMAND: &str = "daemon";
pub(crate) const READY: &str = "ready";
pub(crate) const DETACH: u8 = b'D';

/// What a daemon is told as it starts.
#[derive(serde::Serialize, serde::Deserialize)]
#[expect(clippy::large_enum_variant, reason = "there is one for each process")]
pub(crate) enum Task<'a> {
    Serve(Cow<'a, LabSettings>),
    Reclaim(Vec<LabName>),
}

/// A daemon that removes its lab when this is dropped, or this process dies, unless it is detached.
pub struct Daemon {
    child: Child,
    tether: Option<ChildStdin>,
    output: BufReader<std::process::ChildStdout>,
    is_detached: bool,
}

impl Daemon {
    /// Starts the process, and tells it its task. With `shows_log`, it logs to this process's terminal.
    fn spawn(task: &Task<'_>, words: &[&str], shows_log: bool) -> Result<Self> {
        let bytes = postcard::to_stdvec(task)?;
        let mut command = Command::new(std::env::current_exe().doing("find this program")?);
        command.arg0("leo-netem").arg(SUBCOMMAND).args(words).stdin(Stdio::piped()).stdout(Stdio::piped());
        let shows_log = shows_log && io::IsTerminal::is_terminal(&io::stderr());
        let mut child = command
            .stderr(if shows_log { Stdio::inherit() } else { Stdio::null() })
            .spawn()
            .doing("start the daemon")?;
        let (tether, output) =
            (child.stdin.take(), child.stdout.take().expect("the daemon's output is a pipe"));
        let mut daemon = Self { child, tether, output: BufReader::new(output), is_detached: false };
        // If the daemon has failed, its output says more than a failed write would.
        let _ = daemon.send(&(bytes.len() as u64).to_le_bytes()).and_then(|()| daemon.send(&bytes));
        Ok(daemon)
    }

    /// For a process that is about to give up root: a daemon with no lab of its own. When it is dropped, or this
    /// process dies, it clears away those of `labs` whose daemons have been killed.
    pub fn reclaimer(labs: Vec<LabName>) -> Result<Self> {
        let first = labs.first().map_or("default".into(), LabName::to_string);
        Self::spawn(&Task::Reclaim(labs), &[&format!("--lab={first}")], false)
    }

    /// Returns once a packet has crossed the lab. With `shows_log`, it logs to this process's terminal.
    pub fn launch(settings: &LabSettings, shows_log: bool) -> Result<Self> {
        leo_ebpf::Tables::check(&settings.trace, settings.rules.len())?;
        settings.link.check().map_err(|error| Error::Other(error.to_string()))?;
        crate::kernel::privileges::require_privileges()?;
        let mut daemon = Self::spawn(
            &Task::Serve(Cow::Borrowed(settings)),
            &["--lab", &settings.name.to_string()],
            shows_log,
        )?;
        let mut line = String::new();
        daemon.output.read_line(&mut line).doing("hear from the daemon")?;
        if line.trim_end() == READY {
            return Ok(daemon);
        }
        daemon.tether = None;
        daemon.output.read_to_string(&mut line).doing("hear from the daemon")?;
        if !line.is_empty() {
            return Err(Error::Other(line.trim_end().to_owned()));
        }
        let status = daemon.child.wait().doing("wait for the daemon")?;
        match crate::teardown::Ownership::take(&settings.name) {
            Ok(_) | Err(Error::AlreadyUp(_)) => Err(Error::EndedAtStart(status)),
            Err(error) => Err(error),
        }
    }

    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.tether.as_mut().map_or(Ok(()), |tether| tether.write_all(bytes))
    }

    /// Leaves the daemon running on its own.
    pub fn detach(mut self) -> Result<()> {
        self.send(&[DETACH]).doing("detach the daemon")?;
        self.is_detached = true;
        Ok(())
    }

    pub fn has_ended(&mut self) -> bool {
        !matches!(self.child.try_wait(), Ok(None))
    }

    /// Returns when the lab is gone.
    pub fn stop(mut self, lab: &LabName) -> Result<()> {
        self.tether = None;
        let mut complaint = String::new();
        self.output.read_to_string(&mut complaint).doing("hear from the daemon")?;
        match self.child.wait().doing("wait for the daemon")?.success() {
            true => Ok(()),
            false if complaint.is_empty() => Err(Error::Dead(lab.to_string())),
            false => Err(Error::Other(complaint.trim_end().to_owned())),
        }
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.tether = None;
        if !self.is_detached {
            let _ = self.child.wait();
        }
    }
}

/// The daemon's process id, or why there is none to talk to.
fn find(lab: &LabName) -> Result<i32> {
    let name = lab.to_string();
    match UnixStream::connect(lab.socket()) {
        Ok(stream) => {
            let peer = nix::sys::socket::getsockopt(&stream, nix::sys::socket::sockopt::PeerCredentials);
            Ok(peer.doing("identify the daemon")?.pid())
        }
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Err(Error::NotOwner(name)),
        Err(_) if !lab.folder().exists() => Err(Error::NotUp(name)),
        Err(_) if crate::claim::is_held(lab) => Err(Error::InTransit(name)),
        Err(_) => Err(Error::Dead(name)),
    }
}

/// A client for a lab that is up.
pub fn connect(lab: &LabName) -> Result<Client> {
    find(lab)?;
    Ok(Client::at_socket(&lab.socket())?)
}

/// Removes a lab in whatever state it is. Returns whether there was one.
pub async fn down(lab: &LabName) -> Result<bool> {
    let daemon = match find(lab) {
        Ok(pid) => Process::open(pid),
        Err(error @ Error::NotOwner(_)) => return Err(error),
        Err(_) => return Ok(crate::reclaim(lab)? == Found::Remains),
    };
    let client = Client::at_socket(&lab.socket());
    match async { client?.down().await }.await {
        Ok(()) => daemon.iter().for_each(|daemon| daemon.wait(Instant::now() + Duration::from_secs(5))),
        Err(leo_api::Error::Refused { message, .. }) => return Err(Error::Other(message)),
        Err(leo_api::Error::Unreachable(_)) => drop(crate::reclaim(lab)?),
    }
    Ok(true)
}
