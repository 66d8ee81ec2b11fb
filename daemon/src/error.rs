//! The daemon's errors. Each names what was being done, and the cure where there is one.

use std::io;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The command needs root.
    #[error(
        "this needs root, to work with network namespaces; run it with sudo (`leo-netem sim` needs none)"
    )]
    NotRoot,
    /// Root lacks a capability, as it does in most containers.
    #[error("this process lacks {0}; in a container, add --cap-add NET_ADMIN --cap-add SYS_ADMIN")]
    Capability(String),
    /// A lab of this name is up.
    #[error("lab {0} is already up; end it with `leo-netem down --lab {0}`, or pick another name with --lab")]
    AlreadyUp(String),
    /// No lab of this name is up.
    #[error("lab {0} is not up; start it with `sudo leo-netem up --lab {0}`")]
    NotUp(String),
    /// The daemon was killed, and left its lab behind.
    #[error(
        "the daemon of lab {0} is dead; `sudo leo-netem down --lab {0}` or a new `up` reclaims what it left"
    )]
    Dead(String),
    /// The lab belongs to another user.
    #[error("only root and the user who started lab {0} may control it; use sudo")]
    NotOwner(String),
    /// A namespace that the lab would make belongs to someone else.
    #[error("a namespace called {0} exists and is not this lab's; pick another name with --lab")]
    Taken(String),
    /// A system call failed.
    #[error("cannot {action}: {error}{}", .cure.map_or_else(String::new, |cure| format!("; {cure}")))]
    System { action: String, error: io::Error, cure: Option<&'static str> },
    /// The shaper could not be loaded or fed.
    #[error(transparent)]
    Shaper(#[from] leo_ebpf::Error),
    /// The lab's daemon lives, and does not answer yet or any more.
    #[error("lab {0} is starting or ending; try again")]
    InTransit(String),
    /// The daemon ended before it was ready, and did not say why.
    #[error("the daemon ended as it started ({0}); run `leo-netem doctor`")]
    EndedAtStart(std::process::ExitStatus),
    /// One of the daemon's threads ended before it was ready.
    #[error("the {0} thread failed to start")]
    Thread(String),
    /// The lab's description did not survive the way to the daemon.
    #[error("cannot pass the lab's description to the daemon: {0}")]
    Description(#[from] postcard::Error),
    /// The `fq` holder was asked for, and cannot carry this lab.
    #[error("--holder fq cannot be used: {0}; use --holder tap")]
    FqUnusable(&'static str),
    /// Other labs have every name that a gateway's link may have.
    #[error("other labs have {0} and every name after it; take one of them down")]
    GatewayTaken(&'static str),
    /// Another lab does not finish its changes to the host.
    #[error(
        "another lab has been setting up its gateway for a minute; find it in /run/leo-netem, and take it down"
    )]
    HostBusy,
    /// The host already routes the lab's addresses somewhere else.
    #[error(
        "the lab's addresses {subnet} overlap the host's route to {route}; choose others, such as --subnet 10.77.0.0/24"
    )]
    SubnetRouted { subnet: leo_api::Subnet, route: String },
    /// The host did not forward a trial packet from the gateway, or its reply.
    #[error("the host's firewall drops the gateway's packets: {cause}; {cure}")]
    Firewall { cause: String, cure: String },
    /// The policy by which the origin is to steer cannot play the video.
    #[error("{0}")]
    Steering(String),
    /// The control API failed or refused.
    #[error(transparent)]
    Api(#[from] leo_api::Error),
    /// An error of the daemon's process, in its own words.
    #[error("{0}")]
    Other(String),
}

pub(crate) trait Context<T>: Sized {
    fn or_cure(self, action: impl Into<String>, cure: Option<&'static str>) -> Result<T>;

    /// Says what failed, as in "cannot <action>".
    fn doing(self, action: impl Into<String>) -> Result<T> {
        self.or_cure(action, None)
    }

    /// The same, with the kernel feature or the step that the action needs.
    fn needing(self, action: impl Into<String>, cure: &'static str) -> Result<T> {
        self.or_cure(action, Some(cure))
    }
}

impl<T, E: Into<io::Error>> Context<T> for std::result::Result<T, E> {
    fn or_cure(self, action: impl Into<String>, cure: Option<&'static str>) -> Result<T> {
        self.map_err(|error| {
            let error: io::Error = error.into();
            let cure =
                if error.raw_os_error() == Some(libc::EMFILE) { Some("raise `ulimit -Hn`") } else { cure };
            Error::System { action: action.into(), error, cure }
        })
    }
}
