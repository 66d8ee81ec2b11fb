//! The paper's network, its weights as plain data, and their optimizer.
//!
//! Each part of the state has filters of its own: a convolution of kernel 1 whose channels are the
//! part's values, as in Pensieve. One hidden layer joins them. Other viewers each pass through one
//! encoder, and their sum is decoded into that hidden layer.

use candle_core::{Device, Result, Tensor, Var};
use leo_traces::Random;
use rand::Rng;
use serde::{Deserialize, Serialize};

use crate::state::{PEER_FEATURES, PEERS};

/// The weights in order. The last two are there only in a network that is shown other viewers.
pub(crate) const NAMES: [&str; 8] =
    ["filters", "filters_bias", "hidden", "hidden_bias", "out", "out_bias", "encoder", "decoder"];

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Matrix {
    pub rows: usize,
    pub columns: usize,
    pub values: Vec<f32>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Network {
    pub(crate) weights: Vec<Matrix>,
}

pub(crate) fn tensor_error(error: candle_core::Error) -> leo_traces::Error {
    leo_traces::Error::new(format!("a tensor operation failed: {error}"), "check the network's sizes")
}

/// How large a network is.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Size {
    /// For each part of the state, and for the encoder.
    pub filters: usize,
    pub hidden: usize,
    /// Every filter sees the whole state.
    pub dense: bool,
}

impl Network {
    /// `groups` are the widths of the input's parts. A weight that starts at exactly 0 in the first
    /// layer joins a filter to a part that is not its own, and stays 0.
    pub(crate) fn new(
        groups: &[usize],
        size: Size,
        outputs: usize,
        sees_peers: bool,
        random: &mut Random,
    ) -> Self {
        let owners: Vec<usize> = (0..groups.len()).flat_map(|group| vec![group; groups[group]]).collect();
        let (inputs, width) = (owners.len(), groups.len() * size.filters);
        let mut matrix = |rows: usize, columns: usize, spread: &dyn Fn(usize, usize) -> f32| {
            let value = |at: usize| random.random_range(-1.0..1.0) * spread(at / columns, at % columns);
            Matrix { rows, columns, values: (0..rows * columns).map(value).collect() }
        };
        let he = |inputs: usize| (6.0 / inputs as f32).sqrt();
        let first = |input: usize, filter: usize| match size.dense {
            true => he(inputs),
            false => he(groups[owners[input]]) * f32::from(owners[input] == filter / size.filters),
        };
        let mut weights = vec![
            matrix(inputs, width, &first),
            matrix(1, width, &|_, _| 0.3),
            matrix(width, size.hidden, &|_, _| he(width) / 2.0),
            matrix(1, size.hidden, &|_, _| 0.0),
            matrix(size.hidden, outputs, &|_, _| 0.01),
            matrix(1, outputs, &|_, _| 0.0),
        ];
        if sees_peers {
            weights.push(matrix(PEER_FEATURES, size.filters, &|_, _| 0.2));
            weights.push(matrix(size.filters, size.hidden, &|_, _| 0.02));
        }
        Self { weights }
    }

    pub(crate) fn sees_peers(&self) -> bool {
        self.weights.len() == NAMES.len()
    }

    pub(crate) fn has_shape_of(&self, other: &Self) -> bool {
        let shape = |matrix: &Matrix| (matrix.rows, matrix.columns, matrix.values.len());
        self.weights.iter().map(shape).eq(other.weights.iter().map(shape))
    }

    pub(crate) fn frozen(&self) -> Result<Layers> {
        let tensor =
            |matrix: &Matrix| Tensor::from_slice(&matrix.values, (matrix.rows, matrix.columns), &Device::Cpu);
        self.weights.iter().map(tensor).collect::<Result<_>>().map(Layers)
    }

    /// The outputs for one state, as the trainer works them out.
    pub fn outputs(&self, state: &[f32], peers: &[f32]) -> leo_traces::Result<Vec<f32>> {
        self.frozen().and_then(|layers| layers.outputs(state, peers)).map_err(tensor_error)
    }
}

/// A network's weights as tensors.
pub(crate) struct Layers(Vec<Tensor>);

impl Layers {
    /// The outputs for states laid end to end. `peers` is ignored by a network that is shown none.
    pub fn forward(&self, states: &[f32], peers: &[f32]) -> Result<Tensor> {
        let (weights, inputs) = (&self.0, self.0[0].dims()[0]);
        let count = states.len() / inputs;
        // Products with constants stand in for broadcasts and sums, whose gradients are many times slower.
        let ones = Tensor::from_vec(vec![1.0_f32; count], (count, 1), &Device::Cpu)?;
        let bias = |at: usize| if count == 1 { Ok(weights[at].clone()) } else { ones.matmul(&weights[at]) };
        let layer = |input: &Tensor, at: usize| input.matmul(&weights[at])? + bias(at + 1)?;
        let features = layer(&Tensor::from_slice(states, (count, inputs), &Device::Cpu)?, 0)?.relu()?;
        let mut hidden = layer(&features, 2)?;
        if let [encoder, decoder] = &weights[6..] {
            let (present, owners) = present_rows(peers);
            if !owners.is_empty() {
                let encoded = Tensor::from_vec(present, (owners.len(), PEER_FEATURES), &Device::Cpu)?
                    .matmul(encoder)?
                    .relu()?;
                let none = Tensor::zeros((count, encoder.dims()[1]), encoded.dtype(), &Device::Cpu)?;
                let pooled = none.index_add(&Tensor::new(owners, &Device::Cpu)?, &encoded, 0)?;
                hidden = (hidden + pooled.matmul(decoder)?)?;
            }
        }
        layer(&hidden.relu()?, 4)
    }

    pub fn outputs(&self, states: &[f32], peers: &[f32]) -> Result<Vec<f32>> {
        self.forward(states, peers)?.flatten_all()?.to_vec1()
    }
}

/// The rows that stand for a viewer, and the state that each belongs to. The others encode to 0.
fn present_rows(peers: &[f32]) -> (Vec<f32>, Vec<u32>) {
    let (mut rows, mut owners) = (Vec::new(), Vec::new());
    for (number, row) in
        peers.chunks_exact(PEER_FEATURES).enumerate().filter(|(_, row)| row.iter().any(|&value| value != 0.0))
    {
        rows.extend_from_slice(row);
        owners.push((number / PEERS) as u32);
    }
    (rows, owners)
}

/// A network with Adam's state (Kingma and Ba). Unlike candle's optimizer it can be stored, so that
/// a resumed run equals an unbroken one.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Learner {
    pub network: Network,
    moments: Vec<Vec<[f32; 2]>>,
    updates: i32,
}

impl Learner {
    pub fn new(network: Network) -> Self {
        let moments = network.weights.iter().map(|matrix| vec![[0.0; 2]; matrix.values.len()]).collect();
        Self { network, moments, updates: 0 }
    }

    /// Takes one step down the gradient of `loss`, cut to a length of 1, and returns the loss.
    pub fn descend(&mut self, rate: f32, loss: impl FnOnce(&Layers) -> Result<Tensor>) -> Result<f32> {
        let variable = |matrix: &Matrix| {
            Var::from_slice(&matrix.values, (matrix.rows, matrix.columns), &Device::Cpu).map(Var::into_inner)
        };
        let layers = Layers(self.network.weights.iter().map(variable).collect::<Result<_>>()?);
        let loss = loss(&layers)?;
        let store = loss.backward()?;
        let gradient = |weights: &Tensor| {
            store.get(weights).map_or(Ok(Vec::new()), |slopes| slopes.flatten_all()?.to_vec1::<f32>())
        };
        let mut gradients = layers.0.iter().map(gradient).collect::<Result<Vec<_>>>()?;
        gradients[0]
            .iter_mut()
            .zip(&self.network.weights[0].values)
            .for_each(|(slope, &weight)| *slope *= f32::from(weight != 0.0));
        let cut = 1.0 / gradients.iter().flatten().map(|slope| slope * slope).sum::<f32>().sqrt().max(1.0);

        self.updates += 1;
        let rate = rate * (1.0 - 0.999_f32.powi(self.updates)).sqrt() / (1.0 - 0.9_f32.powi(self.updates));
        for ((matrix, moments), slopes) in
            self.network.weights.iter_mut().zip(&mut self.moments).zip(gradients)
        {
            for ((weight, [mean, square]), slope) in matrix.values.iter_mut().zip(moments).zip(slopes) {
                // An idle unit's moments would decay into subnormal numbers, which are slow.
                let floored = |moment: f32| if moment.abs() < 1e-30 { 0.0 } else { moment };
                *mean = floored(0.9 * *mean + 0.1 * slope * cut);
                *square = floored(0.999 * *square + 0.001 * (slope * cut).powi(2));
                *weight -= rate * *mean / (square.sqrt() + 1e-8);
            }
        }
        loss.to_scalar()
    }
}
