//! What hosts do around a lab: cache names, replace files, and clean the environment in sudo.

use std::process::Command;

use crate::command::{BINARY, Run, Scratch};
use crate::lab::{Lab, Running, wait_until};
use crate::lifecycle::assert_gone;
use crate::place::Place;
use crate::turns;

/// A stand-in host with an `/etc` of its own, on which `nobody` may use the real sudo.
struct Host {
    place: Place,
    scratch: Scratch,
}

impl Host {
    fn new() -> Self {
        let (place, scratch) = (Place::new(), Scratch::new());
        place.own_etc(&scratch);
        let rules = "Defaults env_reset, !fqdn, secure_path=\"/opt/admin:/usr/bin:/bin\"\nnobody ALL=(ALL) NOPASSWD: ALL\n";
        place.shell(&format!("install -m 440 {} /etc/sudoers", scratch.write("sudoers", rules))).ok();
        Command::new("install").args([BINARY, &scratch.path("leo-netem")]).ok();
        Self { place, scratch }
    }

    /// A line that `nobody` types. `$LEO` is the program.
    fn typed(&self, line: &str) -> Command {
        let script = self.scratch.write("typed", line.replace("$LEO", &self.scratch.path("leo-netem")));
        let user = "setpriv --reuid 65534 --regid 65534 --clear-groups";
        self.place.shell(&format!("{user} env -i HOME=/home/own PATH=/opt/own:/usr/bin:/bin sh {script}"))
    }

    fn exec(&self, lab: &Lab, script: &str) -> Command {
        self.place.shell(&format!("exec {BINARY} exec --lab {} -- sh -ec '{script}'", lab.0))
    }
}

#[test]
fn the_labs_names_resolve_while_nscd_runs() {
    let _turn = turns::behaviour();
    let (lab, host) = (Lab::up("--rate 10M"), Host::new());
    let settings =
        host.scratch.write("nscd.conf", "enable-cache hosts yes\npersistent hosts no\nshared hosts no\n");
    // scripts/test unpacks it there. Installing it would start it on the real host.
    let nscd = concat!(env!("CARGO_TARGET_TMPDIR"), "/../nscd/usr/sbin/nscd");
    host.place
        .shell("echo 192.0.2.9 ground >>/etc/hosts; mkdir -p /run/nscd; mount -t tmpfs none /run/nscd")
        .ok();
    let _cache = Running::start(&mut host.place.shell(&format!("exec {nscd} --foreground -f {settings}")));
    wait_until("nscd", || host.place.shell("test -S /run/nscd/socket").finished().status.success());
    assert!(host.exec(&lab, "getent ahostsv4 ground").ok().starts_with("100.64.0.254"));
}

#[test]
fn hosts_are_looked_up_in_the_labs_files_whatever_the_host_asks_first() {
    let _turn = turns::behaviour();
    let (lab, host) = (Lab::up("--rate 10M"), Host::new());
    host.place
        .shell("printf 'passwd: files\\nhosts: dns [UNAVAIL=return] files\\n' >/etc/nsswitch.conf")
        .ok();
    host.place.shell("ln -sf /run/nowhere/stub-resolv.conf /etc/resolv.conf").ok();
    let found = host.exec(&lab, "getent ahostsv4 ground; getent passwd root; cat /etc/resolv.conf").ok();
    assert!(
        ["100.64.0.254", "root:", "nameserver 127.0.0.1"].iter().all(|part| found.contains(part)),
        "{found}"
    );
}

#[test]
fn a_running_program_keeps_the_labs_files_when_the_host_replaces_its_own() {
    let _turn = turns::behaviour();
    let (lab, host) = (Lab::up("--rate 10M"), Host::new());
    let [ready, go] = ["ready", "go"].map(|name| host.scratch.path(name));
    Command::new("mkfifo").arg(&go).ok();
    let script = format!("touch {ready}; cat {go}; cat /etc/resolv.conf; getent ahostsv4 ground");
    let mut program = Running::start(&mut host.exec(&lab, &script));
    wait_until("the program", || std::fs::exists(&ready).unwrap());
    for (file, content) in [("resolv.conf", "nameserver 192.0.2.53"), ("hosts", "127.0.0.1 localhost")] {
        host.place.shell(&format!("echo {content} >/etc/new; mv /etc/new /etc/{file}")).ok();
    }
    std::fs::write(go, "").unwrap();
    let seen = program.ok();
    assert!(seen.starts_with("nameserver 127.0.0.1") && seen.contains("100.64.0.254"), "{seen}");
}

#[test]
fn the_rest_of_etc_is_the_hosts_and_nothing_written_there_is_lost() {
    let _turn = turns::behaviour();
    let (lab, host) = (Lab::up("--rate 10M"), Host::new());
    let listing =
        "cd /etc; ls -A; cat passwd os-release; readlink os-release || true; stat -c %a%U shadow ssl";
    assert_eq!(host.exec(&lab, listing).ok(), host.place.shell(listing).ok());
    host.exec(&lab, "echo kept >/etc/ssl/new; echo too >>/etc/group").ok();
    assert_eq!(host.place.shell("cat /etc/ssl/new; tail -n 1 /etc/group").ok(), "kept\ntoo\n");
    host.exec(&lab, "LC_ALL=C touch /etc/new").fails_with(&["Read-only"]);
}

#[test]
fn settings_that_sudo_drops_still_count() {
    let _turn = turns::behaviour();
    let (lab, other, host) = (Lab::up("--rate 1M"), Lab::up("--rate 1M"), Host::new());
    let named = |line: String| host.typed(&line).json()["lab"].clone();
    assert_eq!(named(format!("LEO_LAB={} sudo $LEO status --json", lab.0)), *lab.0);
    assert_eq!(named(format!("LEO_LAB={} sudo $LEO status --json --lab {}", lab.0, other.0)), *other.0);
    assert_eq!(named(format!("LEO_LAB={} sudo LEO_LAB={} $LEO status --json", lab.0, other.0)), *other.0);
    host.typed(&format!("LEO_LAB={} sudo $LEO down", lab.0)).ok();
    assert_gone(&lab);
    host.typed(&format!("LEO_NETEM_HOLDER=sieve sudo $LEO up --lab {}", lab.0)).fails_with(&["sieve"]);
}

#[test]
fn what_is_set_after_the_word_sudo_reaches_the_program() {
    let _turn = turns::behaviour();
    let (lab, host) = (Lab::up("--rate 1M"), Host::new());
    let exec = format!("$LEO exec --lab {} -- /usr/bin/printenv PATH HOME", lab.0);
    for (line, expected) in [
        (format!("sudo {exec}"), "/opt/own:/usr/bin:/bin /home/own"),
        (format!("sudo env PATH=/opt/given:/bin {exec}"), "/opt/given:/bin /home/own"),
        (format!("sudo env PATH=/bin HOME=/root {exec}"), "/bin /root"),
        (format!("sudo HOME=/srv {exec}"), "/opt/own:/usr/bin:/bin /srv"),
        (
            format!("sudo sh -c 'PATH=/opt/script:$PATH {exec}'"),
            "/opt/script:/opt/admin:/usr/bin:/bin /home/own",
        ),
        (format!("sudo {exec} HOME=/root || true"), "/opt/own:/usr/bin:/bin /home/own"),
    ] {
        assert_eq!(
            host.typed(&line).ok().split_whitespace().collect::<Vec<_>>().join(" "),
            expected,
            "{line}"
        );
    }
}
