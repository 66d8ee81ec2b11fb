//! Making one TCP congestion control that of every socket in a namespace.
//!
//! A namespace's default is best, since a program can still pick its own. But the kernel allows a namespace
//! only the names in the host's `tcp_allowed_congestion_control`. Any other goes on the routes instead.

use std::fs;

use crate::Result;
use crate::error::Context;

#[derive(Clone)]
pub(crate) struct Congestion {
    pub name: String,
    pub is_on_routes: bool,
}

impl Congestion {
    /// Makes `name` the default of the calling thread's namespace, if the host allows that.
    pub fn set_here(name: &str) -> Result<Self> {
        const CURE: &str = "choose --congestion from net.ipv4.tcp_available_congestion_control";
        // The kernel would take a write of nothing, or one with a line break, as some other name.
        let is_a_name = !name.is_empty() && !name.contains(char::is_control);
        let written = match is_a_name {
            true => fs::write("/proc/sys/net/ipv4/tcp_congestion_control", name),
            false => Err(std::io::ErrorKind::InvalidInput.into()),
        };
        let is_on_routes = match written {
            Err(error) if error.raw_os_error() == Some(libc::EPERM) => true,
            written => written.map(|()| false).needing(format!("use congestion control {name:?}"), CURE)?,
        };
        Ok(Self { name: name.into(), is_on_routes })
    }

    pub fn for_routes(&self) -> Option<&str> {
        self.is_on_routes.then_some(&self.name)
    }
}
