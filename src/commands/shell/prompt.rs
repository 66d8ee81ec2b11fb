//! The user's own shell, with a mark before its own prompt.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

/// The start-up files of these shells set the prompt, so the mark is added after them.
const BASH: &str = r#"[ ! -r ~/.bashrc ] || . ~/.bashrc
leo_netem_mark() { [[ $PS1 == *'(leo-netem) '* ]] || PS1="(leo-netem) $PS1"; }
PROMPT_COMMAND+=$'\nleo_netem_mark'
"#;
const ZSH: &str = r#"if [[ -n $LEO_NETEM_ZDOTDIR ]]; then ZDOTDIR=$LEO_NETEM_ZDOTDIR; else unset ZDOTDIR; fi
unset LEO_NETEM_ZDOTDIR
[[ ! -r ${ZDOTDIR:-$HOME}/.zshenv ]] || source ${ZDOTDIR:-$HOME}/.zshenv
leo_netem_mark() { [[ $PS1 == *'(leo-netem) '* ]] || PS1="(leo-netem) $PS1" }
precmd_functions+=(leo_netem_mark)
"#;
const FISH: &str = "functions --copy fish_prompt leo_netem_prompt
function fish_prompt; set --local own (leo_netem_prompt | string collect); printf '(leo-netem) %s' $own; end";

fn write_readable(path: PathBuf, text: &str) -> io::Result<PathBuf> {
    fs::write(&path, text)?;
    fs::set_permissions(&path, Permissions::from_mode(0o644))?;
    Ok(path)
}

/// Adds the shell of the user's `environment` to the words of `command`. Files that it needs go in `folder`.
pub fn add_shell(
    command: &mut Command,
    environment: &BTreeMap<OsString, OsString>,
    folder: &Path,
) -> io::Result<()> {
    let variable = |name: &str| environment.get(OsStr::new(name)).filter(|value| !value.is_empty());
    let shell = variable("SHELL").map_or(Path::new("/bin/sh"), Path::new);
    command.arg(shell);
    match shell.file_name().and_then(OsStr::to_str) {
        Some("bash") => command.arg("--rcfile").arg(write_readable(folder.join("bashrc"), BASH)?),
        Some("zsh") => {
            write_readable(folder.join(".zshenv"), ZSH)?;
            command
                .env("ZDOTDIR", folder)
                .env("LEO_NETEM_ZDOTDIR", variable("ZDOTDIR").cloned().unwrap_or_default())
        }
        Some("fish") => command.args(["--init-command", FISH]),
        _ => command.env("PS1", "(leo-netem) $ "),
    };
    Ok(())
}
