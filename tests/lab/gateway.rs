//! The gateway, between a stand-in host and a stand-in internet. The real host is never involved.

use std::process::Command;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};

use crate::command::{BINARY, Run, Scratch, number, text};
use crate::lab::{Lab, Running, round_trips, wait_until};
use crate::place::Place;
use crate::{assert_near, turns};

const FETCH: &str = "curl -sSf -m 10 --noproxy '*' http://video.test/hello";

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
        host.own_etc(&scratch);
        host.shell(&format!(
            "ip link set lo up; sysctl -qw net.ipv4.ip_forward=0; ip link add uplink type veth peer name eth0 netns {}
             ip addr add 192.0.2.1/24 dev uplink; ip link set uplink up; ip route add default via 192.0.2.2; echo nameserver 127.0.0.53 >/etc/resolv.conf",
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

    fn kill_daemon(&self) {
        let pid = number(&self.leo("status --json").json()["pid"]) as i32;
        kill(nix::unistd::Pid::from_raw(pid), Signal::SIGKILL).unwrap();
        wait_until("the daemon to die", || text(&self.leo("status").finished().stderr).contains("dead"));
    }

    /// A machine behind the host, as Docker's containers are. It reaches the internet if the host forwards.
    fn add_container(&self) -> Place {
        let container = Place::new();
        let link = format!("ip link add docker0 type veth peer name eth0 netns {}", container.0.pid());
        self.host
            .shell(&format!("{link}; ip addr add 172.17.0.1/24 dev docker0; ip link set docker0 up"))
            .ok();
        container.shell("ip addr add 172.17.0.2/24 dev eth0; ip link set eth0 up; ip route add default via 172.17.0.1").ok();
        self.internet.shell("ip route add 172.17.0.0/24 via 192.0.2.1").ok();
        container
    }

    /// Runs the commands of a refusal. `firewall-cmd` stands for the rule that it adds.
    fn cure(&self, message: &str) {
        for command in message.split('`').skip(1).step_by(2) {
            let command = command.replace("sudo ", "").replace("iptables ", "iptables-nft ").replace(
                "firewall-cmd --zone=trusted --add-interface=leo-gateway",
                "nft add rule inet firewalld filter_FORWARD_ZONES iifname leo-gateway accept",
            );
            self.host.shell(&command).ok();
        }
    }

    #[track_caller]
    fn assert_reaches_the_internet(&self) {
        assert_eq!(self.leo(&format!("exec -- {FETCH}")).ok(), "hello");
    }

    /// Another gateway lab on the same host.
    fn second(&self) -> Second<'_> {
        let second = Second { world: self, lab: Lab::named() };
        second.leo("up --rate 10M --gateway").ok();
        second
    }
}

struct Second<'a> {
    world: &'a World,
    lab: Lab,
}

impl Second<'_> {
    fn leo(&self, words: &str) -> Command {
        self.world.host.shell(&format!("LEO_LAB={} exec {BINARY} {words}", self.lab.0))
    }

    fn reaches_the_internet(&self) -> bool {
        self.leo(&format!("exec -- {FETCH}")).finished().stdout == b"hello"
    }
}

impl Drop for Second<'_> {
    fn drop(&mut self) {
        self.leo("down").finished();
    }
}

impl Drop for World {
    fn drop(&mut self) {
        self.leo("down").finished();
    }
}

#[test]
fn terminals_reach_the_hosts_network_through_the_satellites_and_down_undoes_it() {
    let _turn = turns::timing();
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
    world.leo("down").ok();
    assert_eq!(world.state(), before);
}

#[test]
fn the_gateway_is_undone_after_a_crash() {
    let _turn = turns::behaviour();
    let world = World::new();
    let before = world.state();
    for next in ["down", "up --rate 1M"] {
        world.leo("up --rate 10M --gateway").ok();
        world.kill_daemon();
        assert_ne!(world.state(), before);
        world.leo(next).ok();
        assert_eq!(world.state(), before, "{next}");
    }
}

/// The shape of firewalld's forward chain.
const FIREWALLD: &str = "nft 'add table inet firewalld; add chain inet firewalld filter_FORWARD_ZONES
    add chain inet firewalld filter_FORWARD { type filter hook forward priority 10; policy accept; }
    add rule inet firewalld filter_FORWARD ct state established,related accept
    add rule inet firewalld filter_FORWARD jump filter_FORWARD_ZONES
    add rule inet firewalld filter_FORWARD reject with icmpx admin-prohibited'";

fn own_chain(policy: &str, rules: &[&str]) -> String {
    let chain =
        format!("add chain inet own through {{ type filter hook forward priority 0; policy {policy}; }}");
    let rules: String = rules.iter().map(|rule| format!("; add rule inet own through {rule}")).collect();
    format!("nft 'add table inet own; {chain}{rules}'")
}

#[test]
fn a_firewall_that_drops_is_named_and_the_cure_works() {
    let _turn = turns::behaviour();
    let only_outward = "iptables-nft -P FORWARD DROP; iptables-nft -A FORWARD -i leo-gateway -j ACCEPT";
    for (firewall, named) in [
        ("iptables-nft -P FORWARD DROP", "ip filter FORWARD has the policy DROP"),
        ("iptables-legacy -P FORWARD DROP", "iptables-legacy has the policy DROP"),
        (&own_chain("drop", &[]), "inet own through has the policy DROP"),
        (FIREWALLD, "firewall-cmd"),
        ("iptables-nft -A FORWARD -j REJECT", "ip filter FORWARD can reject"),
        ("iptables-legacy -A FORWARD -j DROP", "iptables-legacy can reject"),
        (&own_chain("accept", &["oifname uplink drop"]), "inet own through can reject"),
        (only_outward, "-o leo-gateway"),
    ] {
        let world = World::new();
        world.host.shell(firewall).ok();
        let before = world.state();
        let refusal = world.leo("up --rate 10M --gateway").fails_with(&[named]);
        assert_eq!(world.state(), before, "{firewall}");
        world.cure(&text(&refusal.stderr));
        world.leo("up --rate 10M --gateway").ok();
        world.assert_reaches_the_internet();
    }
}

#[test]
fn a_firewall_that_lets_the_lab_through_in_its_own_way_is_no_obstacle() {
    let _turn = turns::behaviour();
    for way_out in ["ip saddr 100.64.0.0/24 accept", "oifname uplink accept", "tcp dport { 80, 443 } accept"]
    {
        let world = World::new();
        world.host.shell(&own_chain("drop", &["ct state established,related accept", way_out])).ok();
        world.leo("up --rate 10M --gateway").ok();
        world.assert_reaches_the_internet();
    }
}

#[test]
fn the_probe_sends_nothing_off_the_host() {
    let _turn = turns::behaviour();
    let world = World::new();
    let count = "add chain ip seen in { type filter hook prerouting priority 0; }; add rule ip seen in iifname eth0 counter";
    world.internet.shell(&format!("nft 'add table ip seen; {count}'")).ok();
    let is_silent = || world.internet.shell("nft list table ip seen").ok().contains("packets 0 ");
    world.leo("up --rate 10M --gateway").ok();
    assert!(is_silent());
    world.assert_reaches_the_internet();
    assert!(!is_silent());
}

#[test]
fn forwarding_that_docker_turns_on_works_during_the_lab_and_after_it() {
    let _turn = turns::behaviour();
    for crashes in [false, true] {
        let world = World::new();
        let container = world.add_container();
        let is_forwarded = || container.shell("ping -c 1 -W 1 198.51.100.7").finished().status.success();
        world.leo("up --rate 10M --gateway").ok();
        assert!(!is_forwarded(), "the lab has made the host a router");
        if crashes {
            world.kill_daemon();
        }
        world.host.shell("sysctl -qw net.ipv4.ip_forward=1").ok();
        if !crashes {
            wait_until("the host to forward for the container", is_forwarded);
            world.assert_reaches_the_internet();
        }
        world.leo("down").ok();
        assert!(is_forwarded());
    }
}

#[test]
fn the_gateway_outlasts_forwarding_being_turned_off_and_leaves_it_off() {
    let _turn = turns::behaviour();
    let world = World::new();
    let turn = |value: u8| world.host.shell(&format!("sysctl -qw net.ipv4.ip_forward={value}")).ok();
    turn(1);
    turn(0);
    let before = world.state();
    turn(1);
    world.leo("up --rate 10M --gateway").ok();
    turn(0);
    wait_until("the gateway", || {
        world.leo("exec -- ping -c 1 -W 1 198.51.100.7").finished().status.success()
    });
    world.leo("down").ok();
    assert_eq!(world.state(), before);
}

#[test]
fn forwarding_that_goes_off_while_the_gateway_is_still_following_it_on_is_noticed() {
    let _turn = turns::behaviour();
    let world = World::new();
    let on_for = |pause_s: &str| {
        let setting = "/proc/sys/net/ipv4/ip_forward";
        world.host.shell(&format!("echo 1 >{setting}; sleep {pause_s}; echo 0 >{setting}")).ok();
    };
    on_for("0");
    let before = world.state();
    world.leo("up --rate 10M --rtt 2ms --gateway").ok();
    for pause_s in ["0", "0.001", "0.002", "0.004", "0.008", "0.016", "0.032"] {
        on_for(pause_s);
        wait_until("the gateway", || {
            world.leo("exec -- ping -c 1 -W 1 198.51.100.7").finished().status.success()
        });
    }
    world.leo("down").ok();
    assert_eq!(world.state(), before);
}

#[test]
fn the_relay_follows_the_host_to_another_resolver() {
    let _turn = turns::behaviour();
    let world = World::new();
    world.host.shell("echo nameserver 127.0.0.54 >/etc/resolv.conf").ok();
    world.leo("up --rate 10M --gateway").ok();
    world.leo("exec -- getent hosts video.test").fails_with(&[]);
    world.host.shell("echo nameserver 127.0.0.53 >/etc/new; mv /etc/new /etc/resolv.conf").ok();
    world.assert_reaches_the_internet();
}

#[test]
fn addresses_that_the_host_routes_are_refused_and_others_can_be_set() {
    let _turn = turns::behaviour();
    let world = World::new();
    world.host.shell("ip route add 100.64.0.0/10 dev uplink table 52").ok();
    world.leo("up --rate 10M --gateway").fails_with(&["100.64.0.0/10", "--subnet"]);
    world.leo("up --subnet 10.77.0.0/16").fails_with(&["/24"]);
    world.leo("up --rate 10M --gateway --subnet 10.77.0.0/24").ok();
    world.assert_reaches_the_internet();
    assert_eq!(world.leo("exec -- printenv LEO_GROUND").ok(), "10.77.0.254\n");
    world.leo("play --chunks 2").ok();
}

#[test]
fn gateways_share_the_host_and_the_last_to_go_undoes_it() {
    let _turn = turns::behaviour();
    for crashes in [false, true] {
        let world = World::new();
        let container = world.add_container();
        let before = world.state();
        world.leo("up --rate 10M --gateway").ok();
        let second = world.second();
        world.assert_reaches_the_internet();
        assert!(second.reaches_the_internet());
        assert_eq!(second.leo("exec -- printenv LEO_GROUND").ok(), "100.64.1.254\n");
        second.leo("exec -- ping -c 1 -W 1 100.64.0.1").fails_with(&[]);
        world.leo("shell --gateway --subnet 100.64.1.0/24 -- true").fails_with(&["overlap", "--subnet"]);
        if crashes {
            world.kill_daemon();
            assert!(second.reaches_the_internet());
        }
        world.leo("down").ok();
        assert!(second.reaches_the_internet());
        container.shell("ping -c 1 -W 1 198.51.100.7").fails_with(&[]);
        drop(second);
        assert_eq!(world.state(), before);
    }
}

#[test]
fn two_gateways_follow_the_hosts_forwarding_on_and_off() {
    let _turn = turns::behaviour();
    let world = World::new();
    let container = world.add_container();
    let is_forwarded = || container.shell("ping -c 1 -W 1 198.51.100.7").finished().status.success();
    let turn = |value: u8| world.host.shell(&format!("sysctl -qw net.ipv4.ip_forward={value}")).ok();
    turn(1);
    turn(0);
    let before = world.state();
    world.leo("up --rate 10M --gateway").ok();
    let second = world.second();
    turn(1);
    wait_until("the host to forward for the container", is_forwarded);
    turn(0);
    wait_until("the second gateway", || second.reaches_the_internet());
    world.assert_reaches_the_internet();
    drop(second);
    world.assert_reaches_the_internet();
    assert!(!is_forwarded());
    world.leo("down").ok();
    assert_eq!(world.state(), before);
}

#[test]
fn shells_that_start_together_each_get_a_gateway_even_beside_a_vpn() {
    let _turn = turns::behaviour();
    let world = World::new();
    world.host.shell("ip route add 100.64.0.0/10 dev uplink table 52").ok();
    let (before, scratch) = (world.state(), Scratch::new());
    // Each waits until all are up.
    let meet = format!(
        "cd {}; touch $LEO_GROUND; until [ $(ls | wc -l) = 4 ]; do sleep 0.1; done",
        scratch.path("")
    );
    let words =
        format!("shell --gateway -- timeout 30 sh -ec '{meet}; {}'", FETCH.replace("'*'", "video.test"));
    for mut shell in [(); 4].map(|()| Running::start(&mut world.leo(&words))) {
        assert_eq!(shell.ok(), "hello");
    }
    assert_eq!(world.state(), before);
}

#[test]
fn a_rule_for_the_first_gateway_keeps_working_and_the_second_is_told_its_own() {
    let _turn = turns::behaviour();
    let world = World::new();
    let rules = ["iifname leo-gateway accept", "oifname leo-gateway accept"];
    world.host.shell(&own_chain("drop", &rules)).ok();
    world.leo("up --rate 10M --gateway").ok();
    let fetch = format!("shell --gateway -- {FETCH}");
    world.cure(&text(&world.leo(&fetch).fails_with(&["iifname leo-gateway2 accept"]).stderr));
    assert_eq!(world.leo(&fetch).ok(), "hello");
    world.assert_reaches_the_internet();
}
