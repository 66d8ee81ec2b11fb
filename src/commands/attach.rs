use anyhow::Result;
use leo_api::Guest;
use leo_report::table::printable;

use crate::args::LabArgs;
use crate::output;

/// Put a container, a device or another terminal behind a terminal's dish
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  sudo leo-netem attach --pid $(sudo podman inspect -f '{{.State.Pid}}' web)"
)]
#[command(group(clap::ArgGroup::new("guest").required(true)))]
pub struct Attach {
    /// Give the terminal's link to this process's network namespace, such as a container's
    #[arg(long, value_name = "PID", group = "guest")]
    pid: Option<u32>,
    /// Move this link of the host into the terminal, which becomes the router of the devices on it
    #[arg(long, value_name = "IFACE", group = "guest")]
    link: Option<String>,
    /// Give the terminal's link to this other terminal, as a second dish
    #[arg(long, value_name = "N", group = "guest")]
    into: Option<usize>,
    /// Which terminal
    #[arg(long, value_name = "N", default_value = "0")]
    terminal: usize,
    #[command(flatten)]
    lab: LabArgs,
}

impl Attach {
    pub fn run(self) -> Result<()> {
        let guests = [self.pid.map(Guest::Pid), self.link.map(Guest::Link), self.into.map(Guest::Into)];
        let guest = guests.into_iter().flatten().next().expect("clap requires one");
        let (attachment, subnet) = self.lab.ask(Some(self.terminal), async |daemon| {
            Ok((daemon.attach(&guest).await?, daemon.sky().await?.subnet))
        })?;
        output::tell(printable(&format!("{attachment}; the ground is {}", subnet.ground())));
        let note = "a port that its container publishes bypasses the dish; `leo-netem publish` reaches it across the link";
        output::note("the process", matches!(guest, Guest::Pid(_)).then_some(note));
        Ok(())
    }
}

/// Undo `attach`, and give the link back as it was
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo leo-netem detach --terminal 1")]
pub struct Detach {
    /// Which terminal
    #[arg(long, value_name = "N", default_value = "0")]
    terminal: usize,
    #[command(flatten)]
    lab: LabArgs,
}

impl Detach {
    pub fn run(self) -> Result<()> {
        self.lab.ask(Some(self.terminal), async |daemon| daemon.detach().await)
    }
}
