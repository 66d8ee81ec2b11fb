//! The `leo-netem` command line.

mod args;
mod commands;
mod help;
mod interrupt;
mod output;
mod progress;

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

/// Run real programs over an emulated LEO satellite network, or simulate video streaming over one.
#[derive(Parser)]
#[command(
    version,
    max_term_width = 110,
    after_help = "Example:\n  sudo leo-netem shell -- ping -c 20 ground"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Shell(commands::shell::Shell),
    Sweep(commands::sweep::Sweep),
    Run(commands::run::Run),
    Sim(commands::sim::Sim),
    Up(commands::up::Up),
    Exec(commands::exec::Exec),
    Play(commands::play::Play),
    Handoff(commands::handoff::Handoff),
    Obstruct(commands::obstruct::Obstruct),
    Set(commands::set::Set),
    Capture(commands::capture::Capture),
    Forward(commands::ports::Forward),
    Publish(commands::ports::Publish),
    Attach(commands::attach::Attach),
    Detach(commands::attach::Detach),
    Weight(commands::weight::Weight),
    Seek(commands::seek::Seek),
    Status(commands::status::Status),
    Watch(commands::watch::Watch),
    Results(commands::results::Results),
    Down(commands::down::Down),
    Trace(commands::trace::Trace),
    Video(commands::video::Video),
    Train(commands::train::Train),
    Eval(commands::eval::Eval),
    Report(commands::report::Report),
    Doctor(commands::doctor::Doctor),
    #[command(hide = true)]
    Manual(commands::manual::Manual),
    /// The process that `up` starts. The lab's name is here for `ps` to show.
    #[command(name = leo_daemon::launch::SUBCOMMAND, hide = true)]
    Daemon(args::LabArgs),
}

fn main() -> ExitCode {
    for (name, value) in leo_daemon::user::settings_dropped_by_sudo() {
        // SAFETY: no other thread has started.
        unsafe { std::env::set_var(name, value) };
    }
    let arguments = help::tailored(Cli::command()).get_matches();
    let command = Cli::from_arg_matches(&arguments).unwrap_or_else(|error| error.exit()).command;
    let level = std::env::var("LEO_NETEM_LOG")
        .ok()
        .and_then(|level| level.parse().ok())
        .unwrap_or(tracing::Level::INFO);
    tracing_subscriber::fmt().with_writer(std::io::stderr).with_max_level(level).with_target(false).init();
    if matches!(
        command,
        Command::Sim(_)
            | Command::Run(_)
            | Command::Play(_)
            | Command::Eval(_)
            | Command::Up(_)
            | Command::Shell(_)
    ) {
        // These give up root before they start a policy's program.
        leo_user::Launcher::of_user();
    }
    let mut success = ExitCode::SUCCESS;
    let outcome = match command {
        Command::Shell(command) => command.run().map(|programs_own| success = programs_own),
        Command::Sweep(command) => command.run().map(|of_all| success = of_all),
        Command::Forward(command) => command.run(),
        Command::Publish(command) => command.run(),
        Command::Run(command) => command.run(),
        Command::Sim(command) => command.run(),
        Command::Up(command) => command.run(),
        Command::Exec(command) => command.run(),
        Command::Play(command) => command.run(),
        Command::Handoff(command) => command.run(),
        Command::Obstruct(command) => command.run(),
        Command::Set(command) => command.run(),
        Command::Capture(command) => command.run(),
        Command::Attach(command) => command.run(),
        Command::Detach(command) => command.run(),
        Command::Weight(command) => command.run(),
        Command::Seek(command) => command.run(),
        Command::Status(command) => command.run(),
        Command::Down(command) => command.run(),
        Command::Trace(command) => command.run(),
        Command::Watch(command) => command.run(),
        Command::Results(command) => command.run(),
        Command::Video(command) => command.run(),
        Command::Train(command) => command.run(),
        Command::Eval(command) => command.run(),
        Command::Report(command) => command.run(),
        Command::Manual(command) => command.run(help::tailored(Cli::command())),
        Command::Doctor(command) => command.run(),
        Command::Daemon(_) => leo_daemon::serve_with(leo_experiment::steering_loader()).map_err(Into::into),
    };
    let Err(error) = outcome else { return success };
    output::tell(format_args!("error: {error:#}"));
    interrupt::exit_code().unwrap_or(ExitCode::FAILURE)
}
