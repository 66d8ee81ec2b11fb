//! The `hosts` and `resolv.conf` of programs inside the lab.

use std::collections::HashSet;
use std::fs;
use std::net::Ipv4Addr;
use std::os::unix::fs::FileExt;

use crate::error::Context;
use crate::gateway::{GATEWAY_HOST, dns};
use crate::{LabName, LabSettings, Result};

/// Nothing listens on loopback, so an unknown name fails at once.
const NO_RESOLVER: &str = "nameserver 127.0.0.1\noptions attempts:1 timeout:1\n";

fn hosts(settings: &LabSettings) -> String {
    let machine = fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
    let mut hosts = format!("127.0.0.1 localhost {}\n::1 localhost\n", machine.trim());
    let terminals = (0..settings.rules.len()).map(Some);
    for terminal in [None].into_iter().chain(terminals) {
        let name = terminal.map_or("ground".into(), |number| format!("terminal{number}"));
        let (v4, v6) = settings.subnet.addresses(terminal);
        hosts += &format!("{v4} {name}\n{v6} {name}\n");
    }
    if settings.has_gateway {
        hosts += &of_the_host(settings.subnet.host(GATEWAY_HOST), &hosts);
    }
    hosts
}

/// The name `host`, and the IPv4 names of the host's own file that are not in `taken`. Its loopback is at `host` here.
fn of_the_host(host: Ipv4Addr, taken: &str) -> String {
    let file = String::from_utf8_lossy(&fs::read("/etc/hosts").unwrap_or_default()).into_owned();
    let taken: HashSet<&str> = taken.split_whitespace().chain(["host"]).collect();
    let mut lines = format!("{host} host\n");
    for line in file.lines() {
        let mut words = line.split('#').next().unwrap_or_default().split_whitespace();
        let Some(Ok(address)) = words.next().map(str::parse::<Ipv4Addr>) else { continue };
        let address = if address.is_loopback() { host } else { address };
        let names = words.filter(|name| !taken.contains(name) && !name.starts_with("localhost"));
        lines.extend(names.map(|name| format!("{address} {name}\n")));
    }
    lines
}

/// Only 127.0.0.1 can be forwarded, and some programs try no second address.
pub(crate) fn keep_localhost_to_ipv4(lab: &LabName) -> Result<()> {
    let (old, new) = ("::1 localhost\n", "#:1 localhost\n");
    let rewrite = || match fs::read_to_string(lab.hosts_file())?.find(old) {
        // Programs inside have this very file open, and must never find it empty.
        Some(at) => {
            fs::File::options().write(true).open(lab.hosts_file())?.write_all_at(new.as_bytes(), at as u64)
        }
        None => Ok(()),
    };
    rewrite().doing("write the lab's hosts")
}

/// Writes what a program is shown as it enters the lab.
pub(crate) fn write(settings: &LabSettings) -> Result<()> {
    let resolver =
        if settings.has_gateway { dns::resolver_file(settings.subnet.ground()) } else { NO_RESOLVER.into() };
    fs::write(settings.name.hosts_file(), hosts(settings)).doing("write the lab's hosts")?;
    fs::write(settings.name.resolver_file(), resolver).doing("write the lab's resolv.conf")?;
    fs::create_dir(settings.name.mount_point()).doing("make a mount point")
}
