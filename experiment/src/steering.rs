//! The policy by which a lab's origin steers: describing it to a daemon, and making it there.

use std::sync::Arc;

use leo_daemon::{Steering, SteeringLoader};
use leo_policy::dish::Dish;
use leo_policy::{Policy, PolicyName, PolicySettings, Video};
use leo_run::PolicyFactory;
use leo_user::Launcher;

use crate::{Error, Result};

/// For a daemon, which works in another folder.
pub fn steering_by(name: PolicyName, settings: &PolicySettings) -> Result<Steering> {
    let launcher = name.command().map(|_| Launcher::of_user().clone());
    if !name.unlabelled().to_string().starts_with("joint-") && launcher.is_none() {
        return Err(Error::Conflict(
            "--steer takes a joint policy, such as joint-mpc or exec:COMMAND; for a handoff rule alone, use --handoff",
        ));
    }
    let mut settings = settings.clone();
    for path in [&mut settings.model, &mut settings.predictor_model].into_iter().flatten() {
        *path = std::path::absolute(&*path).map_err(Error::doing("find the working folder"))?;
    }
    Ok(Steering::Policy { name, settings, launcher })
}

type Made<T> = std::result::Result<T, String>;
pub(crate) type Policies = Arc<dyn Fn(&Video) -> Made<Box<dyn Policy>> + Send + Sync>;

pub(crate) fn load(steering: Steering, fails_over: bool) -> Made<Policies> {
    let Steering::Policy { name, settings, launcher } = steering else {
        return Err("this program's daemon calls `serve_with`, and this lab needs `serve`".into());
    };
    let factory = PolicyFactory::load(&settings).map_err(|error| error.to_string())?;
    let factory = factory.launching_with(launcher).with(Dish { fails_over, ..Dish::default() }, None);
    Ok(Arc::new(move |video| {
        let policy = factory.prepared(name, None, video).map_err(|error| error.to_string())?;
        policy.failure().map(String::from).map_or(Ok(policy), Err)
    }))
}

/// What a daemon needs, to steer by any built-in policy or by a program.
pub fn steering_loader() -> SteeringLoader {
    Box::new(load)
}
