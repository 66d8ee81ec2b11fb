//! Ports that are relayed between the host and the terminals, across the link.

use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum PortKind {
    /// `localhost:inside` in every terminal reaches `host:host_port`.
    #[default]
    Forward,
    /// `host:host_port` is listened on, and reaches port `inside` of one terminal.
    Publish,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Port {
    pub kind: PortKind,
    pub udp: bool,
    pub inside: u16,
    pub host: String,
    pub host_port: u16,
    /// The one whose port is published.
    pub terminal: usize,
}

fn number(text: &str) -> Result<u16, String> {
    text.parse().ok().filter(|&port| port != 0).ok_or(format!("{text:?} is not a port from 1 to 65535"))
}

fn split_protocol(text: &str) -> Result<(&str, bool), String> {
    match text.rsplit_once('/') {
        None => Ok((text, false)),
        Some((ports, protocol)) if ["tcp", "udp"].contains(&&*protocol.to_lowercase()) => {
            Ok((ports, protocol.eq_ignore_ascii_case("udp")))
        }
        Some(_) => Err("write ports and not a URL, with /tcp or /udp after them if you like".into()),
    }
}

/// `PORT` or `HOST:PORT`. An IPv6 address is in brackets.
fn address(text: &str, usual_host: &str) -> Result<(String, u16), String> {
    let (host, port) = text.rsplit_once(':').unwrap_or((usual_host, text));
    Ok((host.trim_start_matches('[').trim_end_matches(']').into(), number(port)?))
}

impl Port {
    /// Reads `PORT`, `PORT:HOSTPORT` or `PORT:HOST:HOSTPORT`, as ssh's `-L` has it.
    pub fn forward(text: &str) -> Result<Self, String> {
        let (text, udp) = split_protocol(text)?;
        let (inside, target) = text.split_once(':').unwrap_or((text, text));
        let inside = number(inside).map_err(|cause| cause + "; write 3000, or 3000:HOST:PORT")?;
        let (host, host_port) = address(target, "localhost")?;
        Self { kind: PortKind::Forward, udp, inside, host, host_port, terminal: 0 }.checked()
    }

    /// Reads `PORT`, `HOSTPORT:PORT` or `ADDRESS:HOSTPORT:PORT`, as Docker's `-p` has it.
    pub fn publish(text: &str) -> Result<Self, String> {
        let (text, udp) = split_protocol(text)?;
        let (listener, inside) = text.rsplit_once(':').unwrap_or((text, text));
        let (host, host_port) =
            address(listener, "127.0.0.1").map_err(|cause| cause + "; write 8080:80, or ADDRESS:8080:80")?;
        Self { kind: PortKind::Publish, udp, inside: number(inside)?, host, host_port, terminal: 0 }.checked()
    }

    pub fn checked(self) -> Result<Self, String> {
        if self.inside == 0 || self.host_port == 0 || self.host.is_empty() {
            return Err("a relayed port needs a host and both numbers, as in 3000:localhost:3000".into());
        }
        if self.kind == PortKind::Forward && !self.udp && self.inside == crate::TERMINAL_API.port() {
            return Err(format!(
                "the lab's API has port {} inside; use another, as in 8000:{}",
                self.inside, self.host_port
            ));
        }
        Ok(self)
    }

    /// Whether both listen at the same place.
    pub fn clashes_with(&self, other: &Self) -> bool {
        (self.kind, self.udp) == (other.kind, other.udp)
            && match self.kind {
                PortKind::Forward => self.inside == other.inside,
                PortKind::Publish => (&self.host, self.host_port) == (&other.host, other.host_port),
            }
    }
}

impl fmt::Display for Port {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { inside, host, host_port, terminal, .. } = self;
        let host = if host.contains(':') { format!("[{host}]") } else { host.clone() };
        match self.kind {
            PortKind::Forward => {
                write!(f, "localhost:{inside} inside goes to {host}:{host_port} of the host")
            }
            PortKind::Publish => {
                write!(f, "{host}:{host_port} of the host goes to port {inside} of terminal {terminal}")
            }
        }?;
        f.write_str(if self.udp { ", for UDP" } else { "" })
    }
}

#[test]
fn ports_are_read_as_ssh_and_docker_write_them() {
    let parts = |port: Result<Port, String>| {
        port.map(|port| format!("{} {} {} {}", port.inside, port.host, port.host_port, port.udp))
    };
    for (text, read) in [
        ("3000", "3000 localhost 3000 false"),
        ("80:3000/udp", "80 localhost 3000 true"),
        ("1:[::1]:2/tcp", "1 ::1 2 false"),
    ] {
        assert_eq!(parts(Port::forward(text)).as_deref(), Ok(read));
    }
    for (text, read) in
        [("8080:80", "80 127.0.0.1 8080 false"), ("0.0.0.0:53:5353/UDP", "5353 0.0.0.0 53 true")]
    {
        assert_eq!(parts(Port::publish(text)).as_deref(), Ok(read));
    }
    assert!(
        ["", "0", "70000", "localhost:3000", "1::2", "http://a:1", "7437"]
            .iter()
            .all(|text| Port::forward(text).is_err())
    );
}
