//! The daemon's life: it reads a [`Spec`], builds the lab, serves it, and removes it.

use std::cell::RefCell;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use leo_ebpf::{Shaper, Tables};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::net::{TcpListener, UnixListener};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::{Mutex, Notify, oneshot, watch};
use tokio::task::{LocalSet, spawn_local};

use super::launch::{DETACH, READY};
use crate::claim::Claim;
use crate::control::lab::Lab;
use crate::control::running::Control;
use crate::error::Context;
use crate::gateway::{self, Forwarding};
use crate::kernel::netns::{self, Namespace};
use crate::network::holder::{self, Holder};
use crate::network::name_files;
use crate::network::site::Site;
use crate::network::topology::Builder;
use crate::network::tuning::Demands;
use crate::{Content, Error, Node, PolicyMaker, Result, Spec, SubnetChoice, origin};

/// The body of the daemon process. [`crate::launch`] is the other end of its standard input and output.
pub fn serve(make_policy: PolicyMaker) -> Result<()> {
    let served = read_spec().and_then(|(spec, subnets)| {
        holder::keep_continue_signals()?;
        let _ = nix::unistd::setsid();
        let _ = std::env::set_current_dir("/");
        nix::sys::stat::umask(nix::sys::stat::Mode::from_bits_truncate(0o022));
        if let Ok((_, most)) = getrlimit(Resource::RLIMIT_NOFILE) {
            setrlimit(Resource::RLIMIT_NOFILE, most, most).doing("raise the limit on open files")?;
        }
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_all().build().doing("start the daemon")?;
        LocalSet::new().block_on(&runtime, live(spec, subnets, make_policy))
    });
    if let Err(error) = &served {
        // By now the lab is gone. If nobody is listening, there is nobody to tell.
        let _ = writeln!(io::stdout(), "{error}");
    }
    served
}

fn read_spec() -> Result<(Spec, SubnetChoice)> {
    let mut length = [0; 8];
    io::stdin().read_exact(&mut length).doing("read the lab's description")?;
    let mut bytes = Vec::new();
    io::stdin()
        .take(u64::from_le_bytes(length))
        .read_to_end(&mut bytes)
        .doing("read the lab's description")?;
    Ok(postcard::from_bytes(&bytes)?)
}

/// Completes if the parent closes the daemon's input, or dies, without having detached it.
fn abandoned() -> Result<impl Future<Output = ()>> {
    let (tell, told) = oneshot::channel();
    let watch = move || {
        let mut byte = [0];
        if io::stdin().read_exact(&mut byte).is_err() || byte != [DETACH] {
            let _ = tell.send(());
        }
    };
    std::thread::Builder::new().spawn(watch).doing("start a thread")?;
    Ok(async {
        if told.await.is_err() {
            std::future::pending::<()>().await;
        }
    })
}

async fn live(spec: Spec, subnets: SubnetChoice, make_policy: PolicyMaker) -> Result<()> {
    let listen = |kind| signal(kind).doing("listen for signals");
    let (mut terminate, mut interrupt, mut hangup) =
        (listen(SignalKind::terminate())?, listen(SignalKind::interrupt())?, listen(SignalKind::hangup())?);
    let mut claim = Claim::take(&spec.name)?;
    if !io::IsTerminal::is_terminal(&io::stderr()) {
        nix::unistd::dup2_stderr(File::create(spec.name.folder().join("log")).doing("create the log")?)
            .doing("open the log")?;
    }
    let Built { control, forwarding } = build(spec, subnets, &mut claim, make_policy).await?;
    control.lab.borrow_mut().seek(0.0, true).map_err(|refusal| Error::Other(refusal.message))?;
    writeln!(io::stdout(), "{READY}").doing("report that the lab is up")?;
    tracing::info!("lab {} is up", control.name);

    let outcome = tokio::select! {
        error = keep_time(&control) => Err(error),
        error = keep_forwarding(forwarding) => Err(error),
        () = control.down_wanted.notified() => Ok(()),
        () = abandoned()? => Ok(()),
        _ = terminate.recv() => Ok(()),
        _ = interrupt.recv() => Ok(()),
        _ = hangup.recv() => Ok(()),
    };
    // No link may move from here on.
    let _still = control.tuning.lock().await;
    // The links keep working, and requests are answered, while the programs inside are ending.
    let released = tokio::task::spawn_blocking(move || claim.release()).await.doing("remove the lab")?;
    control.gone.send_replace(Some(released.as_ref().map(drop).map_err(Error::to_string)));
    // Each `down` request drops its receiver as it answers; the answer is written in the same turn.
    let _ = tokio::time::timeout(Duration::from_secs(1), control.gone.closed()).await;
    outcome.and(released)
}

/// Runs the lab's ticks and its own handoffs. It returns only if one fails.
async fn keep_time(control: &Control) -> Error {
    loop {
        let advanced = control.lab.borrow_mut().advance();
        if let Err(refusal) = control.retune().await {
            tracing::warn!("{}", refusal.message);
        }
        match advanced {
            Ok(wait_s) => {
                drop(tokio::time::timeout(Duration::from_secs_f64(wait_s), control.changed.notified()).await)
            }
            Err(refusal) => return Error::Other(refusal.message),
        }
    }
}

/// Keeps a gateway in step with the host. It returns only if that fails.
async fn keep_forwarding(forwarding: Option<Forwarding>) -> Error {
    match forwarding {
        Some(forwarding) => forwarding.follow_host().await,
        None => std::future::pending().await,
    }
}

struct Built {
    control: Rc<Control>,
    /// If the lab has a gateway.
    forwarding: Option<Forwarding>,
}

async fn build(
    mut spec: Spec,
    subnets: SubnetChoice,
    claim: &mut Claim,
    make_policy: PolicyMaker,
) -> Result<Built> {
    let tables = Tables::new(&spec.trace, &spec.link, spec.rules.len())?;
    let reservation =
        if spec.has_gateway { Some(gateway::reserve(spec.subnet, subnets).await?) } else { None };
    spec.subnet = reservation.as_ref().map_or(spec.subnet, |reservation| reservation.subnet);
    netns::prepare_folder()?;
    let demands = Demands::of(&spec.trace, &spec.link);
    let tuning = demands.unchanged();
    let switch = Site::create(Node::Switch, &spec, &tuning, claim).await?;
    let holder = Holder::choose(spec.holder, &spec.trace, &spec.link, spec.rules.len(), &switch).await?;
    let mut shaper = Shaper::load(&tables, &spec.link, holder.is_in_kernel)?;
    drop(tables);
    let (v4, v6) = spec.subnet.addresses(None);
    shaper.set_prefixes(v4, v6)?;
    holder.start(&switch, &shaper, &spec.link).await?;
    let endpoints = Builder { spec: &spec, claim, switch: &switch, shaper: &shaper, tuning }.build().await?;
    name_files::write(&spec)?;
    let forwarding = match reservation {
        Some(reserved) => {
            Some(gateway::open(reserved, &spec, &endpoints.ground, endpoints.congestion.for_routes()).await?)
        }
        None => None,
    };
    let (videos, ledger) = origin::start(&endpoints.ground, &endpoints.terminals, &spec, make_policy)?;

    let video = spec.content.video().cloned().map(Arc::new);
    let lab = Lab::new(shaper, spec.trace, spec.link, &spec.rules, spec.sharing, video.clone(), spec.subnet)?;
    endpoints.prove(spec.subnet)?;
    let control = Rc::new(Control {
        lab: RefCell::new(lab),
        holder,
        video: video.filter(|_| matches!(spec.content, Content::Video(_))),
        owner_uid: spec.owner.uid,
        videos,
        ledger,
        steering: spec.steering.and_then(|description| Some(description.split(' ').next()?.to_owned())),
        terminals: endpoints.terminals.iter().map(Namespace::identity).collect::<Result<_>>()?,
        endpoints,
        demands,
        tuning: Mutex::new(tuning),
        loans: RefCell::default(),
        captures: Default::default(),
        name: spec.name,
        trace_name: spec.trace_name,
        warnings: RefCell::default(),
        changed: Notify::new(),
        down_wanted: Notify::new(),
        gone: watch::Sender::new(None),
    });
    listen(&control)?;
    spawn_local(control.clone().keep_capturing());
    Ok(Built { control, forwarding })
}

/// Serves the API inside each terminal, and on the lab's socket.
fn listen(control: &Rc<Control>) -> Result<()> {
    for (number, terminal) in control.endpoints.terminals.iter().enumerate() {
        let listener = terminal
            .run(|| std::net::TcpListener::bind(leo_api::TERMINAL_API).doing("listen inside a terminal"))?;
        let listener = listener.set_nonblocking(true).and_then(|()| TcpListener::from_std(listener));
        spawn_local(control.clone().serve_terminal(number, listener.doing("listen inside a terminal")?));
    }
    let path = control.name.socket();
    let for_owner = || {
        let listener = UnixListener::bind(&path)?;
        fs::set_permissions(&path, fs::Permissions::from_mode(0o600))?;
        std::os::unix::fs::chown(&path, Some(control.owner_uid), None).map(|()| listener)
    };
    spawn_local(control.clone().serve_socket(for_owner().doing(format!("listen on {}", path.display()))?));
    Ok(())
}
