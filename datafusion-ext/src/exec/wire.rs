//! How an operator of Hangar's own travels to a worker.

use datafusion::common::Result;
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::physical_plan::{
    PhysicalExtensionCodec, PhysicalPlanDecodeContext, PhysicalProtoConverterExtension,
};

use crate::base::Plan;
use crate::chunks::WeakChunkSource;

/// An operator that can be written as bytes and rebuilt on another node.
///
/// The bytes need no version, because a worker takes tasks only from a build like its own.
pub(crate) trait Portable: ExecutionPlan {
    /// Tells this operator's bytes from those of the others.
    const NAME: &'static str;

    /// All that the operator holds, apart from its inputs.
    fn encode(&self, encoder: &Encoder<'_>) -> Result<Vec<u8>>;

    /// `bytes` and the number of `inputs` come from the network, so they must be checked.
    fn decode(bytes: &[u8], inputs: &[Plan], decoder: &Decoder<'_>) -> Result<Plan>;
}

/// What an operator needs to write its expressions.
pub(crate) struct Encoder<'a> {
    pub(crate) codec: &'a dyn PhysicalExtensionCodec,
    pub(crate) converter: &'a dyn PhysicalProtoConverterExtension,
}

/// What an operator needs to read its expressions, and to run on this node.
pub(crate) struct Decoder<'a> {
    pub(crate) context: PhysicalPlanDecodeContext<'a>,
    pub(crate) converter: &'a dyn PhysicalProtoConverterExtension,
    pub(crate) chunks: &'a WeakChunkSource,
}
