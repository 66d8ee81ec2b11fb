//! What a place on the ground sees of a satellite.

use std::fmt;

use crate::{Error, Result};

/// WGS 84.
pub(super) const EQUATOR_KM: f64 = 6378.137;
const FLATTENING: f64 = 1.0 / 298.257_223_563;
/// No satellite in low orbit closes on a place faster than this.
const CLOSING_KM_PER_S: f64 = 11.5;

/// Earth-centred and Earth-fixed, in km.
pub(super) type Position = [f64; 3];

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Place {
    pub latitude_deg: f64,
    pub longitude_deg: f64,
}

impl Place {
    pub fn new(latitude_deg: f64, longitude_deg: f64) -> Result<Self> {
        if latitude_deg.abs() <= 90.0 && longitude_deg.abs() <= 180.0 {
            return Ok(Self { latitude_deg, longitude_deg });
        }
        let cause = format!("latitude {latitude_deg}, longitude {longitude_deg} is no place on Earth");
        Err(Error::new(cause, "give -90 to 90 and -180 to 180 degrees"))
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "latitude {} longitude {}", self.latitude_deg, self.longitude_deg)
    }
}

/// Where, for how long and down to what elevation the sky is watched.
#[derive(Debug, Clone, Copy)]
pub struct View {
    pub place: Place,
    pub duration_s: u32,
    pub mask_deg: f64,
}

#[derive(Debug, Clone, Copy)]
pub struct Look {
    pub elevation_deg: f64,
    /// Clockwise from north.
    pub azimuth_deg: f64,
    pub range_km: f64,
    /// The range that the satellite would have straight overhead.
    pub altitude_km: f64,
}

/// One satellite's unbroken time in view, with a look each second.
#[derive(Debug, Clone)]
pub struct Pass {
    pub id: String,
    pub rise_s: u32,
    pub looks: Vec<Look>,
}

impl Pass {
    pub fn set_s(&self) -> u32 {
        self.rise_s + self.looks.len() as u32
    }
}

fn dot(a: Position, b: Position) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

/// Turns inertial axes into Earth-fixed ones, when the Earth has turned by `angle` radians.
pub(super) fn earth_fixed([x, y, z]: Position, angle: f64) -> Position {
    let (sin, cos) = angle.sin_cos();
    [cos * x + sin * y, cos * y - sin * x, z]
}

impl View {
    /// Ten minutes with the paper's 25 degree mask.
    pub fn over(place: Place) -> Self {
        Self { place, duration_s: 600, mask_deg: 25.0 }
    }

    /// The passes of a satellite, or `None` if `position` fails at some second.
    pub(super) fn passes(&self, id: &str, position: impl Fn(f64) -> Option<Position>) -> Option<Vec<Pass>> {
        let (sin_lat, cos_lat) = self.place.latitude_deg.to_radians().sin_cos();
        let (sin_lon, cos_lon) = self.place.longitude_deg.to_radians().sin_cos();
        let up = [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat];
        let (east, north) = ([-sin_lon, cos_lon, 0.0], [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat]);
        let eccentricity2 = FLATTENING * (2.0 - FLATTENING);
        let normal_km = EQUATOR_KM / (1.0 - eccentricity2 * sin_lat * sin_lat).sqrt();
        let here = [normal_km * up[0], normal_km * up[1], normal_km * (1.0 - eccentricity2) * up[2]];

        let mut passes: Vec<Pass> = Vec::new();
        let mut second = 0;
        while second < self.duration_s {
            let there = position(f64::from(second))?;
            let line = [0, 1, 2].map(|axis| there[axis] - here[axis]);
            let range_km = dot(line, line).sqrt();
            let elevation_deg = (dot(line, up) / range_km).clamp(-1.0, 1.0).asin().to_degrees();
            if elevation_deg.is_nan() {
                return None;
            }
            if elevation_deg < self.mask_deg {
                // It must cover at least this distance to enter the cone of view, so skip that time.
                let distance_km = range_km * (self.mask_deg - elevation_deg).min(90.0).to_radians().sin();
                second = second.saturating_add(((distance_km / CLOSING_KM_PER_S) as u32).max(1));
                continue;
            }
            let look = Look {
                elevation_deg,
                azimuth_deg: dot(line, east).atan2(dot(line, north)).to_degrees().rem_euclid(360.0),
                range_km,
                altitude_km: dot(there, there).sqrt() - dot(here, here).sqrt(),
            };
            match passes.last_mut() {
                Some(pass) if pass.set_s() == second => pass.looks.push(look),
                _ => passes.push(Pass { id: id.to_owned(), rise_s: second, looks: vec![look] }),
            }
            second += 1;
        }
        Some(passes)
    }
}
