//! A lab beside bare veth and Rattan, at 80 ms and one flow.

use std::process::Command;

use serde_json::Value;

use crate::command::{Run, Scratch, list, number, text};
use crate::lab::{Lab, Running, TCP_PAYLOAD, mbps_from, quantile, round_trips};

const UNLIMITED_MBPS: u32 = 40_000;
/// Every link gets the socket buffers that a lab would have.
const BUFFERS: &str =
    "sysctl -qw net.ipv4.tcp_wmem='4096 16384 1000000000' net.ipv4.tcp_rmem='4096 131072 2000000000'";

const IPERF_SERVER: &str = "iperf3 -s -1";

/// Runs a server, and a client to which its address is `$FAR`, over a link of so many Mbit/s.
type Link = fn(u32, &str, &str) -> Option<String>;
pub const LINKS: [(&str, Link); 3] =
    [("leo-netem", through_lab), ("Rattan", through_rattan), ("bare veth", through_veth)];

/// For the most that a link can carry. Rattan may do best when its rate is not far above that.
pub fn rates_to_try(name: &str) -> &'static [u32] {
    if name == "Rattan" { &[1000, UNLIMITED_MBPS] } else { &[UNLIMITED_MBPS] }
}

fn through_lab(mbps: u32, server: &str, client: &str) -> Option<String> {
    let lab = Lab::up(&format!("--rate {mbps}M --satellites 1"));
    let _server = Running::start(&mut lab.shell("--ground", &format!("exec {server}")));
    Some(lab.shell("", &format!("sleep 0.5; FAR=$LEO_GROUND; {client}")).ok())
}

fn through_veth(_: u32, server: &str, client: &str) -> Option<String> {
    let serve = format!(
        "until ip addr add 10.9.0.2/24 dev eth0 2>/dev/null; do sleep 0.02; done; ip link set eth0 up; exec {server}"
    );
    let mut server = Running::start(Command::new("unshare").args(["--net", "sh", "-c", &serve]));
    let own = std::fs::read_link("/proc/self/ns/net").ok();
    crate::lab::wait_until("a namespace", || {
        std::fs::read_link(format!("/proc/{}/ns/net", server.pid())).ok() != own
    });
    let join = format!(
        "ip link add eth0 type veth peer name eth0 netns {}; ip addr add 10.9.0.1/24 dev eth0; ip link set eth0 up; sleep 0.5",
        server.pid()
    );
    let output =
        Command::new("unshare").args(["--net", "sh", "-ec", &format!("{join}; FAR=10.9.0.2; {client}")]).ok();
    server.0.as_mut()?.kill().ok();
    Some(output)
}

fn through_rattan(mbps: u32, server: &str, client: &str) -> Option<String> {
    Command::new("rattan").arg("--version").output().ok()?;
    let (scratch, packets) = (Scratch::new(), mbps * 80_000 / 12_000);
    let cells = |way: &str| {
        format!(
            "[cells.{way}_rate]\ntype = \"Bw\"\nqueue = \"DropTail\"\nbandwidth = \"{mbps}Mbps\"\nqueue_config = {{ packet_limit = {packets} }}\n\
             [cells.{way}_delay]\ntype = \"Delay\"\ndelay = \"40ms\"\n"
        )
    };
    let links = "[links]\nleft = \"up_rate\"\nup_rate = \"up_delay\"\nup_delay = \"right\"\nright = \"down_rate\"\ndown_rate = \"down_delay\"\ndown_delay = \"left\"\n";
    let settings = scratch.write(
        "rattan.toml",
        format!("[env]\nmode = \"Isolated\"\n[resource]\ncpu = [1]\n{}{}{links}", cells("up"), cells("down")),
    );
    let left = scratch
        .write("left", format!("{BUFFERS}; sleep 1; FAR=$RATTAN_BASE; ({client}) >{}", scratch.path("out")));
    let right = scratch.write("right", format!("{BUFFERS}; timeout 90 {server} >/dev/null"));
    // Rattan links its namespaces to the one that it starts in, so that must not be the host's.
    let output = Command::new("unshare")
        .args([
            "--net", "--mount", "rattan", "run", "-c", &settings, "--left", "sh", &left, "--right", "sh",
            &right,
        ])
        .finished();
    Some(
        std::fs::read_to_string(scratch.path("out"))
            .unwrap_or_else(|_| panic!("{}{}", text(&output.stdout), text(&output.stderr))),
    )
}

fn iperf(link: Link, mbps: u32, flags: &str) -> Option<Value> {
    Some(serde_json::from_str(&link(mbps, IPERF_SERVER, &format!("iperf3 -c $FAR -J -R {flags}"))?).unwrap())
}

pub fn rtt() {
    for (name, link) in LINKS {
        let Some(times) =
            link(100, IPERF_SERVER, "ping -n -c 500 -i 0.03 $FAR").map(|output| round_trips(&output))
        else {
            continue;
        };
        println!("  {name}: median {} ms, p99 {} ms", quantile(&times, 0.5), quantile(&times, 0.99));
    }
}

pub fn tcp() {
    for (name, link) in LINKS {
        let runs =
            rates_to_try(name).iter().flat_map(|&mbps| ["bbr", "cubic"].map(|control| (mbps, control)));
        let best = runs
            .filter_map(|(mbps, control)| {
                Some(mbps_from(&iperf(link, mbps, &format!("-Z -t 12 -C {control}"))?, 4))
            })
            .reduce(f64::max);
        best.inspect(|mbps| println!("  {name}: at most {mbps:.0} Mbit/s"));
    }
    for (mbps, control) in [(2, "cubic"), (100, "cubic"), (5000, "cubic"), (5000, "bbr")] {
        let measured = mbps_from(&iperf(through_lab, mbps, &format!("-Z -t 14 -C {control}")).unwrap(), 5);
        println!(
            "  leo-netem at {mbps} Mbit/s, {control}: {:.2}% of ideal",
            100.0 * measured / (f64::from(mbps) * TCP_PAYLOAD)
        );
    }
}

pub fn udp() {
    // The receiver shares two cores with the link, so it gets the largest buffer that the kernel allows.
    let most = |name| {
        std::fs::read_to_string(format!("/proc/sys/net/core/{name}")).unwrap().trim().parse::<u64>().unwrap()
    };
    let buffer = most("rmem_max").min(most("wmem_max"));
    for (name, link) in LINKS {
        let offered = ["500M", "750M", "1100M", "0"].into_iter();
        let received = |report: Value| {
            list(&report["intervals"])[1..].iter().map(|second| number(&second["sum"]["bytes"])).sum::<f64>()
                * 8e-6
                / 3.0
        };
        let best = offered
            .filter_map(|rate| iperf(link, 10_000, &format!("-u -l 1200 -b {rate} -t 4 -w {buffer}")))
            .map(received)
            .reduce(f64::max);
        best.inspect(|mbps| println!("  {name}: at most {mbps:.0} Mbit/s of 1,200-byte datagrams"));
    }
}
