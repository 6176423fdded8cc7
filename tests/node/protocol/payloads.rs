//! The forms in which a body is signed and encoded.

use crate::harness::{
    AwsChunked, BOUNDARY_SIZES, CHUNK, Checksum, Framing, KIB, MIB, Node, Payload, Request, content, etag,
};

const SIGNED_WITH_TRAILER: AwsChunked = AwsChunked::SignedWithTrailer(Checksum::Crc32);

fn every_payload(chunk: usize) -> impl Iterator<Item = Payload> {
    let chunked = AwsChunked::ALL.map(|form| Payload::Chunked(form, chunk));
    [Payload::Signed, Payload::Unsigned].into_iter().chain(chunked)
}

/// Sends a corrupted upload in each of `forms`, in both framings, and at one size for each way of storing a
/// body. Each upload must fail and leave the earlier object as it was.
#[track_caller]
fn expect_refused(forms: &[AwsChunked], statuses: &[u16], corrupt: impl Fn(Request, usize) -> Request) {
    let mut node = Node::start();
    node.put("key", b"earlier");
    for &form in forms {
        for size in [KIB, 40 * KIB, 5 * MIB] {
            for framing in [Framing::ContentLength, Framing::Chunked(10_000)] {
                let request =
                    Request::put("key", &content(1, size)).payload(Payload::Chunked(form, size / 4));
                let response = node.send(corrupt(request.framing(framing), size));
                assert!(statuses.contains(&response.status), "{form:?}, {size}, {framing:?}: {response:?}");
                node.get("key").expect_body(b"earlier");
            }
        }
    }
    node.stop_and_verify();
}

/// Changes the last character before a frame's `line_ends` final CRLFs into another hex digit.
fn alter_end(frame: &mut [u8], line_ends: usize) {
    let at = frame.len() - 2 * line_ends - 1;
    frame[at] = if frame[at] == b'0' { b'1' } else { b'0' };
}

#[test]
fn every_payload_form_is_stored_at_every_size_in_both_framings() {
    let node = Node::start();
    let mut connection = node.connect();
    for size in BOUNDARY_SIZES {
        let body = content(1, size);
        let etag = etag(&body);
        for payload in every_payload(CHUNK) {
            for framing in [Framing::ContentLength, Framing::Chunked(50_001)] {
                let key = format!("{size} {payload:?} {framing:?}");
                let request = Request::put(&key, &body).payload(payload).framing(framing);
                connection.send(request).expect(200).expect_header("etag", &etag);
                connection.send(Request::get(&key)).expect_body(&body);
            }
        }
    }
}

#[test]
fn a_request_may_be_split_at_any_byte() {
    let node = Node::start();
    for (seed, payload) in (0..).zip(every_payload(40)) {
        let body = content(seed, 100);
        let mut connection = node.connect();
        // The outer chunks cut the inner ones everywhere, even if the writes are merged on the way.
        for byte in Request::put("key", &body).payload(payload).framing(Framing::Chunked(1)).wire().bytes() {
            connection.write([byte]);
        }
        connection.read_response().expect(200);
        node.get("key").expect_body(&body);
    }
}

#[test]
fn one_chunk_may_exceed_16_mib() {
    let node = Node::start();
    for (seed, form) in (0..).zip(AwsChunked::ALL) {
        let body = content(seed, 17 * MIB);
        node.send(Request::put("key", &body).payload(Payload::Chunked(form, body.len()))).expect(200);
        node.get("key").expect_body(&body);
    }
}

#[test]
fn aws_chunked_is_left_out_of_the_stored_content_encoding() {
    let node = Node::start();
    let put = Request::put("key", b"not gzip").payload(Payload::Chunked(AwsChunked::Signed, CHUNK));
    for encoding in ["gzip,aws-chunked", "aws-chunked, gzip"] {
        node.send(put.clone().header("Content-Encoding", encoding)).expect(200);
        node.get("key").expect_body(b"not gzip").expect_header("content-encoding", "gzip");
    }
    node.send(put.header("Content-Encoding", "aws-chunked")).expect(200);
    node.get("key").expect_body(b"not gzip").expect_no_header("content-encoding");
}

#[test]
fn a_body_that_differs_from_its_signed_hash_is_not_stored() {
    let node = Node::start();
    for size in [1, 40 * KIB, 5 * MIB] {
        let request = Request::put("key", &content(1, size)).tamper(|frames| frames[0][0] ^= 1);
        node.send(request).expect_error(400, "XAmzContentSHA256Mismatch");
    }
    node.send(Request::put("key", b"data").tamper(|frames| frames[0].clear())).expect(400);
    node.expect_empty();
}

#[test]
fn an_xml_body_is_checked_against_its_signed_hash_too() {
    let node = Node::start();
    node.put("b", b"");
    let request = Request::new("POST", "/bucket?delete")
        .header("x-amz-checksum-crc32", Checksum::Crc32.of(b"<Delete><Object><Key>b</Key></Object></Delete>"))
        .body("<Delete><Object><Key>a</Key></Object></Delete>")
        .tamper(|frames| frames[0]["<Delete><Object><Key>".len()] = b'b');
    node.send(request).expect_error(400, "XAmzContentSHA256Mismatch");
    assert_eq!(node.keys(), ["b"]);
}

#[test]
fn an_unknown_payload_form_is_refused() {
    let node = Node::start();
    node.send(Request::put("key", b"data").header("x-amz-content-sha256", "whatever")).expect(400);
    node.expect_empty();
}

#[test]
fn an_altered_signed_chunk_stores_nothing() {
    expect_refused(&[AwsChunked::Signed, SIGNED_WITH_TRAILER], &[403], |request, _| {
        request.tamper(|frames| alter_end(&mut frames[3], 1))
    });
}

#[test]
fn reordered_chunks_store_nothing() {
    expect_refused(&AwsChunked::ALL, &[400, 403], |request, _| request.tamper(|frames| frames.swap(1, 2)));
}

#[test]
fn a_body_without_its_last_chunk_of_data_stores_nothing() {
    expect_refused(&AwsChunked::ALL, &[400, 403], |request, _| {
        request.tamper(|frames| drop(frames.remove(3)))
    });
}

#[test]
fn a_body_without_its_closing_chunk_stores_nothing() {
    expect_refused(&AwsChunked::ALL, &[400], |request, _| request.tamper(|frames| frames.truncate(4)));
}

#[test]
fn a_wrong_closing_signature_stores_nothing() {
    expect_refused(&[AwsChunked::Signed, SIGNED_WITH_TRAILER], &[403], |request, _| {
        request.tamper(|frames| alter_end(&mut frames[4], 2))
    });
}

#[test]
fn a_missing_trailer_stores_nothing() {
    expect_refused(&AwsChunked::ALL[1..], &[400, 403], |request, _| {
        request.tamper(|frames| {
            let size_line = frames[4].split_inclusive(|&byte| byte == b'\n').next().unwrap();
            frames[4] = [size_line, b"\r\n"].concat();
        })
    });
}

#[test]
fn a_wrong_decoded_length_stores_nothing() {
    for error in [-1, 1] {
        expect_refused(&AwsChunked::ALL, &[400], |request, size| {
            request.header("x-amz-decoded-content-length", size as i64 + error)
        });
    }
}
