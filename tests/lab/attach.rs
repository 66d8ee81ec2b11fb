//! Containers, devices and second dishes. The host is a stand-in, and the real one is never involved.

use std::process::Command;

use nix::sys::signal::{Signal, kill};

use crate::command::{BINARY, Run, Scratch, list, number, text};
use crate::lab::{Lab, Running, TCP_PAYLOAD, quantile, round_trips, wait_until};
use crate::place::Place;
use crate::{assert_near, turns};

const PING: &str = "ping -c 3 -i 0.2 -W 2 100.64.0.254";

fn leo_in(place: &Place, lab: &Lab, words: &str) -> Command {
    place.shell(&format!("LEO_LAB={} exec {BINARY} {words}", lab.0))
}

fn state_of(place: &Place) -> String {
    let script = "ip -o link | cut -d' ' -f1,2,5; ip link show up | grep -c mtu; ip -br addr | sed 's/fe80[^ ]*//' | tr -s ' ' | cut -d' ' -f1,3-
        ip -4 route show table all; ip -6 route show table all proto boot; ip rule; ip -6 rule; ip mptcp endpoint; sysctl net.ipv4.conf";
    place.shell(script).ok().replace(" linkdown", "")
}

fn kill_daemon(lab: &Lab) {
    kill(nix::unistd::Pid::from_raw(number(&lab.status()["pid"]) as i32), Signal::SIGKILL).unwrap();
    wait_until("the daemon to die", || text(&lab.command("status").finished().stderr).contains("dead"));
}

/// Podman, with all that it keeps in `scratch`.
fn podman(scratch: &Scratch, words: &str) -> Command {
    let (store, state) = (scratch.path("store"), scratch.path("state"));
    let own = format!(
        "--root {store} --runroot {state} --tmpdir {state} --storage-driver vfs --runtime runc --cgroup-manager cgroupfs --events-backend none"
    );
    let mut command = Command::new("podman");
    command.args(own.split(' ')).args(words.split(' '));
    command
}

#[test]
fn a_lab_runs_in_a_container_with_four_rights_and_doctor_names_one_that_is_missing() {
    let _turn = turns::behaviour();
    let scratch = Scratch::new();
    let root = scratch.path("root");
    let fill = format!(
        "mkdir -p {root}/etc {root}/tmp; cp {BINARY} {root}; cp --parents $(ldd {BINARY} | grep -o '/[^ ]*') {root}"
    );
    Command::new("sh").args(["-ec", &fill]).ok();
    let rights = [
        ("--cap-add NET_ADMIN", "CAP_NET_ADMIN"),
        ("--cap-add SYS_ADMIN", "CAP_SYS_ADMIN"),
        ("--security-opt unmask=/proc/sys", "unmask=/proc/sys"),
        // A kernel that has fq needs no more.
        ("--device /dev/net/tun", "/dev/net/tun"),
    ];
    let doctor = |without: usize| {
        let given = rights.iter().enumerate().filter(|right| right.0 != without).map(|(_, right)| right.0);
        let flags = "--ulimit nofile=1024 --ulimit nproc=1024 --network none --security-opt apparmor=unconfined --cap-drop ALL";
        let given = given.collect::<Vec<_>>().join(" ");
        podman(&scratch, &format!("run --rm {flags} {given} --rootfs {root} /leo-netem doctor")).finished()
    };
    assert!(doctor(rights.len()).status.success());
    for (missing, (_, name)) in rights.iter().enumerate() {
        let output = doctor(missing);
        assert!(
            text(&output.stdout).contains(name) && (missing == 3 || !output.status.success()),
            "{output:?}"
        );
    }
}

#[test]
fn a_podman_container_reaches_the_ground_through_its_dish() {
    let _turn = turns::behaviour();
    let (lab, scratch) = (Lab::up("--rate 10M --terminals 2"), Scratch::new());
    let root = scratch.path("root");
    Command::new("install").args(["-D", "/bin/busybox", &format!("{root}/bin/busybox")]).ok();
    let podman = |words: &str| podman(&scratch, words);
    let limits = "--ulimit nofile=1024 --ulimit nproc=1024 --stop-timeout 0";
    podman(&format!("run -d --rm --name web {limits} --network none --add-host ground:100.64.0.254 --rootfs {root} /bin/busybox sleep 30")).ok();
    let pid = podman("inspect -f {{.State.Pid}} web").ok();
    let fetch = || podman("exec web /bin/busybox wget -q -O - http://ground/bytes/5000").finished();

    lab.command(&format!("attach --terminal 1 --pid {pid}")).ok();
    assert_eq!(fetch().stdout.len(), 5000);
    assert!(number(&lab.status()["terminals"][1]["down"]["delivered_bytes"]) > 5000.0);
    lab.command("exec --terminal 1 -- true").fails_with(&["has terminal 1's link", "detach"]);
    assert!(!lab.status()["warnings"].to_string().contains("has ended"));
    podman("stop web").ok();
    assert!(lab.status()["warnings"].to_string().contains("not behind the dish"));
    lab.command("detach --terminal 1").ok();
    lab.shell("--terminal 1", "ping -4 -c 1 ground && ping -6 -c 1 ground").ok();
}

#[test]
fn a_guest_is_left_as_it_was_by_detach_by_down_and_after_a_crash() {
    let _turn = turns::timing();
    let guest = Place::new();
    guest.shell("ip link add own type veth peer name far; ip addr add 192.0.2.1/24 dev own; ip link set own up; ip route add default via 192.0.2.2").ok();
    let before = state_of(&guest);
    for ending in ["detach", "down", "crash"] {
        let lab = Lab::up("--rate 10M --terminals 2");
        for terminal in [1, 0] {
            lab.command(&format!("attach --terminal {terminal} --pid {}", guest.0.pid())).ok();
        }
        assert_near(quantile(&round_trips(&guest.shell(PING).ok()), 0.5), 80.0, 5.0);
        guest.shell("ping -c 1 -I fd4c:454f::1 fd4c:454f::fe").ok();
        let sent = |terminal: usize| number(&lab.status()["terminals"][terminal]["up"]["delivered"]);
        assert_eq!((sent(0), sent(1)), (1.0, 3.0));
        match ending {
            "detach" => [0, 1]
                .iter()
                .for_each(|terminal| drop(lab.command(&format!("detach --terminal {terminal}")).ok())),
            "crash" => kill_daemon(&lab),
            _ => {}
        }
        if ending != "detach" {
            lab.command("down").ok();
        }
        assert_eq!(state_of(&guest), before, "{ending}");
    }
}

#[test]
fn what_comes_in_by_a_guests_own_network_is_answered_that_way() {
    let _turn = turns::behaviour();
    let (lab, guest, outside) = (Lab::up("--rate 10M"), Place::new(), Place::new());
    guest.shell(&format!(
        "ip link add own type veth peer name far netns {}; ip addr add 192.0.2.1/24 dev own; ip link set own up; ip route add default via 192.0.2.2",
        outside.0.pid()
    ))
    .ok();
    outside
        .shell("ip addr add 192.0.2.2/24 dev far; ip addr add 198.51.100.7/32 dev far; ip link set far up")
        .ok();
    lab.command(&format!("attach --pid {}", guest.0.pid())).ok();
    outside.shell("ping -c 1 -W 3 -I 198.51.100.7 192.0.2.1").ok();
    assert_eq!(lab.status()["packets"]["entered"], 0);
    assert!(guest.shell("ip route get 198.51.100.7").ok().contains("dish0"));
}

#[test]
fn a_device_on_a_borrowed_link_reaches_the_ground_and_the_link_comes_back_as_it_was() {
    let _turn = turns::timing();
    let (host, phone) = (Place::new(), Place::new());
    host.shell(&format!(
        "ip link add eth0 mtu 1400 type veth peer name wlan0 netns {}; ip link set eth0 up; sysctl -qw net.ipv4.conf.eth0.arp_ignore=1
         ip addr add 192.168.7.1/24 dev eth0; ip addr add 2001:db8::1/64 dev eth0 nodad; ip route add 10.3.0.0/16 via 192.168.7.2 metric 7
         ip route add 2001:db8:1::/48 via 2001:db8::2
         ip addr add 192.168.8.1/24 dev eth0 noprefixroute; ip route add 192.168.8.0/24 dev eth0 proto kernel src 192.168.8.1 metric 100
         ip route add 10.4.0.0/16 via 192.168.8.2",
        phone.0.pid()
    ))
    .ok();
    phone.shell("ip addr add 192.168.7.2/24 dev wlan0; ip link set wlan0 up; ip route add default via 192.168.7.1").ok();
    let before = state_of(&host);
    for ending in ["detach", "down", "crash"] {
        let lab = Lab::named();
        leo_in(&host, &lab, "up --rate 10M").ok();
        leo_in(&host, &lab, "attach --link eth0").ok();
        assert_near(quantile(&round_trips(&phone.shell(PING).ok()), 0.5), 80.0, 5.0);
        assert_eq!(
            phone.shell("curl -sSf -m 10 --noproxy '*' http://100.64.0.254/bytes/90000 | wc -c").ok().trim(),
            "90000"
        );
        assert_eq!(lab.status()["attachments"][0]["link"], "eth0");
        if ending == "crash" {
            kill_daemon(&lab);
        }
        leo_in(&host, &lab, if ending == "detach" { ending } else { "down" }).ok();
        assert_eq!(state_of(&host), before, "{ending}");
        phone.shell("ping -c 1 -W 5 192.168.7.1").ok();
    }
}

#[test]
fn what_would_cut_the_host_off_is_refused() {
    let _turn = turns::behaviour();
    let (host, lab) = (Place::new(), Lab::named());
    host.shell("ip link add uplink type veth peer name shaped; ip addr add 192.0.2.1/24 dev uplink; ip link set uplink up
        ip route add default via 192.0.2.2; tc qdisc add dev shaped clsact")
        .ok();
    leo_in(&host, &lab, "up --rate 10M").ok();
    let before = state_of(&host);
    let refusals = [
        ("--link uplink".to_owned(), "default route"),
        ("--link shaped".into(), "queueing discipline"),
        ("--link lo".into(), "loopback"),
        ("--link nothing".into(), "no such link"),
        (format!("--pid {}", host.0.pid()), "host's own network"),
        ("--pid 4194304".into(), "no process"),
        ("--into 0".into(), "--terminals"),
    ];
    for (flags, cause) in refusals {
        leo_in(&host, &lab, &format!("attach {flags}")).fails_with(&[cause]);
    }
    lab.command("detach").fails_with(&["nothing is attached"]);
    assert_eq!(state_of(&host), before);
    leo_in(&host, &lab, "exec -- ping -c 1 ground").ok();
}

#[test]
fn mptcp_gets_the_sum_of_two_dishes_and_rides_out_the_outage_of_one() {
    let _turn = turns::timing();
    let scratch = Scratch::new();
    let sky = scratch.write("sky.csv", "time,A,B\n0,20,10\n1000,20,10\n");
    let lab = Lab::up(&format!("{sky} --terminals 2 --handoff manual --rtt 40ms"));
    lab.command("handoff B --terminal 1").ok();
    lab.command("attach --terminal 1 --into 0").ok();
    let _server =
        Running::start(&mut lab.command("exec --ground -- mptcpize run iperf3 -s -1")).listening(5201);
    let mut client = Running::start(&mut lab.command("exec -- mptcpize run iperf3 -c ground -J -R -t 13"));
    wait_until("the download", || number(&lab.status()["packets"]["delivered_bytes"]) > 30_000.0);
    lab.wait_for_time(number(&lab.status()["time_s"]) + 6.0);
    lab.command("obstruct A 6s").ok();
    let report = client.json();
    let mbps = |seconds: std::ops::Range<usize>| {
        let intervals = &list(&report["intervals"])[seconds];
        intervals.iter().map(|each| number(&each["sum"]["bytes"]) * 8e-6).sum::<f64>()
            / intervals.len() as f64
    };
    println!("both {:.1} Mbit/s, and one {:.1}", mbps(2..6), mbps(8..12));
    assert!(mbps(2..6) > 0.85 * 30.0 * TCP_PAYLOAD);
    assert!(mbps(8..12) > 0.6 * 10.0 * TCP_PAYLOAD);
}
