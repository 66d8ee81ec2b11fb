//! Reading ONNX files.

#[cfg(feature = "train")]
pub(crate) mod networks;

use prost::Message;
use tract_onnx::pb::tensor_proto::DataType;
use tract_onnx::pb::tensor_shape_proto::{Dimension, dimension};
use tract_onnx::pb::{ModelProto, type_proto};

pub(crate) const STATE: &str = "state";
pub(crate) const OTHERS: &str = "peers";
pub(crate) const SCORES: &str = "scores";

/// A parsed file.
pub(crate) struct File(pub ModelProto);

impl File {
    pub fn parse(bytes: &[u8]) -> leo_traces::Result<Self> {
        let model = ModelProto::decode(bytes).ok().filter(|model| model.graph.is_some());
        model.map(Self).ok_or_else(|| {
            leo_traces::Error::new("it is not an ONNX model, or it is damaged", "export or copy it again")
        })
    }

    pub fn metadata(&self, key: &str) -> Option<&str> {
        self.0.metadata_props.iter().find(|entry| entry.key == key).map(|entry| entry.value.as_str())
    }

    /// The shape of an input or output of 32-bit floats. A size with no fixed value reads as 1.
    pub fn shape(&self, name: &str) -> Option<Vec<usize>> {
        let graph = self.0.graph.as_ref()?;
        let port = graph.input.iter().chain(&graph.output).find(|port| port.name == name)?;
        let type_proto::Value::TensorType(tensor) = port.r#type.as_ref()?.value.as_ref()?;
        let size = |each: &Dimension| {
            if let Some(dimension::Value::DimValue(size)) = each.value { size as usize } else { 1 }
        };
        (tensor.elem_type == DataType::Float as i32)
            .then_some(tensor.shape.as_ref()?.dim.iter().map(size).collect())
    }
}
