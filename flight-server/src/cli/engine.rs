//! Where the statements of `hangar sql` run.

use anyhow::Result;
use futures::{StreamExt, TryStreamExt};
use hangar_datafusion::{Session, SessionOptions};
use hangar_server::{ClusterStatus, Node, NodeConfig, define_tables};

use super::answer::Answer;
use super::remote::Remote;

pub(super) enum Engine {
    Embedded(Box<Node>, Session),
    Remote(Box<Remote>),
}

impl Engine {
    pub(super) async fn embedded(
        mut node: NodeConfig,
        options: SessionOptions,
        tables: &[(String, String)],
    ) -> Result<Self> {
        // A command is too short-lived to learn a layout, and its user did not ask for one.
        node.heat_interval = None;
        let node = Node::start(node).await?;
        let session = async {
            define_tables(node.hangar(), tables).await?;
            Ok(node.hangar().session(options)?)
        };
        match session.await {
            Ok(session) => Ok(Self::Embedded(Box::new(node), session)),
            Err(error) => {
                node.shutdown().await;
                Err(error)
            }
        }
    }

    pub(super) async fn sql(&self, statement: &str) -> Result<Answer> {
        match self {
            Self::Remote(remote) => remote.sql(statement).await,
            Self::Embedded(_, session) => {
                let rows = session.sql(statement).await?;
                Ok(Answer {
                    schema: rows.schema().clone(),
                    batches: rows.err_into().boxed(),
                })
            }
        }
    }

    pub(super) async fn status(&self) -> Result<ClusterStatus> {
        match self {
            Self::Remote(remote) => remote.status().await,
            Self::Embedded(_, session) => Ok(ClusterStatus::of(session)),
        }
    }

    pub(super) async fn close(self) {
        match self {
            Self::Remote(remote) => remote.close().await,
            Self::Embedded(node, _) => node.shutdown().await,
        }
    }
}
