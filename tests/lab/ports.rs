//! Forwarded and published ports, and the NAT. The host is a stand-in.

use std::process::Command;

use crate::command::{BINARY, Run, Scratch, leo, number};
use crate::lab::{Lab, Running, wait_until};
use crate::place::Place;
use crate::{assert_near, turns};

/// A user with no account.
const OWNER: &str = "61234";

struct Host {
    lab: Lab,
    place: Place,
    scratch: Scratch,
}

impl Host {
    fn new() -> Self {
        Self::at(Place::with_own_network())
    }

    fn at(place: Place) -> Self {
        let host = Self { lab: Lab::named(), place, scratch: Scratch::new() };
        host.scratch.write("www/big", vec![b'x'; 500_000]);
        host.scratch.write("www/hello", "hello");
        host.scratch.write("echo.py", include_str!("../peers/echo.py"));
        host.place.shell("ip link set lo up").ok();
        host
    }

    fn leo(&self, words: &str) -> Command {
        self.place.shell(&format!(
            "cd {}; LEO_LAB={} SUDO_UID={OWNER} exec {BINARY} {words}",
            self.scratch.path(""),
            self.lab.0
        ))
    }

    fn web(&self, address: &str) -> String {
        format!("busybox httpd -f -p {address} -h {}", self.scratch.path("www"))
    }

    fn echo(&self, words: &str) -> String {
        format!("/usr/bin/python3 {} {words}", self.scratch.path("echo.py"))
    }

    fn state(&self) -> String {
        self.place.shell("ip -br addr; ip route show table all; nft list ruleset; sysctl net.ipv4.conf").ok()
    }
}

#[test]
fn a_forwarded_port_is_the_programs_own_connection_across_the_link() {
    let _turn = turns::timing();
    for more in ["", "--nat"] {
        let host = Host::new();
        let _servers = [("127.0.0.1:3000", 3000), ("[::1]:3001", 3001), ("127.0.0.1:3002", 3002)].map(
            |(address, port)| {
                Running::start(&mut host.place.shell(&format!("exec {}", host.web(address)))).listening(port)
            },
        );
        let before = host.state();
        let ports = "--forward 3000 --forward 80:localhost:3001 --forward 4000";
        host.leo(&format!("up --rate 4M --rtt 200ms --queue 1s {ports} {more}")).ok();
        assert_eq!(host.state(), before);

        let curl = |url: &str| {
            host.lab.command(&format!("exec -- curl -s --noproxy * -o /dev/null -w %{{time_connect}},%{{time_total}},%{{exitcode}} {url}"))
        };
        let figures = |url: &str| -> Vec<f64> {
            crate::command::text(&curl(url).finished().stdout)
                .split(',')
                .map(|cell| cell.parse().unwrap())
                .collect()
        };
        let fetched = figures("localhost:3000/big");
        assert_near(fetched[0], 0.22, 0.025);
        assert!(fetched[1] > 1.4 && fetched[2] == 0.0, "{fetched:?}");
        assert!(number(&host.lab.status()["terminals"][0]["down"]["delivered_bytes"]) > 500_000.0);
        assert_eq!(figures("localhost/hello")[2], 0.0);
        // One is closed on the host, and the other was not named.
        let (closed, unnamed) = (figures("127.0.0.1:4000"), figures("127.0.0.1:3002"));
        assert!(
            closed[2] == 7.0 && (0.19..0.3).contains(&closed[1]) && unnamed[2] == 7.0,
            "{closed:?} {unnamed:?}"
        );

        host.leo("forward 3002").ok();
        assert_eq!(figures("localhost:3002/hello")[2], 0.0);
        assert!(host.leo("status").ok().contains("relayed: localhost:3002 inside goes to localhost:3002"));
        host.leo("forward 3002:3000").fails_with(&["already"]);
        host.leo("forward --remove 3002").ok();
        assert_eq!(figures("localhost:3002/hello")[2], 7.0);
        let control =
            host.lab.shell("", "bash -c 'exec 3<>/dev/tcp/localhost/3000; ss -Hti dport = :3000'").ok();
        assert!(control.contains("cubic") && control.contains("mss:1448"), "{control}");
    }
}

#[test]
fn datagrams_are_forwarded_by_relays_that_are_the_owners() {
    let _turn = turns::behaviour();
    let host = Host::new();
    let _server =
        Running::start(&mut host.place.shell(&format!("exec {}", host.echo("serve 5000")))).listening(5000);
    let script = format!(
        "{}; grep -l ^relay /proc/$({BINARY} status --json | sed -n 's/.*\"pid\": \\([0-9]*\\).*/\\1/p')/task/*/comm | xargs dirname | xargs -I. grep ^Uid ./status",
        host.echo("udp localhost 6000 0")
    );
    host.scratch.write("test.sh", script);
    let said = host.leo("shell --root --rate 5M --forward 6000:5000/udp -- sh test.sh").ok();
    assert!(
        said.starts_with("127.0.0.1 ") && said.contains(&format!("Uid:\t{OWNER}\t{OWNER}\t{OWNER}")),
        "{said}"
    );
}

#[test]
fn a_published_port_is_on_the_hosts_loopback_and_crosses_the_link() {
    let _turn = turns::timing();
    let host = Host::new();
    host.leo("up --rate 10M --rtt 200ms --publish 8080:80 --publish 5000:5000/udp").ok();
    let _servers = [(host.web("80"), 80), (host.echo("serve 5000"), 5000)].map(|(server, port)| {
        Running::start(&mut host.lab.command(&format!("exec -- {server}"))).listening(port)
    });
    let fetched = host.place.shell("curl -s --noproxy '*' -w ' %{time_total}' localhost:8080/hello").ok();
    assert_near(fetched.strip_prefix("hello ").unwrap().parse().unwrap(), 0.43, 0.05);
    assert!(host.place.shell(&host.echo("udp 127.0.0.1 5000 0")).ok().starts_with("100.64.0.254 "));
    assert_eq!(host.place.shell("ss -Hltn | awk '{print $4}'").ok(), "127.0.0.1:8080\n");
    host.leo("publish 80:80").fails_with(&["127.0.0.1:80", "over 1023"]);
    host.leo("publish 8081:80 --terminal 1").fails_with(&["no terminal 1"]);
    host.leo("down").ok();
    assert_eq!(host.place.shell("ss -Hltun").ok(), "");
}

#[test]
fn a_nat_shares_one_address_lets_nothing_in_and_forgets_idle_mappings() {
    let _turn = turns::timing();
    let (host, lab) = (Host::new(), Lab::up("--rate 10M --rtt 10ms --terminals 2 --nat --nat-timeout 2s"));
    let _server = Running::start(&mut lab.command(&format!("exec --ground -- {}", host.echo("serve 5000"))))
        .listening(5000);
    // It prints its address as the server sees it, before a pause and after.
    let cases = [
        "udp 100.64.0.254 5000 1",
        "udp 100.64.0.254 5000 3.5",
        "tcp 100.64.0.254 5000 1",
        "tcp 100.64.0.254 5000 3.5",
        "tcp fd4c:454f::fe 5000 3.5",
    ];
    let seen = crate::lab::at_once(cases.iter().enumerate(), |(at, words)| {
        let said = lab.command(&format!("exec --terminal {} -- {}", at % 2, host.echo(words))).ok();
        said.lines().map(String::from).collect::<Vec<_>>()
    });
    assert!(seen[..4].iter().all(|lines| lines[0].starts_with("100.64.0.252 ")), "{seen:?}");
    assert_eq!(
        seen.iter().map(|lines| lines[0] == lines[1]).collect::<Vec<_>>(),
        [true, false, true, false, true],
        "{seen:?}"
    );
    assert!(seen[3][1] == "ConnectionResetError" && seen[4][0].starts_with("fd4c:454f::1 "), "{seen:?}");

    let reaches = |from: &str, version: &str| {
        lab.command(&format!("exec {from} -- ping {version} -c 1 -W 0.5 terminal0"))
            .finished()
            .status
            .success()
    };
    for from in ["--ground", "--terminal 1"] {
        assert_eq!([reaches(from, "-4"), reaches(from, "-6")], [false, true], "{from}");
    }
    lab.shell("--terminal 1", "curl -4 -sSf -o /dev/null http://ground/video.mpd").ok();
    wait_until("the request", || {
        lab.command("results --requests --json").json()["requests"][0]["terminal"] == 1
    });
}

#[test]
fn a_server_of_ones_own_can_have_port_80_on_the_ground() {
    let _turn = turns::behaviour();
    let (host, lab) = (Host::new(), Lab::up("--rate 10M --no-origin"));
    let _server =
        Running::start(&mut lab.command(&format!("exec --ground -- {}", host.web("80")))).listening(80);
    assert_eq!(lab.shell("", "curl -sSf http://ground/hello").ok(), "hello");
    leo("shell --forward localhost:3000 -- true").fails_with(&["3000:HOST:PORT"]);
    leo("shell --nat-timeout 5s -- true").fails_with(&["--nat"]);
}

#[test]
fn with_a_gateway_the_host_and_its_own_names_resolve() {
    let _turn = turns::behaviour();
    let host = Host::at(Place::new());
    host.place.own_etc(&host.scratch);
    host.place
        .shell("printf '127.0.0.1 localhost app.test # mine\\r\\n192.0.2.9\\tdb.test ground\\n' >/etc/hosts")
        .ok();
    let _server =
        Running::start(&mut host.place.shell(&format!("exec {}", host.web("3000")))).listening(3000);
    host.scratch.write("test.sh", "for name in host app.test; do curl -sSf --noproxy '*' $name:3000/hello; done; getent ahostsv4 db.test ground | grep STREAM");
    let said = host.leo("shell --rate 10M --gateway -- sh -e test.sh").ok();
    assert!(said.starts_with("hellohello192.0.2.9 ") && said.matches("192.0.2.9").count() == 1, "{said}");
}
