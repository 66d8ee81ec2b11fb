//! One test of a sweep, which is one `shell`.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use leo_daemon::user::User;
use leo_report::junit;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::interrupt;

const OUTPUT: &str = "output.txt";
/// All that a trial's folder holds.
const FILES: [&str; 4] = [OUTPUT, "link.json", "link.csv", "report.html"];
/// So much of the end of a failure's output goes in the XML.
const QUOTED_BYTES: u64 = 64 * 1024;

pub struct Trial {
    pub seed: u64,
    pub start: String,
    pub folder: PathBuf,
    /// What follows `shell`.
    words: Vec<OsString>,
}

impl Trial {
    pub fn new(seed: u64, start: &str, shared: &[OsString], command: &[OsString], out: &Path) -> Self {
        let own = ["--seed", &seed.to_string(), "--start", start, "--"].map(OsString::from);
        let folder = out.join(format!("seed-{seed}-start-{}", start.replace(['/', ' '], "")));
        Self { seed, start: start.into(), folder, words: [shared, &own, command].concat() }
    }

    pub fn name(&self) -> String {
        format!("seed {}, start {}", self.seed, self.start)
    }

    /// The command that runs it again.
    pub fn repeat(&self) -> String {
        let quoted =
            |word: &OsString| shlex::try_quote(&word.to_string_lossy()).unwrap_or_default().into_owned();
        format!("sudo leo-netem shell {}", self.words.iter().map(quoted).collect::<Vec<_>>().join(" "))
    }

    fn clear(&self) {
        FILES.iter().for_each(|name| drop(fs::remove_file(self.folder.join(name))));
        let _ = fs::remove_dir(&self.folder);
    }

    pub fn start(self, owner: &User, timeout: Duration) -> Result<Running> {
        let create = || {
            self.clear();
            fs::create_dir_all(&self.folder).and_then(|()| File::create(self.folder.join(OUTPUT)))
        };
        let output =
            owner.acting(create)?.with_context(|| format!("cannot write into {}", self.folder.display()))?;
        let mut command = Command::new(std::env::current_exe().context("cannot find this program")?);
        command.arg("shell").arg("--out").arg(&self.folder).args(&self.words);
        let shell = command.stdin(Stdio::null()).stdout(output.try_clone()?).stderr(output).spawn()?;
        Ok(Running { trial: self, shell, started: Instant::now(), timeout, stopped: None })
    }
}

pub struct Running {
    trial: Trial,
    shell: Child,
    started: Instant,
    timeout: Duration,
    /// Why it was told to end, if it was.
    stopped: Option<&'static str>,
}

impl Running {
    /// Tells it to end if that is due. `shell` passes that on, and soon removes the lab in any case.
    pub fn has_ended(&mut self) -> bool {
        if !matches!(self.shell.try_wait(), Ok(None)) {
            return true;
        }
        let due = interrupt::has_come()
            .then_some("interrupted")
            .or((self.started.elapsed() > self.timeout).then_some("timed out"));
        if self.stopped.is_none() && due.is_some() {
            self.stopped = due;
            let _ = kill(Pid::from_raw(self.shell.id() as i32), Signal::SIGTERM);
        }
        false
    }

    pub fn finish(mut self, owner: &User) -> Result<Outcome> {
        let status = self.shell.wait()?;
        let exited = (!status.success()).then(|| {
            status.code().map_or(format!("failed with {status}"), |code| format!("failed with {code}"))
        });
        let failure = self.stopped.map(String::from).or(exited);
        if failure.is_none() {
            owner.acting(|| self.trial.clear())?;
        }
        Ok(Outcome { trial: self.trial, time_s: self.started.elapsed().as_secs_f64(), failure })
    }
}

pub struct Outcome {
    pub trial: Trial,
    pub time_s: f64,
    pub failure: Option<String>,
}

fn end_of(path: &Path) -> std::io::Result<String> {
    let (mut file, mut bytes) = (File::open(path)?, Vec::new());
    file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(QUOTED_BYTES)))?;
    file.take(QUOTED_BYTES).read_to_end(&mut bytes).map(|_| String::from_utf8_lossy(&bytes).into_owned())
}

impl Outcome {
    pub fn verdict(&self) -> &str {
        self.failure.as_deref().unwrap_or("passed")
    }

    pub fn for_junit(&self) -> junit::Case {
        let details = || {
            format!(
                "{}\n\n{}",
                self.trial.repeat(),
                end_of(&self.trial.folder.join(OUTPUT)).unwrap_or_default()
            )
        };
        junit::Case {
            name: self.trial.name(),
            time_s: self.time_s,
            failure: self.failure.clone().map(|cause| (cause, details())),
        }
    }
}
