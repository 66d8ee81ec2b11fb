//! Who runs as whom, and who may control a lab.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::Command;

use crate::command::{BINARY, Run, Scratch, text};
use crate::lab::{Lab, Running, wait_until};
use crate::turns;

pub const OWNER: u32 = 65534;
const STRANGER: u32 = 65533;

/// The command as sudo would start it for [`OWNER`].
pub fn under_sudo(mut command: Command) -> Command {
    command.env("SUDO_UID", OWNER.to_string()).env("SUDO_GID", OWNER.to_string());
    command
}

/// Runs a copy of the binary, since the user may not be able to reach the original.
fn as_user(scratch: &Scratch, uid: u32, words: &str) -> Command {
    let copy = scratch.path("leo-netem");
    if !fs::exists(&copy).unwrap() {
        Command::new("install").args([BINARY, &copy]).ok();
    }
    let mut command = Command::new(copy);
    command.args(words.split_whitespace()).uid(uid).gid(uid).current_dir("/");
    command
}

#[test]
fn exec_passes_on_stdio_signals_and_status() {
    let _turn = turns::behaviour();
    let (lab, scratch) = (Lab::up("--rate 10M"), Scratch::new());
    let mut command = lab.shell("", "cat; echo $LEO_GROUND $LEO_GROUND6 >&2; exit 42");
    let output = command.stdin(fs::File::open(scratch.write("in", "hello")).unwrap()).finished();
    assert_eq!(
        (text(&output.stdout), text(&output.stderr)),
        ("hello".into(), "100.64.0.254 fd4c:454f::fe\n".into())
    );
    assert_eq!(output.status.code(), Some(42));
    let mut sleeper = Running::start(&mut lab.command("exec -- sleep 30"));
    wait_until("sleep", || fs::read_to_string(format!("/proc/{}/comm", sleeper.pid())).unwrap() == "sleep\n");
    nix::sys::signal::kill(nix::unistd::Pid::from_raw(sleeper.pid()), nix::sys::signal::SIGUSR1).unwrap();
    assert_eq!(sleeper.finished().status.signal(), Some(10));
}

#[test]
fn under_sudo_programs_run_as_the_user_with_the_users_environment() {
    let _turn = turns::behaviour();
    let (lab, scratch) = (Lab::up("--rate 10M"), Scratch::new());
    // A stand-in for sudo: it has the user's environment, and gives its child a cleaned one.
    let sudo = scratch.path("sudo");
    Command::new("install").args(["/bin/sh", &sudo]).ok();
    let run = |flags: &str| {
        let inner =
            format!("{BINARY} exec --lab {} {flags} -- sh -c 'echo $(id -u) $HOME $COLOUR $GIVEN'", lab.0);
        let script = format!(
            "env -i PATH=/usr/bin:/bin HOME=/root GIVEN=yes SUDO_UID={OWNER} SUDO_GID={OWNER} {inner}; exit $?"
        );
        Command::new(&sudo).args(["-c", &script]).env("HOME", "/home/someone").env("COLOUR", "blue").ok()
    };
    assert_eq!(run(""), "65534 /home/someone blue yes\n");
    assert_eq!(run("--root"), "0 /root yes\n");
}

#[test]
fn under_sudo_results_belong_to_the_user_and_roots_files_stay_closed() {
    let _turn = turns::behaviour();
    let (lab, scratch) = (Lab::named(), Scratch::new());
    under_sudo(lab.command(&format!("run --rate 20M --chunks 2 --out {}", scratch.path("out")))).ok();
    for name in ["out", "out/results.json", "out/chunks.csv"] {
        assert_eq!(fs::metadata(scratch.path(name)).unwrap().uid(), OWNER, "{name}");
    }
    crate::lifecycle::assert_gone(&lab);

    let secret = scratch.write("site/secret.csv", "time,A\n0,1\n");
    fs::set_permissions(&secret, fs::Permissions::from_mode(0o600)).unwrap();
    under_sudo(lab.command(&format!("up {secret}"))).fails_with(&["secret.csv", "Permission denied"]);
    under_sudo(lab.command(&format!("up --rate 10M --video {}", scratch.path("site")))).ok();
    assert_eq!(
        lab.command("exec -- curl -s -o /dev/null -w %{http_code} http://ground/secret.csv").ok(),
        "404"
    );
}

#[test]
fn only_root_and_the_owner_control_a_lab() {
    let _turn = turns::behaviour();
    let (lab, scratch) = (Lab::named(), Scratch::new());
    let user = |uid, words: &str| as_user(&scratch, uid, &format!("{words} --lab {}", lab.0));
    user(OWNER, "up").fails_with(&["needs root", "sudo"]);
    user(OWNER, "run").fails_with(&["needs root", "sudo"]);
    under_sudo(lab.command("up --rate 10M")).ok();
    for words in ["status", "handoff 1", "seek 5", "down"] {
        user(STRANGER, words).fails_with(&["only root and the user who started"]);
    }
    user(OWNER, "handoff 1").ok();
    assert_eq!(user(OWNER, "status --json").json()["terminals"][0]["satellite"], "1");
    user(OWNER, "down").ok();
    crate::lifecycle::assert_gone(&lab);
    assert!(as_user(&scratch, STRANGER, "sim noaa --policy bb-mb").ok().contains("bb-mb"));
}

#[test]
fn the_boundary_of_a_lab_is_the_user_and_not_the_terminal() {
    let _turn = turns::behaviour();
    let lab = Lab::named();
    under_sudo(lab.command("up --rate 10M")).ok();
    let seek = |uid: u32, wrapper: &str, address: &str| {
        let curl =
            format!("curl -s -o /dev/null -w '%{{http_code}}' -d '{{\"time_s\":9}}' {address}/v1/seek");
        let user = format!("setpriv --reuid {uid} --regid {uid} --clear-groups");
        text(&lab.shell("", &format!("{user} {wrapper} {curl}")).finished().stdout)
    };
    let socket = format!("--unix-socket /run/leo-netem/{}/control.sock http://localhost", lab.0);
    assert_eq!([seek(OWNER, "", "$LEO_API"), seek(OWNER, "", &socket)], ["403", "403"]);
    assert_eq!(seek(OWNER, "unshare -Un", &socket), "200");
    // Another user has the terminal's API alone. 000 is curl's word for no connection.
    assert_eq!(seek(STRANGER, "", "$LEO_API"), "403");
    for wrapper in ["", "unshare -Un", "unshare -Urn"] {
        assert_eq!(seek(STRANGER, wrapper, &socket), "000", "{wrapper}");
    }
}
