//! The daemon's life: it reads a [`LabSettings`], builds the lab, serves it, and removes it.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use leo_ebpf::{Shaper, Tables};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::net::{TcpListener, UnixListener};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::{Notify, oneshot, watch};
use tokio::task::{LocalSet, spawn_local};

use super::launch::{DETACH, READY, Task};
use crate::claim::Claim;
use crate::control::history::Histories;
use crate::control::lab::Lab;
use crate::control::origin;
use crate::control::running::Control;
use crate::error::Context;
use crate::gateway::{self, Forwarding};
use crate::kernel::netns::{self, Namespace};
use crate::network::holder::{self, Holder};
use crate::network::site::Site;
use crate::network::topology::Builder;
use crate::network::tuning::Demands;
use crate::network::{name_files, nat};
use crate::ports::Ports;
use crate::teardown::Ownership;
use crate::{Content, Error, LabName, LabSettings, Node, Result, SteeringLoader};

/// The body of the daemon process. [`crate::launch`] is the other end of its standard input and output.
pub fn serve_with(load: SteeringLoader) -> Result<()> {
    let served = read_task().and_then(|task| {
        let _ = nix::unistd::setsid();
        let settings = match task {
            Task::Serve(settings) => settings.into_owned(),
            Task::Reclaim(labs) => return reclaim_when_abandoned(&labs),
        };
        holder::keep_continue_signals()?;
        let _ = std::env::set_current_dir("/");
        nix::sys::stat::umask(nix::sys::stat::Mode::from_bits_truncate(0o022));
        if let Ok((_, most)) = getrlimit(Resource::RLIMIT_NOFILE) {
            setrlimit(Resource::RLIMIT_NOFILE, most, most).doing("raise the limit on open files")?;
        }
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_all().build().doing("start the daemon")?;
        LocalSet::new().block_on(&runtime, live(settings, load))
    });
    if let Err(error) = &served {
        // By now the lab is gone. If nobody is listening, there is nobody to tell.
        let _ = writeln!(io::stdout(), "{error}");
    }
    served
}

fn read_task() -> Result<Task<'static>> {
    let mut length = [0; 8];
    io::stdin().read_exact(&mut length).doing("read the lab's description")?;
    let mut bytes = Vec::new();
    io::stdin()
        .take(u64::from_le_bytes(length))
        .read_to_end(&mut bytes)
        .doing("read the lab's description")?;
    Ok(postcard::from_bytes(&bytes)?)
}

fn reclaim_when_abandoned(labs: &[LabName]) -> Result<()> {
    let _ = io::stdin().read(&mut [0]);
    crate::reclaim_dead(|lab| labs.contains(lab))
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

async fn live(settings: LabSettings, load: SteeringLoader) -> Result<()> {
    let listen = |kind| signal(kind).doing("listen for signals");
    let (mut terminate, mut interrupt, mut hangup) =
        (listen(SignalKind::terminate())?, listen(SignalKind::interrupt())?, listen(SignalKind::hangup())?);
    let mut ownership = Ownership::take(&settings.name)?;
    if settings.is_temporary {
        File::create(settings.name.temporary_mark()).doing("mark the lab as temporary")?;
    }
    if !io::IsTerminal::is_terminal(&io::stderr()) {
        nix::unistd::dup2_stderr(File::create(settings.name.folder().join("log")).doing("create the log")?)
            .doing("open the log")?;
    }
    let start_s = settings.start_s;
    let Built { control, forwarding } = build(settings, &mut ownership.claim, load).await?;
    control.lab().seek(start_s, true).map_err(|refusal| Error::Other(refusal.message))?;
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
    let released = tokio::task::spawn_blocking(move || ownership.release()).await.doing("remove the lab")?;
    control.gone.send_replace(Some(released.as_ref().map(drop).map_err(Error::to_string)));
    // Each `down` request drops its receiver as it answers; the answer is written in the same turn.
    let _ = tokio::time::timeout(Duration::from_secs(1), control.gone.closed()).await;
    outcome.and(released)
}

/// Runs the lab's ticks and its own handoffs. It returns only if one fails.
async fn keep_time(control: &Control) -> Error {
    loop {
        let advanced = control.lab().advance();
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
    control: Arc<Control>,
    /// If the lab has a gateway.
    forwarding: Option<Forwarding>,
}

async fn build(mut settings: LabSettings, claim: &mut Claim, load: SteeringLoader) -> Result<Built> {
    let tables = Tables::of(&settings.trace, &settings.directions, &settings.link, settings.rules.len())?;
    let reservation = if settings.has_gateway {
        Some(gateway::reserve(settings.subnet, settings.subnet_choice).await?)
    } else {
        None
    };
    settings.subnet = reservation.as_ref().map_or(settings.subnet, |reservation| reservation.subnet);
    netns::prepare_folder()?;
    let mut demands = Demands::of(&settings);
    let switch = Site::create(Node::Switch, &settings, &demands.unchanged(&settings.link), claim).await?;
    let holder = Holder::choose(&settings, &switch).await?;
    let mut shaper = Shaper::load_for(&tables, &settings.link, holder.is_in_kernel)?;
    drop(tables);
    let (v4, v6) = settings.subnet.addresses(None);
    shaper.set_prefixes(v4, v6)?;
    demands.can_cut = holder.start(&switch, &shaper, &settings.link).await?;
    let tuning = demands.unchanged(&settings.link);
    let endpoints =
        Builder { settings: &settings, claim, switch: &switch, shaper: &shaper, tuning }.build().await?;
    name_files::write(&settings)?;
    let forwarding = match reservation {
        Some(reserved) => Some(
            gateway::open(reserved, &settings, &endpoints.ground, endpoints.congestion.for_routes()).await?,
        ),
        None => None,
    };
    let lab = Lab::new(shaper, &settings)?;
    endpoints.prove(settings.subnet)?;
    if let Some(timeout) = settings.nat_timeout {
        nat::start(&endpoints.ground, settings.subnet, timeout, settings.has_origin.then_some(origin::PORT))?;
    }
    let mut ports = Ports::new(&settings);
    for port in &settings.ports {
        ports.open(port.clone(), &endpoints).await?;
    }
    let makes_up_video = matches!(settings.content, Content::Video(_)) && settings.upstream.is_none();
    let control = Arc::new(Control {
        lab: Mutex::new(lab),
        holder,
        video: settings.content.video().filter(|_| makes_up_video).cloned(),
        owner_uid: settings.owner.uid,
        is_open_inside: settings.is_open_inside,
        ports: ports.into(),
        histories: Histories::new(&settings).into(),
        videos: Default::default(),
        records: Default::default(),
        steering: settings.steering.as_ref().map(crate::Steering::name),
        terminals: endpoints.terminals.iter().map(Namespace::identity).collect::<Result<_>>()?,
        endpoints,
        demands,
        tuning: tuning.into(),
        loans: Mutex::default(),
        failed_detaches: Mutex::default(),
        captures: Default::default(),
        name: settings.name.clone(),
        trace_name: settings.trace_name.clone(),
        directions: settings.directions.clone(),
        warnings: Mutex::new(settings.warnings.clone()),
        changed: Notify::new(),
        down_wanted: Notify::new(),
        gone: watch::Sender::new(None),
    });
    if settings.has_origin {
        origin::start(&control, settings, load)?;
    }
    listen(&control)?;
    spawn_local(control.clone().keep_capturing());
    spawn_local(control.clone().keep_histories());
    Ok(Built { control, forwarding })
}

/// Serves the API inside each terminal, and on the lab's socket.
fn listen(control: &Arc<Control>) -> Result<()> {
    let routes = control.router();
    for (number, terminal) in control.endpoints.terminals.iter().enumerate() {
        let listener = terminal
            .run(|| std::net::TcpListener::bind(leo_api::TERMINAL_API).doing("listen inside a terminal"))?;
        let listener = listener.set_nonblocking(true).and_then(|()| TcpListener::from_std(listener));
        spawn_local(Control::serve_terminal(
            number,
            routes.clone(),
            listener.doing("listen inside a terminal")?,
        ));
    }
    let path = control.name.socket();
    let for_owner = || {
        let listener = UnixListener::bind(&path)?;
        fs::set_permissions(&path, fs::Permissions::from_mode(0o600))?;
        std::os::unix::fs::chown(&path, Some(control.owner_uid), None).map(|()| listener)
    };
    spawn_local(
        control.clone().serve_socket(routes, for_owner().doing(format!("listen on {}", path.display()))?),
    );
    Ok(())
}
