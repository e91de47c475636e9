//! Calls to workers: over the peer connections, with the token, and failing as a [`Fault`].

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::{DataFusionError, Result, internal_err};
use datafusion::execution::TaskContext;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use datafusion_distributed::grpc::{BoxCloneSyncChannel, create_worker_client};
use datafusion_distributed::{
    ChannelResolver, CoordinatorToWorkerMsg, ExecuteTaskRequest, GetWorkerInfoRequest,
    GetWorkerInfoResponse, MaybeEncoded, ProducerHead, SetPlanRequest, WorkerChannel,
};
use futures::future::{self, BoxFuture};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use hangar_planner::NodeId;
use http::HeaderMap;
use tokio::sync::mpsc::UnboundedSender;
use tonic::Status;
use url::Url;

use super::codec::HangarCodec;
use super::fault::{Cause, Fault};
use super::metrics::{self, Reports};
use super::placement::{Member, Placement};
use super::{Distributor, WeakDistributor, portable};
use crate::chunks::Links;

type Batches = BoxStream<'static, Result<RecordBatch>>;
type Messages = BoxStream<'static, CoordinatorToWorkerMsg>;

/// What the sender of a query adds to each plan, and wants to hear of it.
pub(super) struct Sender {
    pub(super) headers: HeaderMap,
    pub(super) measures: bool,
    /// Told once for each task whether its worker has taken it.
    pub(super) taken: UnboundedSender<Result<(), Fault>>,
}

pub(super) struct Channels {
    distributor: WeakDistributor,
    /// A plan names its workers by URL, and the token must go to none but the cluster's.
    members: Vec<Member>,
    sender: Option<Arc<Sender>>,
}

impl Channels {
    pub(super) fn of_query(
        distributor: &Distributor,
        placement: &Placement,
        sender: Sender,
    ) -> Self {
        let members = placement
            .members
            .iter()
            .chain([&placement.home])
            .cloned()
            .collect();
        Self {
            distributor: distributor.downgrade(),
            members,
            sender: Some(Arc::new(sender)),
        }
    }

    pub(super) fn of_task(distributor: &Distributor) -> Self {
        let members = Member::all(&distributor.chunks().control().state()).collect();
        Self {
            distributor: distributor.downgrade(),
            members,
            sender: None,
        }
    }

    fn channel_to(&self, url: &Url) -> Result<Box<dyn WorkerChannel>> {
        let Some(member) = self.members.iter().find(|member| member.url == *url) else {
            return Err(Fault::new(
                &NodeId::from(url.as_str()),
                Cause::Refused,
                "it is not known to be in the cluster",
            )
            .into());
        };
        let distributor = self.distributor.upgrade()?;
        let callee = Callee {
            member: member.clone(),
            links: Arc::clone(&distributor.chunks().peers().links),
        };
        Ok(Box::new(Channel {
            distributor,
            callee,
            sender: self.sender.clone(),
        }))
    }
}

impl ChannelResolver for Channels {
    fn get_worker_client_for_url<'a, 'b, 'f>(
        &'a self,
        url: &'b Url,
    ) -> BoxFuture<'f, Result<Box<dyn WorkerChannel>>>
    where
        'a: 'f,
        'b: 'f,
    {
        Box::pin(future::ready(self.channel_to(url)))
    }
}

#[derive(Clone)]
struct Callee {
    member: Member,
    links: Arc<Links>,
}

impl Callee {
    fn client(&self, headers: &mut HeaderMap) -> Result<Box<dyn WorkerChannel>> {
        self.links.authorize(headers).map_err(external)?;
        let channel = self
            .links
            .channel(&self.member.info.address)
            .map_err(external)?;
        Ok(create_worker_client(BoxCloneSyncChannel::new(channel)))
    }

    fn blame(&self, error: &DataFusionError) -> Fault {
        Fault::find(error).unwrap_or_else(|| {
            let fault = Fault::of_call(self.member.id(), error);
            if fault.cause == Cause::Lost {
                self.links
                    .suspect(&self.member.info.address, &fault.message);
            }
            fault
        })
    }
}

fn external(status: Status) -> DataFusionError {
    DataFusionError::External(Box::new(status))
}

struct Channel {
    distributor: Distributor,
    callee: Callee,
    sender: Option<Arc<Sender>>,
}

impl Channel {
    fn is_to_this_node(&self) -> bool {
        self.distributor.chunks().node_id() == Some(self.callee.member.id())
    }

    /// With no codec and no network. The lease goes with the messages, as it does with a body.
    async fn hand_over(
        &self,
        headers: HeaderMap,
        request: SetPlanRequest,
        messages: Messages,
        context: &TaskContext,
    ) -> Result<Reports> {
        let lease = self.distributor.lease().map_err(external)?;
        let task = Arc::clone(&lease.task);
        let messages = messages.map(move |message| {
            let _held = &lease;
            Ok(message)
        });
        let call =
            self.distributor
                .worker()
                .coordinator_channel(headers, request, messages.boxed());
        self.distributor
            .clone()
            .opening(task, context.runtime_env(), call)
            .await
    }
}

// Boxed here and not by `async_trait`, which takes seconds a method to compile for these types.
impl Channel {
    fn send_plan<'a>(
        &'a mut self,
        mut headers: HeaderMap,
        mut request: SetPlanRequest,
        messages: Messages,
        metrics: ExecutionPlanMetricsSet,
        context: &'a Arc<TaskContext>,
    ) -> BoxFuture<'a, Result<Reports>> {
        Box::pin(async move {
            let (Some(sender), MaybeEncoded::Decoded(plan)) =
                (self.sender.clone(), request.plan.clone())
            else {
                return internal_err!("only the sender of a query hands out its plans");
            };
            headers.extend(sender.headers.clone());
            let nodes = metrics::nodes_of(&plan).len();
            let call = async {
                if self.is_to_this_node() {
                    return self.hand_over(headers, request, messages, context).await;
                }
                request.plan = MaybeEncoded::Encoded(portable::encode(
                    &plan,
                    HangarCodec(self.distributor.chunks().downgrade()),
                )?);
                let mut client = self.callee.client(&mut headers)?;
                client
                    .coordinator_channel(headers, request, messages, metrics, context)
                    .await
            };
            let reports = call.await.map_err(|error| self.callee.blame(&error));
            let _ = sender
                .taken
                .send(reports.as_ref().map(drop).map_err(Fault::clone));
            // The library would hold an error from here until the end, and then fail a whole result.
            let reports = reports.unwrap_or_else(|_| stream::empty().boxed());
            if sender.measures {
                return Ok(metrics::one_report(reports, nodes));
            }
            Ok(reports
                .filter(|report| future::ready(report.is_ok()))
                .boxed())
        })
    }

    fn run_task<'a>(
        &'a mut self,
        mut headers: HeaderMap,
        mut request: ExecuteTaskRequest,
        metrics: ExecutionPlanMetricsSet,
        context: &'a Arc<TaskContext>,
    ) -> BoxFuture<'a, Result<Vec<Batches>>> {
        Box::pin(async move {
            // The plan has its exchange already. One that the library added would outlive the lease.
            request.producer_head = ProducerHead::None;
            let call = async {
                if self.is_to_this_node() {
                    let (partitions, _) = self.distributor.worker().execute_task(request).await?;
                    return Ok(partitions.into_iter().map(StreamExt::boxed).collect());
                }
                let mut client = self.callee.client(&mut headers)?;
                client
                    .execute_task(headers, request, metrics, context)
                    .await
            };
            let partitions: Vec<Batches> = call.await.map_err(|error| self.callee.blame(&error))?;
            let blaming = |batches: Batches| {
                let callee = self.callee.clone();
                batches
                    .map_err(move |error| DataFusionError::from(callee.blame(&error)))
                    .boxed()
            };
            Ok(partitions.into_iter().map(blaming).collect())
        })
    }

    fn ask_info(
        &self,
        request: GetWorkerInfoRequest,
    ) -> BoxFuture<'static, Result<GetWorkerInfoResponse>> {
        let client = self.callee.client(&mut HeaderMap::new());
        Box::pin(async move { client?.get_worker_info(request).await })
    }
}

impl WorkerChannel for Channel {
    fn coordinator_channel<'a, 'b, 'f>(
        &'a mut self,
        headers: HeaderMap,
        request: SetPlanRequest,
        messages: Messages,
        metrics: ExecutionPlanMetricsSet,
        context: &'b Arc<TaskContext>,
    ) -> BoxFuture<'f, Result<Reports>>
    where
        'a: 'f,
        'b: 'f,
    {
        self.send_plan(headers, request, messages, metrics, context)
    }

    fn execute_task<'a, 'b, 'f>(
        &'a mut self,
        headers: HeaderMap,
        request: ExecuteTaskRequest,
        metrics: ExecutionPlanMetricsSet,
        context: &'b Arc<TaskContext>,
    ) -> BoxFuture<'f, Result<Vec<Batches>>>
    where
        'a: 'f,
        'b: 'f,
    {
        self.run_task(headers, request, metrics, context)
    }

    fn get_worker_info<'a, 'f>(
        &'a mut self,
        request: GetWorkerInfoRequest,
    ) -> BoxFuture<'f, Result<GetWorkerInfoResponse>>
    where
        'a: 'f,
    {
        self.ask_info(request)
    }
}
