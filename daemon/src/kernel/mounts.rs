//! The files that a program inside a lab sees in place of the host's: how names resolve, and its links.
//!
//! A file mounted over the host's `/etc/resolv.conf` would not last. When the host renames a new file onto
//! that name, as NetworkManager does, the kernel takes such mounts off in every namespace. So the program
//! gets an `/etc` of its own, in which each of the host's other entries is mounted.

use std::fs::{self, DirEntry, File};
use std::io;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;

use nix::mount::{MntFlags, MsFlags, mount, umount2};

use crate::error::Context;
use crate::{LabName, Result};

pub(super) const NOTHING: Option<&str> = None;
const NAME_SERVICES: &str = "nsswitch.conf";
/// The C library asks nscd before it reads any file, and nscd answers for the host.
const NAME_CACHE: &str = "/var/run/nscd";

/// Changes the mounts of the calling process, which has just left the host's mount namespace.
pub(super) fn show_lab(lab: &LabName) -> Result<()> {
    mount(NOTHING, "/", NOTHING, MsFlags::MS_SLAVE | MsFlags::MS_REC, NOTHING)
        .doing("detach from the host's mounts")?;
    replace_etc(lab)?;
    if Path::new(NAME_CACHE).is_dir() {
        mount_empty(Path::new(NAME_CACHE)).doing("hide the host's name cache")?;
    }
    replace_links_in_sys(&lab.mount_point())
}

fn mount_empty(place: &Path) -> nix::Result<()> {
    mount(Some("leo-netem"), place, Some("tmpfs"), MsFlags::MS_NOSUID | MsFlags::MS_NODEV, Some("mode=755"))
}

fn bind(source: &Path, place: &Path) -> nix::Result<()> {
    mount(Some(source), place, NOTHING, MsFlags::MS_BIND | MsFlags::MS_REC, NOTHING)
}

/// The host's name services, with hosts looked up in files and DNS alone. Others, such as
/// systemd-resolved's, ask a daemon on the host.
fn name_services(hosts_own: &str) -> String {
    let others = hosts_own.lines().filter(|line| !line.trim_start().starts_with("hosts"));
    others.chain(["hosts: files dns\n"]).collect::<Vec<_>>().join("\n")
}

/// Makes one of the host's entries appear in `folder`.
fn mirror(entry: &DirEntry, folder: &Path) -> io::Result<()> {
    let (kind, place) = (entry.file_type()?, folder.join(entry.file_name()));
    if kind.is_symlink() {
        return symlink(fs::read_link(entry.path())?, place);
    }
    if kind.is_dir() {
        fs::create_dir(&place)?;
    } else {
        File::create(&place)?;
    }
    Ok(bind(&entry.path(), &place)?)
}

fn replace_etc(lab: &LabName) -> Result<()> {
    let (etc, new) = (Path::new("/etc"), lab.mount_point());
    let of_lab = |path| fs::read_to_string(path).doing("read the lab's name files");
    let services = fs::read(etc.join(NAME_SERVICES)).unwrap_or_default();
    let own_files = [
        ("hosts", of_lab(lab.hosts_file())?),
        ("resolv.conf", of_lab(lab.resolver_file())?),
        (NAME_SERVICES, name_services(&String::from_utf8_lossy(&services))),
    ];
    mount_empty(&new).doing("make the lab's /etc")?;
    for (name, content) in &own_files {
        fs::write(new.join(name), content)
            .and_then(|()| fs::set_permissions(new.join(name), fs::Permissions::from_mode(0o644)))
            .doing(format!("write the lab's /etc/{name}"))?;
    }
    for entry in fs::read_dir(etc).doing("list /etc")?.flatten() {
        if own_files.iter().any(|(name, _)| entry.file_name() == *name) {
            continue;
        }
        match mirror(&entry, &new) {
            // The host has just removed it.
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            mirrored => mirrored.doing(format!("show {} in the lab", entry.path().display()))?,
        }
    }
    // A new file at the top would be lost with the program, so making one is refused.
    mount(NOTHING, &new, NOTHING, MsFlags::MS_REMOUNT | MsFlags::MS_RDONLY, NOTHING)
        .and_then(|()| mount(Some(&new), etc, NOTHING, MsFlags::MS_MOVE, NOTHING))
        .doing("replace /etc")
}

/// Only the network's part of `/sys` is replaced, so that cgroups and devices stay as they are.
fn replace_links_in_sys(scratch: &Path) -> Result<()> {
    mount(Some("sysfs"), scratch, Some("sysfs"), MsFlags::MS_NOSUID | MsFlags::MS_NODEV, NOTHING)
        .doing("mount sysfs")?;
    for part in ["class/net", "devices/virtual/net"] {
        let place = Path::new("/sys").join(part);
        if place.exists() {
            bind(&scratch.join(part), &place).doing(format!("replace /sys/{part}"))?;
        }
    }
    umount2(scratch, MntFlags::MNT_DETACH).doing("unmount sysfs")
}
