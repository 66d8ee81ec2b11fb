//! Groups, means with their intervals, and quantiles.

use serde::{Deserialize, Serialize};

/// Student's t at 97.5%, for 1 to 10 degrees of freedom.
const T: [f64; 10] = [12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228];

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    pub mean: f64,
    /// Half the width of the 95% interval; `None` from a single value.
    pub margin: Option<f64>,
}

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len().max(1) as f64
}

impl Estimate {
    /// From independent values.
    pub fn of(values: &[f64]) -> Self {
        let (mean, freedom) = (mean(values), values.len().saturating_sub(1));
        let margin = freedom.checked_sub(1).map(|at| {
            let n = freedom as f64;
            let t = T.get(at).copied().unwrap_or(1.96 + 2.3724 / n + 2.8226 / n.powi(2) + 2.556 / n.powi(3));
            t * (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / n / (n + 1.0)).sqrt()
        });
        Self { mean, margin }
    }

    /// With three decimals, and with a sign if it `is_difference`.
    pub fn text(&self, is_difference: bool) -> String {
        let mean = if is_difference { format!("{:+.3}", self.mean) } else { format!("{:.3}", self.mean) };
        self.margin.map_or(mean.clone(), |margin| format!("{mean} ± {margin:.3}"))
    }
}

/// Groups in the order in which each key first appears.
pub(crate) fn grouped<T, K: PartialEq>(
    items: impl IntoIterator<Item = T>,
    key: impl Fn(&T) -> K,
) -> Vec<(K, Vec<T>)> {
    let mut groups: Vec<(K, Vec<T>)> = Vec::new();
    for item in items {
        let key = key(&item);
        match groups.iter_mut().rfind(|group| group.0 == key) {
            Some(group) => group.1.push(item),
            None => groups.push((key, vec![item])),
        }
    }
    groups
}

/// Interpolates between the values of `sorted`, which is not empty.
pub fn quantile(sorted: &[f64], share: f64) -> f64 {
    let position = share * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[position.floor() as usize], sorted[position.ceil() as usize]);
    below + (above - below) * position.fract()
}

#[test]
fn intervals_match_the_t_table() {
    let three = Estimate::of(&[1.0, 2.0, 3.0]);
    assert_eq!(three.text(false), "2.000 ± 2.484");
    // 21 values of variance 1, where t is 2.086.
    let many: Vec<f64> = [0.0].into_iter().chain([-1.0, 1.0].repeat(10)).collect();
    assert!((Estimate::of(&many).margin.unwrap() * 21_f64.sqrt() - 2.086).abs() < 1e-3);
    assert_eq!(Estimate::of(&[0.5]).text(true), "+0.500");
}
