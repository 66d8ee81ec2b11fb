//! Whether this machine can run a lab. Each feature is tried, in a namespace with no name.

use leo_ebpf::{Program, Shaper, Tables};
use leo_traces::Trace;
use leo_traces::link::Link;
use serde::Serialize;

use crate::kernel::netlink::{End, LOOPBACK, Netlink};
use crate::kernel::netns::Namespace;
pub use crate::kernel::privileges::{require_privileges, require_root};
use crate::network::holder;
use crate::{Error, Result};

#[derive(Debug, Serialize)]
pub struct Check {
    pub name: &'static str,
    pub ok: bool,
    /// What was found; for a failure, the cause and the cure.
    pub detail: String,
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
            netlink.set_up(LOOPBACK, Vec::new()).await?;
            netlink.add_address(LOOPBACK, leo_api::Subnet::default().addresses(None).1.into()).await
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
        let holder = match (namespace.run(holder::try_tap), holder::has_fq(&netlink).await) {
            (Ok(()), Ok(true)) => Ok("tap; the kernel has fq too".to_owned()),
            (Ok(()), Ok(false)) => Ok("tap; the kernel has no fq".to_owned()),
            (Err(error), Ok(true)) => {
                Ok(format!("fq, with no head-drop, because tap cannot be used: {error}"))
            }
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
