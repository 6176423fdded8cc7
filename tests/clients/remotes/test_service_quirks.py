"""Services that differ from AWS. The proxy imitates each of them, as its documentation describes it."""

import re
import subprocess
import uuid
from collections import Counter

import pytest

from harness.node import BUCKET
from harness.proxy import Response, altered
from harness.remotes import ENABLED, MIB, await_empty_backlog, content, place, replicate, status
from harness.wait import eventually

KEY = {"Bucket": BUCKET, "Key": "key"}
IN_POOL = "cloud_pool = 'far'"
BODY = content(1, 6 * MIB)


def pool_state(node) -> str:
    return node.cli("ilm", "explain", BUCKET, "key")["pool_state"]


def count(proxy, pattern: str) -> int:
    return sum(bool(re.search(pattern, line)) for line in proxy.requests)


def error_of_remote_test(node) -> str:
    tested = subprocess.run([*node.command("remote"), "test", "far"], capture_output=True, text=True)
    assert tested.returncode == 1
    return tested.stderr


def own_multipart_etags(_request, forward):
    response = forward()
    if "-" in response.headers.get("etag", ""):
        response.headers["etag"] = f'"{"5E" * 16}-2"'
    return response


def wrong_bytes_under_own_etags(request, forward):
    response = own_multipart_etags(request, forward)
    if response.status == 206 and not response.headers["content-range"].startswith("bytes 0-"):
        response.body = altered(response.body, 7)
    return response


@pytest.mark.parametrize(("storage_class", "ranges_read"), [("STANDARD", 2), ("GLACIER", 0)])
def test_a_pool_with_its_own_multipart_etags_gets_an_object_once(
    node, connect, moto, storage_class, ranges_read
):
    proxy = connect(moto, "--storage-class", storage_class)
    assert "ETags" not in node.cli("remote", "test", "far")["result"]
    proxy.behaviour = own_multipart_etags
    assert "ETags are not made as AWS's" in node.cli("remote", "test", "far")["result"]
    proxy.requests.clear()
    node.boto3().put_object(**KEY, Body=BODY)
    place(node, IN_POOL, 1)
    await_empty_backlog(node)
    assert (pool_state(node), len(moto.keys())) == ("only there", 1)
    assert [count(proxy, line) for line in ("partNumber=1", "^DELETE", "^GET [^?]*$")] == [1, 0, ranges_read]


def test_the_drives_keep_an_object_that_a_pool_with_its_own_etags_gives_back_altered(node, connect, penstock):
    proxy = connect(penstock)
    proxy.behaviour = wrong_bytes_under_own_etags
    node.boto3().put_object(**KEY, Body=BODY)
    place(node, IN_POOL, 1)
    [failure] = eventually(lambda: node.cli("remote", "failures", "far"))
    assert "other bytes" in failure["reason"]
    assert (pool_state(node), count(proxy, "partNumber=1"), node.read("key") == BODY) == (
        "being sent",
        5,
        True,
    )


def kms_that_never_completes(request, forward):
    """Under SSE-KMS, a part gets another ETag each time that it is sent."""
    if request.method == "POST" and "uploadId" in request.query:
        return Response.error(500, "InternalError")
    response = forward()
    if "partNumber" in request.query:
        response.headers |= {"etag": f'"{uuid.uuid4().hex}"', "x-amz-server-side-encryption": "aws:kms"}
    response.body = re.sub(b"<ETag>[^<]*", b"<ETag>" + uuid.uuid4().hex.encode(), response.body)
    return response


def test_an_object_whose_parts_are_all_sent_again_each_time_becomes_a_failure(node, connect, moto):
    def try_again_after_another_object() -> list:
        tiered = status(node)["pooled_objects"]
        node.boto3().put_object(Bucket=BUCKET, Key=uuid.uuid4().hex, Body=b"data")
        eventually(lambda: status(node)["pooled_objects"] > tiered)
        node.cli("remote", "retry", "far")
        return node.cli("remote", "failures", "far")

    connect(moto).behaviour = kms_that_never_completes
    # A failure needs a first attempt at least 15 minutes ago. Signatures allow only 15 minutes of skew,
    # so the clock goes from 10 minutes behind to 10 minutes ahead.
    node.restart_with_clock("-10m")
    node.boto3().put_object(**KEY, Body=BODY)
    place(node, IN_POOL, 1)
    eventually(lambda: status(node)["held_up"] == 1)
    node.restart_with_clock("+10m")
    [failure] = eventually(try_again_after_another_object)
    assert (failure["key"], "InternalError" in failure["reason"]) == ("key", True)


@pytest.mark.parametrize(
    ("parameter", "method", "step"),
    [
        ("uploads", "POST", "begin an upload"),
        ("partNumber", "PUT", "write a part"),
        ("uploadId", "GET", "list an upload's parts"),
        ("uploadId", "POST", "complete an upload"),
    ],
)
def test_remote_test_names_the_step_of_a_multipart_upload_that_fails(
    node, connect, moto, parameter, method, step
):
    def refuse(request, forward):
        is_refused = request.method == method and parameter in request.query
        return Response.error(403, "AccessDenied") if is_refused else forward()

    connect(moto).behaviour = refuse
    assert f"cannot {step}" in error_of_remote_test(node)
    assert moto.keys() == []


def test_remote_test_reads_back_a_multipart_object(node, connect, moto):
    connect(moto).behaviour = wrong_bytes_under_own_etags
    assert "other bytes" in error_of_remote_test(node)
    assert moto.keys() == []


class EvenParts:
    """Cloudflare R2 requires that all parts but the last have one size, and that the last is no larger."""

    def __init__(self):
        self.uploads = {}

    def __call__(self, request, forward):
        sizes = self.uploads.setdefault(request.query.get("uploadId"), {})
        if "partNumber" in request.query:
            sizes[int(request.query["partNumber"])] = len(request.body)
        elif request.method == "POST" and sizes:
            *others, last = (sizes[number] for number in sorted(sizes))
            if len(set(others)) > 1 or last > sizes[1]:
                return Response.error(400, "InvalidPart")
        return forward()


def upload(node, key: str, sizes) -> bytes:
    client, name = node.boto3(), {"Bucket": BUCKET, "Key": key}
    name["UploadId"] = client.create_multipart_upload(**name)["UploadId"]
    bodies = dict(enumerate((content(size, size) for size in sizes), 1))
    parts = [
        {"PartNumber": number, "ETag": client.upload_part(**name, PartNumber=number, Body=body)["ETag"]}
        for number, body in bodies.items()
    ]
    client.complete_multipart_upload(**name, MultipartUpload={"Parts": parts})
    return b"".join(bodies.values())


def test_uneven_parts_reach_a_target_and_a_pool_that_take_only_even_ones(node, connect, penstock):
    connect(penstock, "--tenant", "default").behaviour = EvenParts()
    replicate(node, penstock)
    sizes = {"uneven": [5 * MIB + 1, 5 * MIB, 9], "longer last": [5 * MIB, 6 * MIB], "even": [6 * MIB, 9]}
    bodies = {key: upload(node, key, sizes[key]) for key in sizes}
    place(node, IN_POOL, len(bodies))
    await_empty_backlog(node)
    replicated = {key: penstock.client.get_object(Bucket=penstock.name, Key=key) for key in bodies}
    assert {key: got["Body"].read() for key, got in replicated.items()} == bodies
    assert replicated["even"]["ETag"] == node.boto3().head_object(Bucket=BUCKET, Key="even")["ETag"]
    assert {key: node.read(key) for key in bodies} == bodies


@pytest.mark.parametrize(("http_status", "code"), [(400, "ThrottlingException"), (403, "RequestThrottled")])
def test_throttling_is_retried_whatever_its_status(node, connect, penstock, http_status, code):
    """One write is stored but gets an error. The HEAD that checks for it is throttled too, with no body."""
    proxy, seen = connect(penstock, "--tenant", "default"), Counter()

    def throttle(request, forward):
        seen[request.method] += 1
        if request.method == "PUT" and seen["PUT"] == 4:
            forward()
            return Response.error(500, "InternalError")
        is_throttled = seen["PUT"] < 4 if request.method == "PUT" else seen["PUT"] == 4 and seen["HEAD"] < 7
        return Response.error(http_status, code) if is_throttled else forward()

    proxy.behaviour = throttle
    replicate(node, penstock)
    node.boto3().put_object(**KEY, Body=b"data")
    await_empty_backlog(node)
    assert node.boto3().head_object(**KEY)["ReplicationStatus"] == "COMPLETED"
    assert len(penstock.client.list_object_versions(Bucket=penstock.name)["Versions"]) == 1


class BlobVersions:
    """Azure's versioning, which Azurite lacks: a write adds a version, and only a delete by id removes it."""

    def __init__(self):
        self.versions = []
        self.writes = 0

    def __call__(self, request, forward):
        name = request.path.split("/", 3)[-1]
        if "versionid" in request.query:
            self.versions.remove((name, request.query["versionid"]))
            return Response(202)
        # Azurite checks the signature, also of a listing.
        response = forward()
        if request.method == "PUT" and request.query.get("comp") != "block":
            self.writes += 1
            self.versions.append((name, f"2030-01-01T00:00:00.{self.writes:07}Z"))
        elif request.query.get("include") == "versions" and response.status == 200:
            return Response(200, {}, self.page(request.query["prefix"], request.query.get("marker", "")))
        return response

    def page(self, prefix: str, marker: str) -> bytes:
        """A listing page with only one version, since a service may make a page as short as it likes."""
        rest = [(name, id) for name, id in self.versions if name.startswith(prefix) and id >= marker]
        blobs = "".join(
            f"<Blob><Name>{name}</Name><VersionId>{id}</VersionId></Blob>" for name, id in rest[:1]
        )
        after = f"<NextMarker>{rest[1][1]}</NextMarker>" if rest[1:] else "<NextMarker />"
        return f"<EnumerationResults><Blobs>{blobs}</Blobs>{after}</EnumerationResults>".encode()


def test_deleting_a_blob_also_deletes_its_versions_and_snapshots(node, connect, azurite):
    service = connect(azurite).behaviour = BlobVersions()
    node.cli("remote", "test", "far")
    node.boto3().put_object(**KEY, Body=b"data")
    place(node, IN_POOL, 1)
    await_empty_backlog(node)
    [(name, _)] = service.versions
    service.versions.append((name, "2031-01-01T00:00:00.0000000Z"))
    azurite.client.get_blob_client(name).create_snapshot()
    node.boto3().delete_object(**KEY)
    await_empty_backlog(node)
    assert (service.versions, list(azurite.client.list_blobs(include=["snapshots"]))) == ([], [])


def test_a_pool_that_refuses_to_delete_versions_gets_only_one_marker(node, connect, penstock):
    def keep_versions(request, forward):
        return Response.error(403, "AccessDenied") if "versionId" in request.query else forward()

    def listed():
        versions = penstock.client.list_object_versions(Bucket=penstock.name)
        return len(versions.get("Versions", [])), len(versions.get("DeleteMarkers", []))

    proxy = connect(penstock)
    penstock.client.put_bucket_versioning(Bucket=penstock.name, VersioningConfiguration=ENABLED)
    node.boto3().put_object(**KEY, Body=b"data")
    place(node, IN_POOL, 1)
    await_empty_backlog(node)
    proxy.behaviour = keep_versions
    node.boto3().delete_object(**KEY)
    eventually(lambda: node.cli("remote", "retry", "far") and count(proxy, "versionId") >= 3)
    assert listed() == (1, 1)
    proxy.behaviour = lambda _request, forward: forward()
    eventually(lambda: node.cli("remote", "retry", "far") and status(node)["pool_backlog"] == 0)
    assert listed() == (0, 0)


def test_a_target_that_ignores_content_md5_is_left_without_the_altered_version(node, connect, moto):
    def alter_the_first_upload(request, forward):
        if request.method == "PUT" and count(proxy, "^PUT") == 1:
            request.body = altered(request.body, 0)
        return forward()

    proxy = connect(moto, "--tenant", "default")
    proxy.behaviour = alter_the_first_upload
    replicate(node, moto)
    node.boto3().put_object(**KEY, Body=b"data")
    await_empty_backlog(node)
    [version] = moto.client.list_object_versions(Bucket=moto.name)["Versions"]
    assert moto.client.get_object(Bucket=moto.name, Key=version["Key"])["Body"].read() == b"data"
    assert [count(proxy, line) for line in ("^PUT", "^DELETE .*versionId=")] == [2, 1]
