//! Network namespaces. Every `setns` and `unshare` in the project is here.

use std::fs::{self, File};
use std::net::UdpSocket;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::mount::{MntFlags, MsFlags, mount, umount2};
use nix::sched::{CloneFlags, setns, unshare};

use super::mounts::{self, NOTHING};
use super::socket::read_option;
use crate::error::Context;
use crate::names::NAMESPACES_FOLDER;
use crate::{LabName, Node, Result};

pub struct Namespace(File);

/// Tells apart the namespaces that exist at one time.
pub(crate) type Identity = (u64, u64);

pub(crate) fn path_of(name: &str) -> PathBuf {
    Path::new(NAMESPACES_FOLDER).join(name)
}

/// The namespace that process `pid` is in.
pub(crate) fn of_process(pid: i32) -> Option<Identity> {
    fs::metadata(format!("/proc/{pid}/ns/net")).ok().map(|file| (file.dev(), file.ino()))
}

/// Whether a namespace has a name such as labs give theirs.
pub(crate) fn is_of_a_lab(namespace: &Namespace) -> Result<bool> {
    let (identity, names) =
        (namespace.identity()?, fs::read_dir(NAMESPACES_FOLDER).into_iter().flatten().flatten());
    let starts: Vec<String> = LabName::all().iter().map(|lab| format!("leo-{lab}-")).collect();
    let mut of_labs =
        names.filter(|name| starts.iter().any(|start| name.file_name().to_string_lossy().starts_with(start)));
    Ok(of_labs.any(|name| fs::metadata(name.path()).is_ok_and(|file| (file.dev(), file.ino()) == identity)))
}

pub(crate) fn on_another_thread<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().spawn_scoped(scope, work).doing("start a thread")?;
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

impl Namespace {
    /// A new namespace with no name, and the result of `set_up` run inside it.
    pub(crate) fn create<T: Send>(set_up: impl FnOnce() -> Result<T> + Send) -> Result<(Self, T)> {
        on_another_thread(|| {
            let cure = "it needs CAP_SYS_ADMIN, CONFIG_NET_NS and room under user.max_net_namespaces";
            unshare(CloneFlags::CLONE_NEWNET).needing("make a network namespace", cure)?;
            Ok((Self::current()?, set_up()?))
        })
    }

    /// One of a running lab's namespaces.
    pub fn of(lab: &LabName, node: Node) -> Result<Self> {
        let name = lab.namespace(node);
        File::open(path_of(&name)).map(Self).doing(format!("open namespace {name}"))
    }

    /// The one that process `pid` is in.
    pub(crate) fn of_process(pid: i32) -> Option<Self> {
        File::open(format!("/proc/{pid}/ns/net")).ok().map(Self)
    }

    pub(crate) fn try_clone(&self) -> Result<Self> {
        self.0.try_clone().map(Self).doing("open a namespace")
    }

    pub(crate) fn fd(&self) -> RawFd {
        self.0.as_raw_fd()
    }

    pub(crate) fn identity(&self) -> Result<Identity> {
        self.0.metadata().map(|file| (file.dev(), file.ino())).doing("identify a namespace")
    }

    /// A number that no other namespace has had since the machine started.
    pub(crate) fn cookie(&self) -> Result<u64> {
        self.run(cookie_here)
    }

    /// Runs `work` inside the namespace, on a thread of its own. Sockets that it makes stay there.
    pub(crate) fn run<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        on_another_thread(|| self.enter_with_this_thread().and_then(|()| work()))
    }

    pub fn enter_with_this_thread(&self) -> Result<()> {
        setns(&self.0, CloneFlags::CLONE_NEWNET)
            .needing("enter a network namespace", "it needs root with CAP_SYS_ADMIN")
    }

    /// Moves a process that has one thread into the namespace, with the lab's own name files and `/sys`.
    /// The mounts are private to the process and its children.
    pub fn enter_with_this_process(&self, lab: &LabName) -> Result<()> {
        self.enter_with_this_thread()?;
        unshare(CloneFlags::CLONE_NEWNS).doing("make a mount namespace")?;
        mounts::show_lab(lab)
    }

    /// Keeps the namespace at `path`. Under [`path_of`] a name, that is one that `ip netns` lists.
    pub(crate) fn pin(&self, path: &Path) -> Result<()> {
        File::options()
            .write(true)
            .create_new(true)
            .mode(0o444)
            .open(path)
            .doing(format!("create {}", path.display()))?;
        let source = format!("/proc/self/fd/{}", self.fd());
        mount(Some(source.as_str()), path, NOTHING, MsFlags::MS_BIND, NOTHING)
            .doing(format!("mount {}", path.display()))
    }

    /// The namespace at `path`; `None` if only the file was made.
    pub(crate) fn pinned(path: &Path) -> Result<Option<Self>> {
        let file = File::open(path).doing(format!("open {}", path.display()))?;
        let kind =
            nix::sys::statfs::fstatfs(&file).doing(format!("examine {}", path.display()))?.filesystem_type();
        Ok((kind == nix::sys::statfs::NSFS_MAGIC).then_some(Self(file)))
    }

    /// The calling thread's.
    pub(crate) fn current() -> Result<Self> {
        File::open("/proc/thread-self/ns/net").map(Self).doing("open this thread's namespace")
    }
}

/// The cookie of the calling thread's namespace.
pub(crate) fn cookie_here() -> Result<u64> {
    const SO_NETNS_COOKIE: libc::c_int = 71;
    let socket = UdpSocket::bind("0.0.0.0:0").doing("open a socket")?;
    let mut cookie = [0; 8];
    read_option(&socket, libc::SOL_SOCKET, SO_NETNS_COOKIE, &mut cookie)
        .needing("identify a namespace", "it needs Linux 6.1 or later")?;
    Ok(u64::from_ne_bytes(cookie))
}

/// Makes the folder of named namespaces a shared mount, as `ip netns add` does, so that names
/// made and removed here are made and removed in every mount namespace.
pub(crate) fn prepare_folder() -> Result<()> {
    fs::create_dir_all(NAMESPACES_FOLDER).doing(format!("create {NAMESPACES_FOLDER}"))?;
    let folder = File::open(NAMESPACES_FOLDER).doing(format!("open {NAMESPACES_FOLDER}"))?;
    folder.lock().doing(format!("lock {NAMESPACES_FOLDER}"))?;
    let share = || mount(NOTHING, NAMESPACES_FOLDER, NOTHING, MsFlags::MS_SHARED | MsFlags::MS_REC, NOTHING);
    let bind = || {
        mount(
            Some(NAMESPACES_FOLDER),
            NAMESPACES_FOLDER,
            NOTHING,
            MsFlags::MS_BIND | MsFlags::MS_REC,
            NOTHING,
        )
    };
    let shared = share()
        .or_else(|error| if error == Errno::EINVAL { bind().and_then(|()| share()) } else { Err(error) });
    shared.needing(format!("share {NAMESPACES_FOLDER}"), "it needs CAP_SYS_ADMIN")
}

/// Undoes [`Namespace::pin`]. The namespace goes when nothing is left in it.
pub(crate) fn unpin(path: &Path) -> Result<()> {
    // This fails if the daemon was killed between making the file and mounting on it.
    let _ = umount2(path, MntFlags::MNT_DETACH);
    fs::remove_file(path).doing(format!("remove {}", path.display()))
}
