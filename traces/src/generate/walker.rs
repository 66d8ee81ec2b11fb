//! Starlink phase I as an ideal Walker constellation: 72 planes of 22, at 550 km and 53 degrees.

use std::f64::consts::TAU;

use rand::Rng;

use super::geometry::{EQUATOR_KM, Pass, View, earth_fixed};

const PLANES: u32 = 72;
const PER_PLANE: u32 = 22;
/// Walker's F. The paper gives none.
const PHASING: u32 = 39;
const RADIUS_KM: f64 = EQUATOR_KM + 550.0;
const INCLINATION_DEG: f64 = 53.0;
const GRAVITY_KM3_PER_S2: f64 = 398_600.441_8;
const EARTH_RAD_PER_S: f64 = 7.292_115_9e-5;

/// The passes over `view`, by time of rising. `seed` picks the moment at which the trace starts.
pub fn starlink_phase_one(view: &View, seed: u64) -> Vec<Pass> {
    let start_s = crate::random(seed, 0).random_range(0.0..30.0 * 86_400.0);
    let motion = (GRAVITY_KM3_PER_S2 / RADIUS_KM.powi(3)).sqrt();
    let (sin_tilt, cos_tilt) = INCLINATION_DEG.to_radians().sin_cos();
    let of_satellite = |number: u32| {
        let (plane, slot) = (number / PER_PLANE, number % PER_PLANE);
        let node = TAU * f64::from(plane) / f64::from(PLANES);
        let phase = TAU * f64::from(slot * PLANES + plane * PHASING) / f64::from(PLANES * PER_PLANE);
        view.passes(&number.to_string(), |second| {
            let time_s = start_s + second;
            let (sin, cos) = (phase + motion * time_s).sin_cos();
            let in_plane = [cos, sin * cos_tilt, sin * sin_tilt].map(|unit| unit * RADIUS_KM);
            Some(earth_fixed(in_plane, EARTH_RAD_PER_S * time_s - node))
        })
    };
    let mut passes: Vec<Pass> = (0..PLANES * PER_PLANE).filter_map(of_satellite).flatten().collect();
    passes.sort_by_key(|pass| pass.rise_s);
    passes
}
