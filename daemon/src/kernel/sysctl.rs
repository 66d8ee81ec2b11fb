//! The network settings of the calling thread's namespace.

use std::fs;

use crate::Result;
use crate::error::Context;

pub(crate) fn set_sysctl(name: &str, value: &str) -> Result<()> {
    let cure = if name.starts_with("ipv6") {
        "it needs IPv6 enabled and /proc/sys writable (in Podman --security-opt unmask=/proc/sys, in Docker systempaths=unconfined)"
    } else {
        "it needs /proc/sys writable (in Podman --security-opt unmask=/proc/sys, in Docker systempaths=unconfined)"
    };
    fs::write(format!("/proc/sys/net/{name}"), value)
        .needing(format!("set net/{name} in a new namespace"), cure)
}
