//! The gateway, between a stand-in host and a stand-in internet. The real host is never involved.

use std::process::Command;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};

use crate::command::{BINARY, Run, Scratch, number};
use crate::lab::{Lab, Running, round_trips, wait_until};
use crate::{alone, assert_near};

/// A network namespace and a mount namespace that last as long as this does.
struct Place(Running);

impl Place {
    fn new() -> Self {
        let holder = Running::start(Command::new("unshare").args(["--net", "--mount", "sleep", "600"]));
        wait_until("a namespace", || {
            std::fs::read_to_string(format!("/proc/{}/comm", holder.pid())).unwrap() == "sleep\n"
        });
        Self(holder)
    }

    fn shell(&self, script: &str) -> Command {
        let mut command = Command::new("nsenter");
        command
            .args(["--target", &self.0.pid().to_string(), "--net", "--mount", "sh", "-ec", script])
            .env_remove("SUDO_UID");
        command
    }
}

struct World {
    lab: Lab,
    _servers: [Running; 2],
    host: Place,
    internet: Place,
    _scratch: Scratch,
}

impl World {
    /// The internet has a web server and no route to the lab. The host's resolver is on its loopback.
    fn new() -> Self {
        let (host, internet, scratch) = (Place::new(), Place::new(), Scratch::new());
        let resolver = scratch.write("resolv.conf", "nameserver 127.0.0.53\n");
        host.shell(&format!(
            "ip link set lo up; sysctl -qw net.ipv4.ip_forward=0; ip link add uplink type veth peer name eth0 netns {}
             ip addr add 192.0.2.1/24 dev uplink; ip link set uplink up; ip route add default via 192.0.2.2; mount --bind {resolver} /etc/resolv.conf",
            internet.0.pid()
        ))
        .ok();
        internet.shell("ip link set lo up; ip addr add 192.0.2.2/24 dev eth0; ip addr add 198.51.100.7/32 dev lo; ip link set eth0 up").ok();
        scratch.write("www/hello", "hello");
        let web = format!("exec busybox httpd -f -p 80 -h {}", scratch.path("www"));
        let names = "exec dnsmasq -k -C /dev/null -R -h -z -a 127.0.0.53 --pid-file --local=/test/ --host-record=video.test,198.51.100.7";
        let _servers = [
            Running::start(&mut internet.shell(web.as_str())).listening(80),
            Running::start(&mut host.shell(names)).listening(53),
        ];
        Self { lab: Lab::named(), _servers, host, internet, _scratch: scratch }
    }

    fn leo(&self, words: &str) -> Command {
        self.host.shell(&format!("LEO_LAB={} exec {BINARY} {words}", self.lab.0))
    }

    fn state(&self) -> String {
        self.host.shell("ip -br link | cut -d' ' -f1; ip -4 -br addr; ip -4 route show table all; nft -s list ruleset; sysctl net.ipv4.conf").ok()
    }

    #[track_caller]
    fn assert_reaches_the_internet(&self) {
        assert_eq!(self.leo("exec -- curl -sSf -m 10 --noproxy '*' http://video.test/hello").ok(), "hello");
    }
}

impl Drop for World {
    fn drop(&mut self) {
        self.leo("down").finished();
    }
}

#[test]
fn terminals_reach_the_hosts_network_through_the_satellites_and_down_undoes_it() {
    let _alone = alone();
    let world = World::new();
    let before = world.state();
    world.leo("up --rate 10M").ok();
    world.leo("exec -- curl -sS -m 5 --noproxy '*' http://198.51.100.7/hello").fails_with(&["connect"]);
    world.leo("down").ok();
    world.leo("up --rate 10M --gateway").ok();
    world.assert_reaches_the_internet();
    assert_near(round_trips(&world.leo("exec -- ping -n -c 5 -i 0.2 video.test").ok())[2], 81.0, 2.0);
    assert!(
        world.leo("exec -- env RES_OPTIONS=use-vc getent ahostsv4 video.test").ok().contains("198.51.100.7")
    );
    let asked = Instant::now();
    world.leo("exec -- getent hosts nonesuch.test").fails_with(&[]);
    assert!(asked.elapsed() < Duration::from_secs(4), "it waited for the resolver's timeout");
    world.internet.shell("ip route add 100.64.0.0/24 via 192.0.2.1; ! ping -c 1 -W 1 100.64.0.1").ok();
    world.leo("up --rate 1M --gateway --lab second").fails_with(&["another lab has the gateway"]);
    world.leo("down").ok();
    assert_eq!(world.state(), before);
}

#[test]
fn the_gateway_is_undone_after_a_crash() {
    let _alone = alone();
    let world = World::new();
    let before = world.state();
    for next in ["down", "up --rate 1M"] {
        world.leo("up --rate 10M --gateway").ok();
        kill(
            nix::unistd::Pid::from_raw(number(&world.leo("status --json").json()["pid"]) as i32),
            Signal::SIGKILL,
        )
        .unwrap();
        wait_until("the daemon to die", || {
            crate::command::text(&world.leo("status").finished().stderr).contains("dead")
        });
        assert_ne!(world.state(), before);
        world.leo(next).ok();
        assert_eq!(world.state(), before, "{next}");
    }
}

#[test]
fn a_firewall_that_drops_is_named_and_the_cure_works() {
    let _alone = alone();
    let rules = "nft 'add table inet own; add chain inet own through { type filter hook forward priority 0; policy drop; }'";
    for firewall in ["iptables-nft -P FORWARD DROP", "iptables-legacy -P FORWARD DROP", rules] {
        let world = World::new();
        world.host.shell(firewall).ok();
        let message =
            crate::command::text(&world.leo("up --rate 10M --gateway").fails_with(&["policy DROP"]).stderr);
        for cure in message.split('`').skip(1).step_by(2) {
            world.host.shell(&cure.replace("sudo ", "").replace("iptables ", "iptables-nft ")).ok();
        }
        world.leo("up --rate 10M --gateway").ok();
        world.assert_reaches_the_internet();
    }
}

#[test]
fn addresses_that_the_host_routes_are_refused_and_others_can_be_set() {
    let _alone = alone();
    let world = World::new();
    world.host.shell("ip route add 100.64.0.0/10 dev uplink table 52").ok();
    world.leo("up --rate 10M --gateway").fails_with(&["100.64.0.0/10", "--subnet"]);
    world.leo("up --subnet 10.77.0.0/16").fails_with(&["/24"]);
    world.leo("up --rate 10M --gateway --subnet 10.77.0.0/24").ok();
    world.assert_reaches_the_internet();
    assert_eq!(world.leo("exec -- printenv LEO_GROUND").ok(), "10.77.0.254\n");
    world.leo("play --chunks 2").ok();
}
