//! `penstock remote test`: tries whether a remote can do all that the node needs. The errors are for the
//! operator to read.

use bytes::Bytes;

use super::client::RemoteClient;
use super::error::Error;
use super::request::Headers;
use super::request_sender::BodySource;
use super::s3::PartMd5s;
use super::settings::MIN_PART_SIZE;
use crate::catalog::RemoteKind;
use crate::cipher;
use crate::device::Fault;
use crate::digest::Md5;
use crate::runtime::yield_now;

const BLOCK: usize = 64 << 10;

/// A body that consists of one random block, repeated `count` times.
#[derive(Clone)]
struct Sample {
    block: Bytes,
    count: u64,
}

impl Sample {
    fn new(block_len: usize, count: u64) -> Self {
        Self { block: cipher::random::<32>().into_iter().cycle().take(block_len).collect(), count }
    }

    async fn len_and_md5(&self) -> (u64, [u8; 16]) {
        let mut md5 = Md5::default();
        for _ in 0..self.count {
            md5.update(&self.block);
            yield_now().await;
        }
        (self.block.len() as u64 * self.count, md5.finish())
    }
}

impl BodySource for Sample {
    async fn next(&mut self) -> Result<Option<Bytes>, Fault> {
        let Some(left) = self.count.checked_sub(1) else { return Ok(None) };
        self.count = left;
        Ok(Some(self.block.clone()))
    }

    fn release_buffers(&mut self) {}
}

fn cannot(step: &str) -> impl FnOnce(Error) -> String {
    move |error| format!("cannot {step}: {error}")
}

/// Tests the remote, and returns a sentence that says what was tried. An error names the step that failed.
pub async fn self_test(client: &RemoteClient) -> Result<String, String> {
    if client.remote().kind == RemoteKind::Grid {
        client.accepts_replicas.set(false);
        client.check_accepts_replicas().await.map_err(|error| error.to_string())?;
        return Ok("its bucket takes replicas from this key".into());
    }
    with_test_key(client, async |key| test_single_put(client, key).await).await?;
    let note = match with_test_key(client, async |key| test_parts(client, key).await).await? {
        true => "; its multipart ETags are not made as AWS's are, so a pool's copy in parts is read back",
        false => "",
    };
    Ok(format!("an object was written, read back and deleted, and another in parts{note}"))
}

/// Runs `test` with a random key, and erases that key afterwards, also after a failure.
async fn with_test_key<T>(
    client: &RemoteClient,
    test: impl AsyncFnOnce(&str) -> Result<T, String>,
) -> Result<T, String> {
    let key = format!("penstock-test-{}", hex::encode(cipher::random::<8>()));
    let tested = test(&key).await;
    let erased = client.erase(&key, false).await.map_err(cannot(&format!("delete {key}")));
    tested.and_then(|result| erased.map(|()| result))
}

async fn test_single_put(client: &RemoteClient, key: &str) -> Result<(), String> {
    let (sample, headers) = (Sample::new(32, 1), Headers::default());
    let (len, md5) = sample.len_and_md5().await;
    let put = async || client.put(key, &headers, (len, md5), &mut sample.clone()).await;
    client.with_retries(put).await.map_err(cannot("write"))?;
    client.verify_range(key, 0..len, md5).await.map_err(cannot("read"))
}

/// Tests an upload in parts. Returns true if the object's ETag looks as if it followed AWS's formula, but
/// does not.
async fn test_parts(client: &RemoteClient, key: &str) -> Result<bool, String> {
    let create = async || client.create_upload(key, &Headers::default()).await;
    let upload = client.with_retries(create).await.map_err(cannot("begin an upload in parts"))?;
    let bodies = match upload_samples(client, key, &upload).await {
        Ok(bodies) => bodies,
        Err(cause) => {
            // The first error is the one to show.
            let _ = client.abort_upload(key, &upload).await;
            return Err(cause);
        }
    };
    let mut size = 0;
    for &(len, md5) in &bodies {
        client.verify_range(key, size..size + len, md5).await.map_err(cannot("read an object in parts"))?;
        size += len;
    }
    let head = client.head(key, None).await.map_err(cannot("ask for an object's size"))?;
    let head = head.filter(|head| head.size() == Some(size));
    let head = head.ok_or("a HEAD does not find the object in parts, or gives it another size")?;
    let md5s = PartMd5s((1..).zip(bodies.into_iter().map(|(_, md5)| md5)).collect());
    Ok(head.md5_etag().is_some_and(|etag| etag != md5s.etag()))
}

/// Sends two parts and completes the upload. Returns each part's length and MD5.
async fn upload_samples(
    client: &RemoteClient,
    key: &str,
    upload: &str,
) -> Result<Vec<(u64, [u8; 16])>, String> {
    let (mut bodies, mut parts, headers) = (Vec::new(), Vec::new(), Headers::default());
    for (number, sample) in [(1, Sample::new(BLOCK, MIN_PART_SIZE / BLOCK as u64)), (2, Sample::new(32, 1))] {
        let body = sample.len_and_md5().await;
        let put = async || client.put_part((key, upload, number), &headers, body, &mut sample.clone()).await;
        parts.push((number, client.with_retries(put).await.map_err(cannot("write a part"))?));
        bodies.push(body);
    }
    // Resuming an interrupted upload needs this listing.
    client.list_parts(key, upload).await.map_err(cannot("list an upload's parts"))?;
    let complete = async || client.complete_upload((key, upload), &parts, &headers, &headers).await;
    client.with_retries(complete).await.map_err(cannot("complete an upload in parts"))?;
    Ok(bodies)
}
