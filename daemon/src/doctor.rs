//! Whether this machine can run a lab. Each feature is tried, in a namespace with no name.

use leo_ebpf::{Program, Shaper, Tables};
use leo_traces::Trace;
use leo_traces::link::Link;
use serde::Serialize;

use crate::netlink::{End, Netlink};
use crate::netns::Namespace;
use crate::{Error, Result, holder};

/// Each capability's name and bit. CAP_SYS_ADMIN includes CAP_BPF and CAP_PERFMON.
const CAPABILITIES: [(&str, u32); 2] = [("CAP_NET_ADMIN", 12), ("CAP_SYS_ADMIN", 21)];

#[derive(Debug, Serialize)]
pub struct Check {
    pub name: &'static str,
    pub ok: bool,
    /// What was found; for a failure, the cause and the cure.
    pub detail: String,
}

pub fn require_root() -> Result<()> {
    if nix::unistd::geteuid().is_root() { Ok(()) } else { Err(Error::NotRoot) }
}

pub fn require_privileges() -> Result<()> {
    require_root()?;
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let held = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("CapEff:")?.trim(), 16).ok())
        .unwrap_or(u64::MAX);
    let missing: Vec<&str> =
        CAPABILITIES.iter().filter(|(_, bit)| held >> bit & 1 == 0).map(|(name, _)| *name).collect();
    if missing.is_empty() { Ok(()) } else { Err(Error::Capability(missing.join(" and "))) }
}

#[derive(Default)]
struct Checks(Vec<Check>);

impl Checks {
    fn note<T>(
        &mut self,
        name: &'static str,
        result: Result<T>,
        found: impl FnOnce(&T) -> String,
    ) -> Option<T> {
        let detail = result.as_ref().map_or_else(Error::to_string, found);
        self.0.push(Check { name, ok: result.is_ok(), detail });
        result.ok()
    }

    /// Stops at a failure that later checks depend on.
    async fn run(&mut self) -> Option<()> {
        let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
        self.note("privileges", require_privileges(), |()| format!("root, on Linux {}", release.trim()))?;
        let runtime = tokio::runtime::Handle::current();
        let made = Namespace::create(|| Netlink::here(&runtime, "a trial namespace".into()));
        let (namespace, netlink) = self.note("namespaces", made, |_| "can be made".into())?;
        self.note("veth", netlink.add_veth(End::new("a", 100), End::new("b", 101)).await, |()| {
            "can be made".into()
        })?;
        let loopback = async {
            netlink.set_up(1, Vec::new()).await?;
            netlink.add_address(1, leo_api::Subnet::default().addresses(None).1.into(), 128).await
        };
        self.note("IPv6", loopback.await, |()| "enabled".into());
        let load = || {
            Ok(Shaper::load(
                &Tables::new(&Trace::constant(1, 1.0), &Link::default(), 1)?,
                &Link::default(),
                false,
            )?)
        };
        if let Some(shaper) = self.note("eBPF", load(), |_| "the shaper loads".into()) {
            self.note("tc", netlink.attach(100, &shaper, Program::Relay).await, |()| {
                "programs attach through clsact".into()
            });
        }
        let holder = match (holder::add_fq_links(&netlink).await, namespace.run(holder::try_tap)) {
            (Ok(true), Ok(())) => Ok("tap; the kernel has fq too".to_owned()),
            (Ok(false), Ok(())) => Ok("tap; the kernel has no fq".to_owned()),
            (Err(error), _) | (_, Err(error)) => Err(error),
        };
        self.note("holder", holder, String::clone).map(drop)
    }
}

pub async fn check() -> Vec<Check> {
    let mut checks = Checks::default();
    checks.run().await;
    checks.0
}
