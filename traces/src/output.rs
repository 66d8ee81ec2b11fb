//! Writing files whole or not at all, and keeping users' text from being taken for anything else.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use nix::fcntl::{AT_FDCWD, AtFlags, OFlag};
use tempfile::{Builder, TempPath};

use crate::{Error, Result};

/// A file that has been written, and has yet to take its place.
struct Draft {
    file: File,
    /// It has none where the file system allows that, so that nothing is left however the process ends.
    name: Option<TempPath>,
    target: PathBuf,
}

fn folder_of(target: &Path) -> &Path {
    target.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn unwritable(path: &Path) -> impl FnOnce(io::Error) -> Error {
    move |error| Error::new(format!("cannot write it: {error}"), "choose another place").in_file(path)
}

impl Draft {
    fn of(path: &Path) -> io::Result<Self> {
        let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        fs::create_dir_all(folder_of(&target))?;
        let nameless =
            File::options().write(true).custom_flags(OFlag::O_TMPFILE.bits()).open(folder_of(&target));
        if let Some(file) = nameless.ok().filter(|_| Path::new("/proc/self/fd").exists()) {
            return Ok(Self { file, name: None, target });
        }
        let (file, name) = Builder::new()
            .permissions(fs::Permissions::from_mode(0o666))
            .tempfile_in(folder_of(&target))?
            .into_parts();
        Ok(Self { file, name: Some(name), target })
    }

    /// A hidden name beside its target.
    fn take_name(&mut self) -> io::Result<TempPath> {
        let own = format!("/proc/self/fd/{}", self.file.as_raw_fd());
        let link = |name: &Path| {
            Ok(nix::unistd::linkat(AT_FDCWD, own.as_str(), AT_FDCWD, name, AtFlags::AT_SYMLINK_FOLLOW)?)
        };
        self.name
            .take()
            .map_or_else(|| Ok(Builder::new().make_in(folder_of(&self.target), link)?.into_temp_path()), Ok)
    }
}

/// Files that belong together. None replaces an old one until all have been written.
#[derive(Default)]
#[doc(hidden)]
pub struct Drafts(Vec<Draft>);

impl Drafts {
    pub fn add(&mut self, path: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let fill_file = |file: &File| {
            let mut writer = BufWriter::new(file);
            fill(&mut writer)?;
            writer.flush()
        };
        let write = || {
            if fs::metadata(path).is_ok_and(|target| !target.is_file()) {
                // A pipe or a device cannot be replaced.
                return fill_file(&File::options().write(true).open(path)?);
            }
            let draft = Draft::of(path)?;
            fill_file(&draft.file).map(|()| self.0.push(draft))
        };
        write().map_err(unwritable(path))
    }

    pub fn commit(mut self) -> Result<()> {
        let names = self.0.iter_mut().map(|draft| draft.take_name().map_err(unwritable(&draft.target)));
        for (name, draft) in names.collect::<Result<Vec<_>>>()?.into_iter().zip(&self.0) {
            name.persist(&draft.target).map_err(io::Error::from).map_err(unwritable(&draft.target))?;
        }
        Ok(())
    }
}

/// Creates or replaces `path` with what `fill` writes. A failure leaves any old file as it was.
pub fn write_file(path: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut drafts = Drafts::default();
    drafts.add(path, fill)?;
    drafts.commit()
}

/// Text with no control character, which a terminal might obey.
pub fn printable(text: &str) -> String {
    text.chars().map(|letter| if letter.is_control() { '\u{fffd}' } else { letter }).collect()
}

/// The same, but its lines stay lines, and its tabs stay tabs.
pub fn printable_lines(text: &str) -> String {
    let line =
        |line: &str| line.trim_end_matches('\r').split('\t').map(printable).collect::<Vec<_>>().join("\t");
    text.split('\n').map(line).collect::<Vec<_>>().join("\n")
}

const FORMULA_STARTS: [char; 7] = ['=', '+', '-', '@', '\t', '\r', '\''];

/// Printable text for a CSV cell, with an apostrophe before whatever a spreadsheet would run as a formula.
pub fn spreadsheet_text(text: &str) -> String {
    let mark = if text.starts_with(FORMULA_STARTS) { "'" } else { "" };
    format!("{mark}{}", printable(text))
}

/// The inverse of [`spreadsheet_text`].
pub(crate) fn plain_text(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|rest| rest.starts_with(FORMULA_STARTS)).unwrap_or(cell)
}
