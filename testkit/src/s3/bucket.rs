//! s3s-fs, brought closer to S3: its listings have no ETags, its reads ignore `If-Match`, and
//! it hashes a whole file for each read, which would slow the peers in a benchmark.

use std::fs::{File, Metadata};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;

use async_trait::async_trait;
use s3s::dto::*;
use s3s::{Body, S3, S3Error, S3Request, S3Response, S3Result, s3_error};

use super::faults::SharedBehaviour;

pub(super) struct Bucket {
    pub files: s3s_fs::FileSystem,
    pub root: PathBuf,
    pub behaviour: SharedBehaviour,
}

impl Bucket {
    fn open(&self, bucket: &str, key: &str) -> S3Result<(File, Metadata)> {
        let is_plain = key.split('/').all(|name| !matches!(name, "" | ".."));
        let open = || {
            let file = File::open(self.root.join(bucket).join(key)).ok()?;
            let stat = file.metadata().ok().filter(Metadata::is_file)?;
            Some((file, stat))
        };
        is_plain
            .then(open)
            .flatten()
            .ok_or_else(|| s3_error!(NoSuchKey))
    }

    fn is_bare(&self) -> bool {
        self.behaviour.lock().bare
    }
}

fn e_tag(stat: &Metadata) -> ETag {
    ETag::Strong(format!(
        "{:x}-{:x}-{:x}-{:x}",
        stat.ino(),
        stat.len(),
        stat.ctime(),
        stat.ctime_nsec()
    ))
}

#[async_trait]
impl S3 for Bucket {
    async fn get_object(
        &self,
        request: S3Request<GetObjectInput>,
    ) -> S3Result<S3Response<GetObjectOutput>> {
        if self.is_bare() {
            return self.files.get_object(request).await;
        }
        let input = request.input;
        let (file, stat) = self.open(&input.bucket, &input.key)?;
        if input
            .if_match
            .and_then(ETagCondition::into_etag)
            .is_some_and(|tag| tag != e_tag(&stat))
        {
            return Err(s3_error!(PreconditionFailed));
        }
        let range = input
            .range
            .map_or(Ok(0..stat.len()), |range| range.check(stat.len()))?;
        let mut bytes = vec![0; (range.end - range.start) as usize];
        file.read_exact_at(&mut bytes, range.start)
            .map_err(S3Error::internal_error)?;
        Ok(S3Response::new(GetObjectOutput {
            content_length: Some(bytes.len() as i64),
            content_range: input
                .range
                .map(|_| format!("bytes {}-{}/{}", range.start, range.end - 1, stat.len())),
            body: Some(Body::from(bytes).into()),
            e_tag: Some(e_tag(&stat)),
            last_modified: stat.modified().ok().map(Timestamp::from),
            ..Default::default()
        }))
    }

    async fn head_object(
        &self,
        request: S3Request<HeadObjectInput>,
    ) -> S3Result<S3Response<HeadObjectOutput>> {
        if self.is_bare() {
            return self.files.head_object(request).await;
        }
        let (_, stat) = self.open(&request.input.bucket, &request.input.key)?;
        Ok(S3Response::new(HeadObjectOutput {
            content_length: Some(stat.len() as i64),
            e_tag: Some(e_tag(&stat)),
            last_modified: stat.modified().ok().map(Timestamp::from),
            ..Default::default()
        }))
    }

    async fn list_objects_v2(
        &self,
        mut request: S3Request<ListObjectsV2Input>,
    ) -> S3Result<S3Response<ListObjectsV2Output>> {
        request.input.max_keys = self.behaviour.lock().page_size.or(request.input.max_keys);
        let bucket = request.input.bucket.clone();
        let mut reply = self.files.list_objects_v2(request).await?;
        if !self.is_bare() {
            for object in reply.output.contents.iter_mut().flatten() {
                if let Ok((_, stat)) = self.open(&bucket, object.key.as_deref().unwrap_or_default())
                {
                    object.size = Some(stat.len() as i64);
                    object.e_tag = Some(e_tag(&stat));
                }
            }
        }
        Ok(reply)
    }

    async fn put_object(
        &self,
        request: S3Request<PutObjectInput>,
    ) -> S3Result<S3Response<PutObjectOutput>> {
        self.files.put_object(request).await
    }

    async fn delete_object(
        &self,
        request: S3Request<DeleteObjectInput>,
    ) -> S3Result<S3Response<DeleteObjectOutput>> {
        self.files.delete_object(request).await
    }

    async fn delete_objects(
        &self,
        request: S3Request<DeleteObjectsInput>,
    ) -> S3Result<S3Response<DeleteObjectsOutput>> {
        self.files.delete_objects(request).await
    }

    async fn copy_object(
        &self,
        request: S3Request<CopyObjectInput>,
    ) -> S3Result<S3Response<CopyObjectOutput>> {
        self.files.copy_object(request).await
    }

    async fn create_multipart_upload(
        &self,
        request: S3Request<CreateMultipartUploadInput>,
    ) -> S3Result<S3Response<CreateMultipartUploadOutput>> {
        self.files.create_multipart_upload(request).await
    }

    async fn upload_part(
        &self,
        request: S3Request<UploadPartInput>,
    ) -> S3Result<S3Response<UploadPartOutput>> {
        self.files.upload_part(request).await
    }

    async fn complete_multipart_upload(
        &self,
        request: S3Request<CompleteMultipartUploadInput>,
    ) -> S3Result<S3Response<CompleteMultipartUploadOutput>> {
        self.files.complete_multipart_upload(request).await
    }

    async fn abort_multipart_upload(
        &self,
        request: S3Request<AbortMultipartUploadInput>,
    ) -> S3Result<S3Response<AbortMultipartUploadOutput>> {
        self.files.abort_multipart_upload(request).await
    }
}
