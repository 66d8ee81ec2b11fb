//! The `hosts` and `resolv.conf` of programs inside the lab.

use std::fs;

use crate::error::Context;
use crate::gateway::dns;
use crate::{LabSettings, Result};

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
    hosts
}

/// Writes what a program is shown as it enters the lab.
pub(crate) fn write(settings: &LabSettings) -> Result<()> {
    let resolver =
        if settings.has_gateway { dns::resolver_file(settings.subnet.ground()) } else { NO_RESOLVER.into() };
    fs::write(settings.name.hosts_file(), hosts(settings)).doing("write the lab's hosts")?;
    fs::write(settings.name.resolver_file(), resolver).doing("write the lab's resolv.conf")?;
    fs::create_dir(settings.name.mount_point()).doing("make a mount point")
}
