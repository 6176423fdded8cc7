import hashlib
import io
import random
import urllib.request

import pytest
import urllib3
from botocore.exceptions import ClientError

from harness.node import BUCKET

OBJECT = {"Bucket": BUCKET, "Key": "a folder/100% (é)+1"}


@pytest.fixture(scope="module")
def large():
    return random.Random(1).randbytes(70_000_000)


def assert_readable(s3, body):
    """Whole, in the ranges that a managed download asks for, and in an unaligned one."""
    expected = hashlib.sha256(body).digest()
    assert hashlib.sha256(s3.get_object(**OBJECT)["Body"].read()).digest() == expected
    downloaded = io.BytesIO()
    s3.download_fileobj(Fileobj=downloaded, **OBJECT)
    assert hashlib.sha256(downloaded.getvalue()).digest() == expected
    assert s3.get_object(Range="bytes=8388600-8388620", **OBJECT)["Body"].read() == body[8388600:8388621]


def test_a_large_file_round_trips_whole(node, large):
    assert node.boto3().put_object(Body=large, **OBJECT)["ETag"] == f'"{hashlib.md5(large).hexdigest()}"'
    assert_readable(node.boto3(), large)
    node.kill_and_restart()
    assert_readable(node.boto3(), large)


@pytest.mark.parametrize("extra", [{}, {"ChecksumAlgorithm": "SHA256"}, {"ServerSideEncryption": "AES256"}])
def test_a_large_file_round_trips_in_parts(node, large, extra):
    node.boto3().upload_fileobj(io.BytesIO(large), ExtraArgs=extra, **OBJECT)
    assert node.boto3().head_object(PartNumber=1, **OBJECT)["PartsCount"] == 9
    assert_readable(node.boto3(), large)
    node.kill_and_restart()
    assert_readable(node.boto3(), large)


@pytest.mark.parametrize("repeats", [3, 2_000, 1_000_000])
def test_an_encrypted_object_leaves_no_plaintext_on_the_drive(node, repeats):
    secret, public = b"for your eyes only. ", b"for all to behold.  "
    node.boto3().put_object(Body=secret * repeats, ServerSideEncryption="AES256", **OBJECT)
    node.boto3().put_object(Body=public * repeats, Bucket=BUCKET, Key="public")
    node.kill_and_restart()
    assert node.drive_holds(public)
    assert not node.drive_holds(secret)
    response = node.boto3().get_object(**OBJECT)
    assert response["ServerSideEncryption"] == "AES256"
    assert response["Body"].read() == secret * repeats


@pytest.mark.parametrize("operation", ["list_objects", "list_objects_v2"])
def test_awkward_keys_are_listed_page_by_page_and_deleted(node, operation):
    s3 = node.boto3()
    keys = sorted(["a b", "a+b", "a%20b", "a&b<c>", "logs/", "logs/é"])
    for key in keys:
        s3.put_object(Bucket=BUCKET, Key=key, Body=b"")
    pages = s3.get_paginator(operation).paginate(Bucket=BUCKET, PaginationConfig={"PageSize": 1})
    assert list(pages.search("Contents[].Key")) == keys
    s3.delete_objects(Bucket=BUCKET, Delete={"Objects": [{"Key": key} for key in keys]})
    assert node.keys() == []


@pytest.mark.parametrize("signature", ["s3v4", "s3", None])
def test_presigned_urls_write_and_read(node, signature):
    s3 = node.boto3(signature)
    put = s3.generate_presigned_url("put_object", OBJECT | {"ContentType": "text/plain"})
    request = urllib.request.Request(put, b"data", {"Content-Type": "text/plain"}, method="PUT")
    urllib.request.urlopen(request, timeout=60).close()
    disposition = 'attachment; filename="a b.txt"'
    get = s3.generate_presigned_url("get_object", OBJECT | {"ResponseContentDisposition": disposition})
    with urllib.request.urlopen(get, timeout=60) as response:
        assert response.read() == b"data"
        assert response.headers["Content-Disposition"] == disposition


@pytest.mark.parametrize("signature", ["s3v4", None])
def test_a_presigned_form_takes_a_file_within_its_limit(node, signature):
    form = node.boto3(signature).generate_presigned_post(
        BUCKET, "forms/${filename}", Conditions=[["content-length-range", 1, 4]]
    )

    def post(name, body):
        return urllib3.request(
            "POST", form["url"], fields=form["fields"] | {"file": (name, body)}, timeout=60
        )

    assert post("a b.txt", b"data").status == 204
    assert b"EntityTooLarge" in post("long.txt", b"data!").data
    assert node.keys() == ["forms/a b.txt"]
    assert node.read("forms/a b.txt") == b"data"


def test_signature_version_2_covers_parts_versions_and_tags(node, large):
    s3, body = node.boto3("s3"), large[:9_000_000]
    s3.put_bucket_versioning(Bucket=BUCKET, VersioningConfiguration={"Status": "Enabled"})
    s3.upload_fileobj(io.BytesIO(body), **OBJECT)
    version = OBJECT | {"VersionId": s3.head_object(**OBJECT)["VersionId"]}
    tags = [{"Key": "a b", "Value": "c+d"}]
    s3.put_object_tagging(Tagging={"TagSet": tags}, **version)
    s3.delete_object(**OBJECT)
    assert "Contents" not in s3.list_objects(Bucket=BUCKET)
    s3.copy_object(CopySource=version, **OBJECT)
    assert s3.get_object_tagging(**OBJECT)["TagSet"] == tags
    assert_readable(s3, body)


def test_errors_are_recognised(node):
    s3 = node.boto3()
    with pytest.raises(s3.exceptions.NoSuchKey):
        s3.get_object(**OBJECT)
    with pytest.raises(s3.exceptions.NoSuchBucket):
        s3.put_object(Bucket="absent", Key="key", Body=bytes(20_000_000))
    with pytest.raises(ClientError, match="NotImplemented"):
        s3.put_bucket_website(Bucket=BUCKET, WebsiteConfiguration={"IndexDocument": {"Suffix": "index.html"}})
    with pytest.raises(ClientError, match="NoSuchWebsiteConfiguration"):
        s3.get_bucket_website(Bucket=BUCKET)
