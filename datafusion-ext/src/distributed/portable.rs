//! Which plans mean the same on another node, and their bytes.

use std::any::{Any, TypeId};
use std::cell::Cell;
use std::collections::HashSet;
use std::sync::{Arc, LazyLock};

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Schema};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, ScalarValue, internal_err, not_impl_err};
use datafusion::execution::{SessionStateDefaults, TaskContext};
use datafusion::logical_expr::{AggregateUDF, ColumnarValue, HigherOrderUDF, ScalarUDF, WindowUDF};
use datafusion::physical_expr::expressions::Literal;
use datafusion::physical_expr::scalar_subquery::ScalarSubqueryExpr;
use datafusion::physical_expr::{Partitioning, PhysicalExprRef};
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::{self as physical, ExecutionPlanProperties};
use datafusion_distributed::DistributedCodec;
use datafusion_proto::physical_plan::to_proto::serialize_physical_expr_with_converter;
use datafusion_proto::physical_plan::{
    ComposedPhysicalExtensionCodec, PhysicalExtensionCodec, PhysicalPlanDecodeContext,
    PhysicalPlanNodeExt, PhysicalProtoConverterExtension,
};
use datafusion_proto::protobuf::{PhysicalExprNode, PhysicalPlanNode};
use prost::Message;

use super::codec::HangarCodec;
use crate::base::Plan;
use crate::base::expr::looks_beyond_values;
use crate::exec::operators::{Operator, Travel};
use crate::mends;

/// A decoder of protobuf stops at 100 nested messages, and each level here takes two.
const MAX_EXPRESSION_DEPTH: usize = 40;

/// Whether `node`, leaving aside its inputs, can run on another node.
pub(super) fn can_travel(node: &Plan) -> bool {
    // A shuffle interleaves the rows of its senders, yet claims the order of the exchange.
    let ordered_shuffle = node.is::<RepartitionExec>()
        && matches!(node.output_partitioning(), Partitioning::Hash(..))
        && node.output_ordering().is_some();
    // Limits and offsets are sent in 32 bits.
    let skip = node
        .downcast_ref::<physical::limit::GlobalLimitExec>()
        .map(|limit| limit.skip());
    let long_limit = node.fetch().max(skip) > Some(u32::MAX as usize);
    // Grouping sets are sent as a flag for each key, so with no keys they are lost.
    let empty_sets = node
        .downcast_ref::<physical::aggregates::AggregateExec>()
        .map(|aggregate| aggregate.group_expr())
        .is_some_and(|groups| groups.has_grouping_set() && groups.expr().is_empty());
    if ordered_shuffle || long_limit || empty_sets {
        return false;
    }
    let trial = Outgoing::new(true);
    match Operator::of(&**node).travel {
        Travel::Stock => PhysicalPlanNode::try_from_physical_plan_with_converter(
            Arc::clone(node),
            &BuiltInOnly,
            &trial,
        )
        .is_ok(),
        Travel::Own(_) => node
            .apply_expressions(&mut |expr| {
                trial.physical_expr_to_proto(expr, &BuiltInOnly)?;
                Ok(TreeNodeRecursion::Continue)
            })
            .is_ok(),
        Travel::Never | Travel::Exchange | Travel::Added => false,
    }
}

/// The bytes of one task's plan. The codecs are in the order in which a worker has them.
pub(super) fn encode(plan: &Plan, own: HangarCodec) -> Result<Vec<u8>> {
    let codec =
        ComposedPhysicalExtensionCodec::new(vec![Arc::new(DistributedCodec), Arc::new(own)]);
    Ok(Outgoing::new(false)
        .execution_plan_to_proto(plan, &codec)?
        .encode_to_vec())
}

/// Sends a scalar subquery as its value, which is known before the plan that uses it runs.
struct Outgoing {
    /// A trial comes before that, and skips a node's inputs.
    trial: bool,
    depth: Cell<usize>,
}

impl Outgoing {
    fn new(trial: bool) -> Self {
        Self {
            trial,
            depth: Cell::new(0),
        }
    }
}

impl PhysicalProtoConverterExtension for Outgoing {
    fn execution_plan_to_proto(
        &self,
        plan: &Plan,
        codec: &dyn PhysicalExtensionCodec,
    ) -> Result<PhysicalPlanNode> {
        if self.trial {
            return Ok(PhysicalPlanNode::default());
        }
        PhysicalPlanNode::try_from_physical_plan_with_converter(Arc::clone(plan), codec, self)
    }

    fn physical_expr_to_proto(
        &self,
        expr: &PhysicalExprRef,
        codec: &dyn PhysicalExtensionCodec,
    ) -> Result<PhysicalExprNode> {
        let is_value = expr.is::<Literal>() || expr.is::<ScalarSubqueryExpr>();
        if is_value && has_float16(&expr.data_type(&Schema::empty())?) {
            return not_impl_err!("a Float16 value would arrive as a Float32");
        }
        if !expr.is::<ScalarSubqueryExpr>() {
            let depth = self.depth.replace(self.depth.get() + 1);
            if depth > MAX_EXPRESSION_DEPTH {
                return not_impl_err!("the expression is too deep to be sent to another node");
            }
            let encoded = serialize_physical_expr_with_converter(expr, codec, self);
            self.depth.set(depth);
            return encoded;
        }
        let no_rows = RecordBatch::new_empty(Arc::new(Schema::empty()));
        let value = match (!self.trial).then(|| expr.evaluate(&no_rows)).transpose()? {
            Some(ColumnarValue::Scalar(value)) => value,
            Some(ColumnarValue::Array(_)) => {
                return internal_err!("a scalar subquery gave an array");
            }
            None => ScalarValue::Null,
        };
        serialize_physical_expr_with_converter(
            &(Arc::new(Literal::new(value)) as PhysicalExprRef),
            codec,
            self,
        )
    }

    fn proto_to_execution_plan(
        &self,
        _: &PhysicalPlanNode,
        _: &PhysicalPlanDecodeContext<'_>,
    ) -> Result<Plan> {
        internal_err!("this converter only encodes")
    }

    fn proto_to_physical_expr(
        &self,
        _: &PhysicalExprNode,
        _: &Schema,
        _: &PhysicalPlanDecodeContext<'_>,
    ) -> Result<PhysicalExprRef> {
        internal_err!("this converter only encodes")
    }
}

/// Lists, structs and maps travel as Arrow, and keep their types.
fn has_float16(data_type: &DataType) -> bool {
    match data_type {
        DataType::Dictionary(_, values) => has_float16(values),
        DataType::RunEndEncoded(_, values) => has_float16(values.data_type()),
        DataType::Union(fields, _) => fields.iter().any(|(_, it)| has_float16(it.data_type())),
        other => *other == DataType::Float16,
    }
}

/// A function travels as its name, under which a program may have registered one of its own.
static BUILT_IN: LazyLock<HashSet<(String, TypeId)>> = LazyLock::new(|| {
    let state = mends::plain_state();
    // DataFusion's own planners call its functions directly, also those that a mend wraps.
    let stock = SessionStateDefaults::default_scalar_functions();
    let scalar = state.scalar_functions().values().chain(&stock);
    let aggregate = state.aggregate_functions().values();
    let window = state.window_functions().values();
    (scalar.map(|f| identity(f.name(), &**f.inner())))
        .chain(aggregate.map(|f| identity(f.name(), &**f.inner())))
        .chain(window.map(|f| identity(f.name(), &**f.inner())))
        .collect()
});

fn identity(name: &str, function: &dyn Any) -> (String, TypeId) {
    (name.to_owned(), function.type_id())
}

#[derive(Debug)]
struct BuiltInOnly;

impl BuiltInOnly {
    fn check(name: &str, function: &dyn Any) -> Result<()> {
        if !BUILT_IN.contains(&identity(name, function)) {
            return not_impl_err!("other nodes do not have the function {name}");
        }
        Ok(())
    }
}

impl PhysicalExtensionCodec for BuiltInOnly {
    fn try_decode(
        &self,
        _: &[u8],
        _: &[Plan],
        _: &TaskContext,
        _: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Plan> {
        internal_err!("this codec only checks")
    }

    fn try_encode(
        &self,
        node: Plan,
        _: &mut Vec<u8>,
        _: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        not_impl_err!("{} cannot be sent to another node", node.name())
    }

    fn try_encode_udf(&self, function: &ScalarUDF, _: &mut Vec<u8>) -> Result<()> {
        if looks_beyond_values(function) {
            return not_impl_err!("{} would see another field on a worker", function.name());
        }
        Self::check(function.name(), &**function.inner())
    }

    fn try_encode_udaf(&self, function: &AggregateUDF, _: &mut Vec<u8>) -> Result<()> {
        Self::check(function.name(), &**function.inner())
    }

    fn try_encode_udwf(&self, function: &WindowUDF, _: &mut Vec<u8>) -> Result<()> {
        Self::check(function.name(), &**function.inner())
    }

    fn try_encode_higher_order_function(
        &self,
        function: &HigherOrderUDF,
        _: &mut Vec<u8>,
    ) -> Result<()> {
        not_impl_err!(
            "{} takes a lambda, which is not sent to other nodes",
            function.name()
        )
    }
}
