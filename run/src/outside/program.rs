//! A policy's process: starting it as the user, talking to it within a time limit, and leaving none of it behind.
//!
//! There is no thread here. `run` gives up root for all threads at once, and the C library aborts if one already has.

use std::io::{self, PipeWriter, Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, ChildStderr, ChildStdin, ChildStdout, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use leo_policy::PolicyName;
use leo_traces::output::printable_lines;
use leo_user::Launcher;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::libc;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

use super::{OutsidePolicy, Responder};
use crate::{Error, Result};

/// A program has this many times an answer's patience to start.
const STARTING: u32 = 3;
/// And this long to end once its input is closed.
const ENDING: Duration = Duration::from_secs(2);
const MOST_ANSWER_BYTES: usize = 1 << 16;
const KEPT_ERROR_BYTES: usize = 4000;
/// From `asm-generic/fcntl.h`.
const F_SETSIG: libc::c_int = 10;

fn words_of(command: &str) -> Result<Vec<String>> {
    let words = shlex::split(command).filter(|words| !words.is_empty());
    words.ok_or(Error::Conflict(
        "exec: needs a command with every quote closed, as in 'exec:python3 policy.py'",
    ))
}

/// The words of a policy's command that are files, on which its results may depend.
pub fn files_of(name: PolicyName) -> Vec<PathBuf> {
    let Some(command) = name.command() else { return Vec::new() };
    words_of(command).into_iter().flatten().map(PathBuf::from).filter(|path| path.is_file()).collect()
}

/// Returns when the program has started to read. One that ends before that gives a policy that has failed.
pub(crate) fn start(
    launcher: &Launcher,
    command: &str,
    patience: Duration,
) -> Result<OutsidePolicy<Program>> {
    let words = words_of(command)?;
    let cannot = |error| Error::Program { program: words[0].clone(), error };
    let mut policy = OutsidePolicy::new(spawn(launcher, &words, patience).map_err(cannot)?);
    if let Err(cause) = policy.responder.await_reading() {
        policy.fail("as it started", &cause);
    }
    Ok(policy)
}

fn spawn(launcher: &Launcher, words: &[String], patience: Duration) -> io::Result<Program> {
    let (tether, lifeline) = io::pipe()?;
    let tether_fd = tether.as_raw_fd();
    let mut command = launcher.command(&words[0]);
    command.args(&words[1..]);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).process_group(0);
    // When the lifeline closes, however this process ends, the kernel kills the tether's owner: the whole group.
    let prepare = move || {
        let settings = [
            (libc::F_SETFD, 0),
            (libc::F_SETOWN, -Pid::this().as_raw()),
            (F_SETSIG, libc::SIGKILL),
            (libc::F_SETFL, libc::O_ASYNC),
        ];
        // SAFETY: each of these requests takes an integer.
        let failed =
            settings.iter().any(|&(request, value)| unsafe { libc::fcntl(tether_fd, request, value) } < 0);
        if failed { Err(io::Error::last_os_error()) } else { Ok(()) }
    };
    // SAFETY: on its way to success, `prepare` makes system calls and nothing else.
    let mut child = unsafe { command.pre_exec(prepare) }.spawn()?;
    let (input, output, errors) = (child.stdin.take(), child.stdout.take(), child.stderr.take());
    input.iter().try_for_each(|input| fcntl(input, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).map(drop))?;
    let (unread, said) = Default::default();
    Ok(Program { child, input, output, errors, _lifeline: lifeline, patience, unread, said, status: None })
}

/// Each pipe is `None` once it has closed.
pub(crate) struct Program {
    child: Child,
    input: Option<ChildStdin>,
    output: Option<ChildStdout>,
    errors: Option<ChildStderr>,
    _lifeline: PipeWriter,
    patience: Duration,
    /// From its standard output, and the end of its standard error since its last answer.
    unread: Vec<u8>,
    said: Vec<u8>,
    status: Option<ExitStatus>,
}

fn read_some(pipe: &mut Option<impl Read>, into: &mut Vec<u8>) {
    let mut block = [0; 1 << 14];
    match pipe.as_mut().map(|pipe| pipe.read(&mut block)) {
        Some(Ok(length @ 1..)) => into.extend(&block[..length]),
        _ => *pipe = None,
    }
}

impl Program {
    /// Waits until some of `unsent` can be written or something read, and does that. Says whether anything moved.
    fn pump(&mut self, unsent: &mut &[u8], wait: Duration) -> bool {
        let pipes = [
            (self.input.as_ref().filter(|_| !unsent.is_empty()).map(AsFd::as_fd), PollFlags::POLLOUT),
            (self.output.as_ref().map(AsFd::as_fd), PollFlags::POLLIN),
            (self.errors.as_ref().map(AsFd::as_fd), PollFlags::POLLIN),
        ];
        let mut polled: Vec<PollFd<'_>> =
            pipes.iter().filter_map(|&(fd, flags)| Some(PollFd::new(fd?, flags))).collect();
        // An interrupted wait only comes round again.
        let _ = poll(&mut polled, PollTimeout::try_from(wait).unwrap_or(PollTimeout::MAX));
        let mut answers = polled.iter().map(|fd| fd.any().unwrap_or(true));
        let ready = pipes.map(|(fd, _)| fd.is_some() && answers.next().unwrap_or(false));
        if let Some(input) = self.input.as_mut().filter(|_| ready[0]) {
            match input.write(unsent) {
                Ok(length) => *unsent = &unsent[length..],
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                Err(_) => self.input = None,
            }
        }
        if ready[1] {
            read_some(&mut self.output, &mut self.unread);
        }
        if ready[2] {
            read_some(&mut self.errors, &mut self.said);
            self.said.drain(..self.said.len().saturating_sub(KEPT_ERROR_BYTES));
        }
        ready.contains(&true)
    }

    /// Kills whatever is left of it. The group's id is still its own, since it has not been waited for.
    fn end(&mut self) -> Option<ExitStatus> {
        if self.status.is_none() {
            let _ = killpg(Pid::from_raw(self.child.id() as i32), Signal::SIGKILL);
            let _ = self.child.kill();
            self.status = self.child.wait().ok();
        }
        self.status
    }

    fn check_alive(&mut self) -> std::result::Result<(), String> {
        if self.output.is_some() {
            return Ok(());
        }
        Err(format!(
            "its program ended ({})",
            self.end().map_or("unknown status".into(), |status| status.to_string())
        ))
    }

    fn check_quiet(&self) -> std::result::Result<(), String> {
        let text = String::from_utf8_lossy(&self.unread);
        match text.trim().lines().next() {
            Some(line) => {
                Err(format!("it wrote {line:.200?} unasked; write anything but answers to standard error"))
            }
            None => Ok(()),
        }
    }

    /// Sends a space, which JSON allows before the first question, and waits until it has been taken.
    /// So a slow start is not counted as a slow decision.
    fn await_reading(&mut self) -> std::result::Result<(), String> {
        nix::ioctl_read_bad!(bytes_waiting, libc::FIONREAD, libc::c_int);
        let (patience, mut unsent) = (STARTING * self.patience, &b" "[..]);
        let deadline = Instant::now() + patience;
        while Instant::now() < deadline {
            self.pump(&mut unsent, Duration::from_millis(2));
            self.check_alive()?;
            self.check_quiet()?;
            let mut waiting = 1;
            // SAFETY: the kernel writes one integer.
            self.input.as_ref().map(|input| unsafe { bytes_waiting(input.as_raw_fd(), &raw mut waiting) });
            if unsent.is_empty() && waiting == 0 {
                return Ok(());
            }
        }
        Err(format!(
            "it did not read its input for {patience:?}; if it is slow to start, raise --policy-timeout"
        ))
    }

    fn take_remarks(&mut self) -> String {
        printable_lines(&String::from_utf8_lossy(&std::mem::take(&mut self.said)))
    }

    /// Its remarks are the user's own, so they go where the user's would.
    fn pass_on_remarks(&mut self) {
        let _ = io::stderr().write_all(self.take_remarks().as_bytes());
    }
}

impl Responder for Program {
    fn exchange(&mut self, question: &str) -> std::result::Result<String, String> {
        self.pump(&mut &[][..], Duration::ZERO);
        self.check_quiet()?;
        self.unread.clear();
        let (line, deadline) = (format!("{question}\n"), Instant::now() + self.patience);
        let mut unsent = line.as_bytes();
        loop {
            if let Some(end) =
                self.unread.iter().position(|&byte| byte == b'\n').filter(|_| unsent.is_empty())
            {
                let answer = String::from_utf8_lossy(self.unread.drain(..=end).as_slice()).into_owned();
                self.pass_on_remarks();
                return Ok(answer);
            }
            self.check_alive()?;
            if self.unread.len() > MOST_ANSWER_BYTES {
                return Err(format!("its answer is over the limit of {MOST_ANSWER_BYTES} bytes"));
            }
            let Some(left) = deadline.checked_duration_since(Instant::now()) else {
                let cure = "end each answer with a newline and flush it, or raise --policy-timeout";
                return Err(format!("it did not answer within {:?}; {cure}", self.patience));
            };
            self.pump(&mut unsent, left);
        }
    }

    fn abandon(&mut self) -> String {
        self.end();
        self.output = None;
        // A pipe holds no more than a few blocks, unless a process that left the group keeps filling it.
        let _ = (0..8).all(|_| self.pump(&mut &[][..], Duration::ZERO));
        match self.take_remarks().trim_end() {
            "" => String::new(),
            said => format!("\nits standard error:\n{said}\n"),
        }
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        self.input = None;
        let deadline = Instant::now() + ENDING;
        while let Some(left) =
            deadline.checked_duration_since(Instant::now()).filter(|_| self.output.is_some())
        {
            self.pump(&mut &[][..], left);
            self.unread.clear();
        }
        self.end();
        self.pass_on_remarks();
    }
}
