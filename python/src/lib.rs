//! The native part of the Python package `leo_netem`. What is not on the path of a step crosses as JSON.

mod episode;
mod options;
mod simulate;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    #[pymodule_export]
    use crate::episode::{Episode, World, step_all};
    #[pymodule_export]
    use crate::simulate::{save, simulate, table};
}
