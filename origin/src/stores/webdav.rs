//! Lists a folder of a web server, one level at a time.
//!
//! `object_store` asks for every depth at once. A server may refuse that, or answer with one
//! level all the same, which would leave the files of subfolders out of a table.

use futures::{StreamExt, TryStreamExt, stream};
use object_store::path::Path;
use object_store::{ListResult, ObjectMeta};

use crate::error::{OriginError, Result};

/// Links on the server can make its tree endless.
const MAX_FOLDERS: usize = 100_000;
const PARALLEL_FOLDERS: usize = 10;

/// The first `limit` objects at any depth under `top`, whose URL is `url`.
pub(super) async fn list<F>(
    url: &str,
    top: Path,
    limit: usize,
    list_level: impl Fn(Path) -> F,
) -> Result<Vec<ObjectMeta>>
where
    F: Future<Output = Result<ListResult>>,
{
    let (mut objects, mut level, mut folders_seen) = (Vec::new(), vec![top], 0);
    while !level.is_empty() {
        let requests: Vec<_> = level.iter().cloned().map(&list_level).collect();
        let mut replies = stream::iter(requests).buffered(PARALLEL_FOLDERS);
        let mut next_level = Vec::new();
        for folder in &level {
            let Some(mut reply) = replies.try_next().await? else {
                break;
            };
            // A server that gives more than one level must not make a file count twice.
            reply.objects.retain(|it| is_child(&it.location, folder));
            reply.common_prefixes.retain(|it| is_child(it, folder));
            objects.append(&mut reply.objects);
            if objects.len() >= limit {
                objects.truncate(limit);
                return Ok(objects);
            }
            folders_seen += reply.common_prefixes.len();
            if folders_seen > MAX_FOLDERS {
                let reason = format!("it holds more than {MAX_FOLDERS} folders");
                return Err(OriginError::unavailable(url, reason));
            }
            next_level.append(&mut reply.common_prefixes);
        }
        drop(replies);
        level = next_level;
    }
    Ok(objects)
}

fn is_child(path: &Path, folder: &Path) -> bool {
    path.prefix_match(folder)
        .is_some_and(|names| names.count() == 1)
}
