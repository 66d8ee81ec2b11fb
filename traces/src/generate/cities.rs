//! The cities of the simulated dataset. The paper names the seven test cities; the others are ours.

use super::Place;
use crate::{Error, Result};

const fn at(latitude_deg: f64, longitude_deg: f64) -> Place {
    Place { latitude_deg, longitude_deg }
}

pub const LONDON: Place = at(51.51, -0.13);

pub const TEST: [(&str, Place); 7] = [
    ("hong-kong", at(22.32, 114.17)),
    ("seoul", at(37.57, 126.98)),
    ("beijing", at(39.90, 116.41)),
    ("chicago", at(41.88, -87.63)),
    ("toronto", at(43.65, -79.38)),
    ("paris", at(48.86, 2.35)),
    ("london", LONDON),
];

pub const TRAIN: [(&str, Place); 17] = [
    ("new-york", at(40.71, -74.01)),
    ("los-angeles", at(34.05, -118.24)),
    ("seattle", at(47.61, -122.33)),
    ("houston", at(29.76, -95.37)),
    ("shanghai", at(31.23, 121.47)),
    ("chengdu", at(30.57, 104.07)),
    ("tokyo", at(35.68, 139.69)),
    ("delhi", at(28.61, 77.21)),
    ("singapore", at(1.35, 103.82)),
    ("sydney", at(-33.87, 151.21)),
    ("berlin", at(52.52, 13.40)),
    ("madrid", at(40.42, -3.70)),
    ("istanbul", at(41.01, 28.98)),
    ("cairo", at(30.04, 31.24)),
    ("johannesburg", at(-26.20, 28.05)),
    ("sao-paulo", at(-23.55, -46.63)),
    ("mexico-city", at(19.43, -99.13)),
];

/// Finds a city, whatever the case and spacing of its name.
pub fn find(name: &str) -> Result<Place> {
    let plain = |name: &str| name.to_lowercase().replace([' ', '-', '_'], "").replace('ã', "a");
    let all = || TEST.iter().chain(&TRAIN);
    all().find(|city| plain(city.0) == plain(name)).map(|city| city.1).ok_or_else(|| {
        let names: Vec<&str> = all().map(|city| city.0).collect();
        Error::new(
            format!("there is no city {name:?}"),
            format!("give --lat and --lon, or one of {}", names.join(", ")),
        )
    })
}
