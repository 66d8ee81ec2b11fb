//! The networks that are built in. Each is loaded when it is first wanted.

use std::sync::{Arc, OnceLock};

use leo_policy::Scope;

use crate::model::Model;

struct Shipped {
    /// `None` is Pensieve.
    scope: Option<Scope>,
    candidates: usize,
    /// The dish that it was trained on; `None` is both.
    fails_over: Option<bool>,
    name: &'static str,
    bytes: &'static [u8],
    loaded: OnceLock<Result<Arc<Model>, String>>,
}

macro_rules! shipped {
    ($scope:expr, $candidates:literal, $fails_over:expr, $name:literal) => {
        Shipped {
            scope: $scope,
            candidates: $candidates,
            fails_over: $fails_over,
            name: concat!("the shipped ", $name),
            bytes: include_bytes!(concat!("../models/", $name, ".onnx")),
            loaded: OnceLock::new(),
        }
    };
}

const L: Option<Scope> = Some(Scope::Local);
const G: Option<Scope> = Some(Scope::Global);
const L_PLUS: Option<Scope> = Some(Scope::LocalPlus);

/// Those for one ladder come before those for any.
static SHIPPED: [Shipped; 16] = [
    shipped!(None, 1, Some(false), "pensieve"),
    shipped!(L, 2, Some(false), "joint-rl-l"),
    shipped!(G, 2, Some(false), "joint-rl-g"),
    shipped!(L_PLUS, 2, Some(false), "joint-rl-l-plus"),
    shipped!(L_PLUS, 2, Some(false), "joint-rl-l-plus-six-bitrates"),
    shipped!(L_PLUS, 4, Some(false), "joint-rl-l-plus-four-satellites"),
    shipped!(None, 1, Some(true), "failover/pensieve"),
    shipped!(L, 2, Some(true), "failover/joint-rl-l"),
    shipped!(G, 2, Some(true), "failover/joint-rl-g"),
    shipped!(L_PLUS, 2, Some(true), "failover/joint-rl-l-plus"),
    shipped!(L_PLUS, 2, Some(true), "failover/joint-rl-l-plus-six-bitrates"),
    shipped!(L_PLUS, 4, Some(true), "failover/joint-rl-l-plus-four-satellites"),
    shipped!(None, 1, None, "any-ladder/pensieve"),
    shipped!(L, 2, None, "any-ladder/joint-rl-l"),
    shipped!(G, 2, None, "any-ladder/joint-rl-g"),
    shipped!(L_PLUS, 2, None, "any-ladder/joint-rl-l-plus"),
];

/// All that picks a network, but for the video.
#[derive(Clone, Copy)]
pub(crate) struct Wanted {
    pub scope: Option<Scope>,
    pub candidates: usize,
    pub fails_over: bool,
}

impl Wanted {
    fn matches(self) -> impl Iterator<Item = &'static Shipped> {
        SHIPPED.iter().filter(move |each| {
            (each.scope, each.candidates) == (self.scope, self.candidates)
                && each.fails_over.is_none_or(|fails_over| fails_over == self.fails_over)
        })
    }

    pub fn is_shipped(self) -> bool {
        self.matches().next().is_some()
    }

    pub fn models(self) -> impl Iterator<Item = Result<Arc<Model>, String>> {
        self.matches().map(|each| {
            let load = || {
                Model::new(each.name, each.bytes.to_vec()).map(Arc::new).map_err(|error| error.to_string())
            };
            each.loaded.get_or_init(load).clone()
        })
    }
}
