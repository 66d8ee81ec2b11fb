//! Whether this process may build a lab.

use crate::{Error, Result};

/// Each capability's name and bit. CAP_SYS_ADMIN includes CAP_BPF and CAP_PERFMON.
const CAPABILITIES: [(&str, u32); 2] = [("CAP_NET_ADMIN", 12), ("CAP_SYS_ADMIN", 21)];

pub fn require_root() -> Result<()> {
    if nix::unistd::geteuid().is_root() { Ok(()) } else { Err(Error::NotRoot) }
}

pub fn require_privileges() -> Result<()> {
    require_root()?;
    let status = procfs::process::Process::myself().and_then(|process| process.status());
    let held = status.map_or(u64::MAX, |status| status.capeff);
    let missing: Vec<&str> =
        CAPABILITIES.iter().filter(|(_, bit)| held >> bit & 1 == 0).map(|(name, _)| *name).collect();
    if missing.is_empty() { Ok(()) } else { Err(Error::Capability(missing.join(" and "))) }
}
