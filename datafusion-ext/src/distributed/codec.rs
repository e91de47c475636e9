//! Writes and reads Hangar's own operators in a task's plan, each under its registered name.

use datafusion::common::{Result, plan_datafusion_err, plan_err};
use datafusion::execution::TaskContext;
use datafusion_proto::physical_plan::{
    PhysicalExtensionCodec, PhysicalPlanDecodeContext, PhysicalProtoConverterExtension,
};
use prost::Message;

use crate::base::Plan;
use crate::chunks::WeakChunkSource;
use crate::exec::operators::{Operator, OwnCodec, Travel};
use crate::exec::wire::{Decoder, Encoder};

#[derive(Clone, PartialEq, Message)]
struct Envelope {
    #[prost(string, tag = "1")]
    operator: String,
    #[prost(bytes, tag = "2")]
    body: Vec<u8>,
}

#[derive(Debug)]
pub(super) struct HangarCodec(pub(super) WeakChunkSource);

impl PhysicalExtensionCodec for HangarCodec {
    fn try_encode(
        &self,
        node: Plan,
        bytes: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let Travel::Own(own) = Operator::of(&*node).travel else {
            return plan_err!("{} cannot be sent to another node", node.name());
        };
        let encoder = Encoder {
            codec: self,
            converter,
        };
        let envelope = Envelope {
            operator: own.name.to_owned(),
            body: (own.encode)(&*node, &encoder)?,
        };
        bytes.extend(envelope.encode_to_vec());
        Ok(())
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Plan],
        task: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Plan> {
        let Envelope { operator, body } = Envelope::decode(bytes)
            .map_err(|error| plan_datafusion_err!("an operator is damaged: {error}"))?;
        let own = OwnCodec::named(&operator)
            .ok_or_else(|| plan_datafusion_err!("this node has no operator {operator:?}"))?;
        let decoder = Decoder {
            context: PhysicalPlanDecodeContext::new(task, self),
            converter,
            chunks: &self.0,
        };
        (own.decode)(&body, inputs, &decoder)
    }
}
