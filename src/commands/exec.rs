use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::{Result, anyhow};
use leo_api::Guest;
use leo_daemon::Node;
use leo_daemon::netns::Namespace;
use leo_daemon::user::User;

use crate::args::LabArgs;
use crate::output;

/// Run a program inside the lab, as the user who ran sudo
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo leo-netem exec -- curl -o /dev/null http://ground/bytes/1000000")]
pub struct Exec {
    /// Run it in this terminal [default: 0]
    #[arg(long, value_name = "N", group = "place")]
    terminal: Option<usize>,
    /// Run it in the ground, behind every satellite
    #[arg(long, group = "place")]
    ground: bool,
    /// Run it in this satellite, where tcpdump sees what crosses it
    #[arg(long, value_name = "ID", group = "place")]
    satellite: Option<String>,
    /// Stay root, with sudo's environment
    #[arg(long)]
    root: bool,
    #[command(flatten)]
    lab: LabArgs,
    /// The program and its arguments
    #[arg(required = true, trailing_var_arg = true)]
    command: Vec<OsString>,
}

impl Exec {
    fn node(&self) -> Result<Node> {
        let terminal = async |daemon: leo_api::Client| Ok(Node::Terminal(daemon.sky().await?.terminal));
        match &self.satellite {
            None if self.ground => self.lab.ask(None, terminal).map(|_| Node::Ground),
            None => self.lab.ask(self.terminal, terminal),
            Some(id) => {
                let satellites = self.lab.ask(None, async |daemon| daemon.status().await)?.satellites;
                let found = satellites.iter().position(|satellite| satellite.id == *id).map(Node::Satellite);
                found.ok_or_else(|| {
                    anyhow!("there is no satellite {id:?}; `leo-netem status --json` lists them all")
                })
            }
        }
    }

    /// A program in a terminal whose link has been lent would find no network.
    fn check_link(&self, node: Node) -> Result<()> {
        // The daemon of an earlier release does not know the question.
        let all = self.lab.ask(None, async |daemon| daemon.attachments().await).unwrap_or_default();
        match all
            .iter()
            .find(|each| node == Node::Terminal(each.terminal) && !matches!(each.guest, Guest::Link(_)))
        {
            Some(lent) => {
                Err(anyhow!("{lent}; run the program there, or `detach --terminal {}`", lent.terminal))
            }
            None => Ok(()),
        }
    }

    pub fn run(self) -> Result<()> {
        leo_daemon::doctor::require_root()?;
        let node = self.node()?;
        self.check_link(node)?;
        let subnet = self.lab.ask(None, async |daemon| daemon.sky().await)?.subnet;
        let user = if self.root { User::current() } else { User::invoking() };
        let mut command = Command::new(&self.command[0]);
        command.args(&self.command[1..]).env_clear().envs(user.environment());
        leo_daemon::describe_lab_to(&mut command, &self.lab.name, node, subnet);
        Namespace::of(&self.lab.name, node)?.enter_with_this_process(&self.lab.name)?;
        user.become_for_good()?;
        // The program takes this process's place, so its signals and its status are its own.
        let error = command.exec();
        output::tell(format_args!(
            "error: cannot run {:?}: {error}; check its name and that it is installed",
            self.command[0]
        ));
        std::process::exit(if error.kind() == std::io::ErrorKind::NotFound { 127 } else { 126 })
    }
}
