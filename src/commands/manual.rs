use std::path::PathBuf;

use anyhow::Result;
use clap_complete::Shell;

/// Write the man pages and shell completions that a package ships
#[derive(clap::Args)]
pub struct Manual {
    /// The folder that stands for /usr/share
    out: PathBuf,
}

impl Manual {
    pub fn run(self, mut program: clap::Command) -> Result<()> {
        let pages = self.out.join("man/man1");
        std::fs::create_dir_all(&pages)?;
        clap_mangen::generate_to(program.clone(), pages)?;
        let places = [
            (Shell::Bash, "bash-completion/completions/leo-netem"),
            (Shell::Zsh, "zsh/vendor-completions/_leo-netem"),
            (Shell::Fish, "fish/vendor_completions.d/leo-netem.fish"),
        ];
        for (shell, place) in places {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut program, "leo-netem", &mut script);
            leo_traces::output::write_file(&self.out.join(place), |out| out.write_all(&script))?;
        }
        Ok(())
    }
}
