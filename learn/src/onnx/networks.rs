//! The trainer's networks as ONNX files, and back.

use prost::Message;
use tract_onnx::pb::attribute_proto::AttributeType;
use tract_onnx::pb::tensor_proto::DataType;
use tract_onnx::pb::tensor_shape_proto::{Dimension, dimension};
use tract_onnx::pb::{self, GraphProto, ModelProto, NodeProto, TensorProto, type_proto};

use super::{File, OTHERS, SCORES, STATE};
use crate::network::{Matrix, NAMES, Network};
use crate::state::{PEER_FEATURES, PEERS};

fn port(name: &str, shape: &[usize]) -> pb::ValueInfoProto {
    let dim = |&size: &usize| Dimension {
        value: Some(dimension::Value::DimValue(size as i64)),
        ..Dimension::default()
    };
    let shape = Some(pb::TensorShapeProto { dim: shape.iter().map(dim).collect() });
    let tensor =
        type_proto::Value::TensorType(type_proto::Tensor { elem_type: DataType::Float as i32, shape });
    let kind = pb::TypeProto { value: Some(tensor), ..pb::TypeProto::default() };
    pb::ValueInfoProto { name: name.into(), r#type: Some(kind), ..pb::ValueInfoProto::default() }
}

fn node(operation: &str, inputs: &[&str], output: &str) -> NodeProto {
    let input = inputs.iter().map(|&name| name.into()).collect();
    NodeProto {
        op_type: operation.into(),
        input,
        output: vec![output.into()],
        name: format!("make_{output}"),
        ..NodeProto::default()
    }
}

fn initializers(network: &Network, prefix: &str) -> Vec<TensorProto> {
    let tensor = |(matrix, name): (&Matrix, &str)| TensorProto {
        name: format!("{prefix}{name}"),
        dims: vec![matrix.rows as i64, matrix.columns as i64],
        data_type: DataType::Float as i32,
        float_data: matrix.values.clone(),
        ..TensorProto::default()
    };
    network.weights.iter().zip(NAMES).map(tensor).collect()
}

fn graph(network: &Network) -> GraphProto {
    let mut input = vec![port(STATE, &[1, network.weights[0].rows])];
    let mut nodes = vec![
        node("Gemm", &[STATE, "filters", "filters_bias"], "filtered"),
        node("Relu", &["filtered"], "features"),
        node(
            "Gemm",
            &["features", "hidden", "hidden_bias"],
            if network.sees_peers() { "own" } else { "joined" },
        ),
    ];
    if network.sees_peers() {
        input.push(port(OTHERS, &[1, PEERS, PEER_FEATURES]));
        let attribute = |name: &str, kind: AttributeType| pb::AttributeProto {
            name: name.into(),
            r#type: kind as i32,
            ..Default::default()
        };
        let over_rows = vec![
            pb::AttributeProto { ints: vec![1], ..attribute("axes", AttributeType::Ints) },
            attribute("keepdims", AttributeType::Int),
        ];
        nodes.extend([
            node("MatMul", &[OTHERS, "encoder"], "each"),
            node("Relu", &["each"], "encoded"),
            NodeProto { attribute: over_rows, ..node("ReduceSum", &["encoded"], "pooled") },
            node("MatMul", &["pooled", "decoder"], "decoded"),
            node("Add", &["own", "decoded"], "joined"),
        ]);
    }
    nodes.extend([node("Relu", &["joined"], "active"), node("Gemm", &["active", "out", "out_bias"], SCORES)]);
    let output = vec![port(SCORES, &[1, network.weights[4].columns])];
    GraphProto {
        name: "leo-netem".into(),
        node: nodes,
        initializer: initializers(network, ""),
        input,
        output,
        ..GraphProto::default()
    }
}

/// The critic goes in the file's training information, which runtimes ignore and fine-tuning reads.
pub(crate) fn export(network: &Network, critic: Option<&Network>, metadata: &[(&str, String)]) -> Vec<u8> {
    let training = |critic| pb::TrainingInfoProto {
        algorithm: Some(GraphProto {
            name: "critic".into(),
            initializer: initializers(critic, "critic_"),
            ..GraphProto::default()
        }),
        ..pb::TrainingInfoProto::default()
    };
    let entry = |(key, value): &(&str, String)| pb::StringStringEntryProto {
        key: (*key).into(),
        value: value.clone(),
    };
    let model = ModelProto {
        ir_version: 7,
        opset_import: vec![pb::OperatorSetIdProto { domain: String::new(), version: 11 }],
        producer_name: "leo-netem".into(),
        graph: Some(graph(network)),
        metadata_props: metadata.iter().map(entry).collect(),
        training_info: critic.map(training).into_iter().collect(),
        ..ModelProto::default()
    };
    model.encode_to_vec()
}

impl File {
    /// The actor and the critic of a file that [`export`] wrote.
    pub fn networks(&self) -> Option<[Network; 2]> {
        let network = |graph: &GraphProto| {
            let matrix = |tensor: &TensorProto| {
                let [rows, columns] = tensor.dims[..] else { return None };
                Some(Matrix {
                    rows: rows as usize,
                    columns: columns as usize,
                    values: tensor.float_data.clone(),
                })
            };
            Some(Network { weights: graph.initializer.iter().map(matrix).collect::<Option<_>>()? })
        };
        Some([network(self.0.graph.as_ref()?)?, network(self.0.training_info.first()?.algorithm.as_ref()?)?])
    }
}
